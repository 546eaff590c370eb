"""The one way to fit: the step, the worker, `fit` and `refit` all go through `SchemeFitter`."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import Any

from stream_mil._refit.batch import Replay
from stream_mil._refit.fit import Fit, fit
from stream_mil._refit.notices import Notices
from stream_mil._refit.soundness import Patience
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings


class SchemeFitter:
    """Turns batches into the scheme that follows `scheme`, and then holds that one.

    The same records, settings and parent always give the same id, however they are batched.
    Between fits it remembers only which candidates are held back and which warnings were given.
    `next_codes` rules out codes that only a history remembers.
    """

    def __init__(self, settings: Settings, parent: Scheme | None = None) -> None:
        self.settings = settings
        self.scheme = parent
        self.known_text: frozenset[Hashable] = frozenset()  # Fields that held text in that fit
        self._patience = Patience()
        self._notices = Notices(settings)

    def fit_all(
        self,
        replay: Replay,
        next_codes: Mapping[str, int] | None = None,
        only: Collection[Hashable] | None = None,
    ) -> Fit:
        """Fit every feature, or `only` some, whether it has drifted or not."""
        result = fit(replay, self.settings, self.scheme, next_codes=next_codes, only=only)
        self._adopt(result)
        self._notices.warn_of_weak_bins(result)
        return result

    def fit_drifted(
        self, replay: Replay, new_records: int, next_codes: Mapping[str, int] | None = None
    ) -> Fit:
        """Make the periodic check, `new_records` after the last one."""

        def hold(collapsed: Collection[Hashable]) -> Collection[Hashable]:
            return self._patience.still_held(collapsed, new_records, self.settings.window_size)

        result = fit(replay, self.settings, self.scheme, next_codes=next_codes, hold=hold)
        if self._adopt(result):
            self._notices.warn_of_weak_bins(result)
        return result

    def state(self) -> dict[str, Any]:
        """Plain values and public classes, for a pickle."""
        return {
            "settings": dict(self.settings),
            "scheme": self.scheme,
            "known_text": self.known_text,
            "held": self._patience.held,
            "told": self._notices.told,
            "logged": self._notices.logged,
        }

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> SchemeFitter:
        fitter = cls(Settings.model_construct(**state["settings"]), state["scheme"])
        fitter.known_text = state["known_text"]
        fitter._patience = Patience(dict(state["held"]))
        fitter._notices.told, fitter._notices.logged = set(state["told"]), set(state["logged"])
        return fitter

    def _adopt(self, result: Fit) -> bool:
        changed = result.scheme != self.scheme
        if changed:
            self.scheme, self.known_text = result.scheme, result.text
        self._notices.log_held(result.held)
        return changed
