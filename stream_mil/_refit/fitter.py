"""The one way to fit: the step, the worker, `fit` and `refit` all go through `SchemeFitter`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any, cast

from stream_mil._refit.batch import Replay
from stream_mil._refit.fit import Fit, fit
from stream_mil._refit.grouped import FitOne, GroupFitters
from stream_mil._refit.notices import GroupWarnings, Notices
from stream_mil._refit.soundness import Patience
from stream_mil._scheme.groups import (
    Group,
)
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings

Floors = Mapping[str, int]  # Each feature's lowest code that its whole history has not used


class SchemeFitter:
    """Turns batches into the scheme that follows `scheme`, and then holds that one.

    The same records, settings and parent always give the same id, however they are batched.
    Between fits it remembers only which candidates are held back and which warnings were given.
    `next_codes` rules out codes that only a history remembers.

    Under `by`, each group is fitted as if alone, once it has `least_values` numbers in a field.

    `examples` may be set to give some whole records, text fields and all, as dicts. It is called
    only for a warning about a crowded bin, to find a field that would do for `by`.
    """

    def __init__(
        self, settings: Settings, parent: Scheme | None = None, *, least_values: int = 1
    ) -> None:
        self.settings = settings
        self.scheme = parent
        self.known_text: frozenset[Hashable] = frozenset()  # Fields that held text in that fit
        self.examples: Callable[[], Iterable[Mapping[Any, Any]]] = tuple
        self._patience = Patience()
        self._notices = Notices(settings)
        self._groups: GroupFitters | None = None
        if settings.by is not None:
            self._warnings = GroupWarnings()
            self._groups = GroupFitters(settings, parent, least_values, self._fitter_for)
        elif parent is not None and parent.settings.by is not None:
            self.scheme = None  # Bins per group say nothing about those of all the records.

    def speak_of(self, group: Group, warnings: GroupWarnings) -> None:
        """Name the group in every notice."""
        self._notices.speak_of(group, warnings)

    def fit_all(
        self,
        replay: Replay,
        next_codes: Floors | None = None,
        only: Collection[Hashable] | None = None,
    ) -> Fit:
        """Fit every feature, or `only` some, whether it has drifted or not."""
        if self._groups:

            def fit_one(group: Group, one: SchemeFitter, records: Replay, floors: Floors) -> Fit:
                named = only and [name[0] for name in cast(Any, only) if name[1] == group]
                return one.fit_all(records, floors, named)

            return self._fit_groups(replay, next_codes, fit_one)
        result = fit(replay, self.settings, self.scheme, next_codes=next_codes, only=only)
        self._adopt(result)
        self._notices.warn_of_weak_bins(result)
        return result

    def fit_drifted(
        self,
        replay: Replay,
        new_records: int | Mapping[Group, int],
        next_codes: Floors | None = None,
    ) -> Fit:
        """Make the periodic check, `new_records` after the last one: in all, or in each group."""
        if self._groups:

            def check_one(group: Group, one: SchemeFitter, records: Replay, floors: Floors) -> Fit:
                if one.scheme is None:
                    return one.fit_all(records, floors)
                new = new_records if isinstance(new_records, int) else new_records.get(group, 0)
                return one.fit_drifted(records, new, floors)

            return self._fit_groups(replay, next_codes, check_one)
        assert isinstance(new_records, int)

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

    def _fitter_for(self, group: Group, parent: Scheme | None) -> SchemeFitter:
        # A group's batches hold only the fields that it is to bin.
        alone = self.settings.without_groups().model_copy(update={"fields": None, "exclude": None})
        fitter = SchemeFitter(alone, parent)
        fitter.speak_of(group, self._warnings)
        return fitter

    def _fit_groups(self, replay: Replay, next_codes: Floors | None, one: FitOne) -> Fit:
        assert self._groups
        result = self._groups.fit(replay, self.scheme, next_codes or {}, one)
        if result.scheme != self.scheme:
            self.scheme = result.scheme
        return result

    def _adopt(self, result: Fit) -> bool:
        changed = result.scheme != self.scheme
        if changed:
            self.scheme, self.known_text = result.scheme, result.text
        self._notices.log_held(result.held)
        return changed
