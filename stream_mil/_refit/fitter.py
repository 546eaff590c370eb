"""The one way to fit: the step, the worker, `fit` and `refit` all go through `SchemeFitter`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from stream_mil._refit.batch import Replay
from stream_mil._refit.fit import Fit, fit
from stream_mil._refit.grouped import FitOne, GroupFitters
from stream_mil._refit.labels import ENOUGH_LABELS, LabelSurvey, has_floor, may_use_labels, settled
from stream_mil._refit.notices import GroupWarnings, Notices
from stream_mil._refit.soundness import Patience
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, by_group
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
        self._notices = Notices()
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
        *,
        least_labels: int = ENOUGH_LABELS,
    ) -> Fit:
        """Fit every feature, or `only` some, whether it has drifted or not.

        With `only`, the settings are taken to be those that a scheme recorded. A first fit that
        needs labels raises `LacksLabels` unless `least_labels` records have one, or half of them.
        """
        if self._groups:
            wanted = by_group(dict.fromkeys(only or (), Feature()))
            plain, least = self._for_groups(replay, least_labels, as_recorded=only is not None)

            def fit_one(group: Group, one: SchemeFitter, records: Replay, floors: Floors) -> Fit:
                named = None if only is None else wanted.get(group, {})
                return one.fit_all(records, floors, named, least_labels=least)

            return self._fit_groups(replay, next_codes, fit_one, plain)
        result = fit(
            replay,
            self.settings,
            self.scheme,
            next_codes=next_codes,
            only=only,
            least_labels=least_labels,
        )
        self._adopt(result)
        self._notices.warn_of_weak_bins(result, self.examples)
        return result

    def fit_drifted(
        self,
        replay: Replay,
        new_records: int | Mapping[Group, int],
        next_codes: Floors | None = None,
    ) -> Fit:
        """Make the periodic check, `new_records` after the last one: in all, or in each group."""
        if self._groups:
            plain, least = self._for_groups(replay, ENOUGH_LABELS, is_check=True)

            def check_one(group: Group, one: SchemeFitter, records: Replay, floors: Floors) -> Fit:
                if one.scheme is None:
                    return one.fit_all(records, floors, least_labels=least)
                new = new_records if isinstance(new_records, int) else new_records.get(group, 0)
                return one.fit_drifted(records, new, floors)

            return self._fit_groups(replay, next_codes, check_one, plain)
        assert isinstance(new_records, int)

        def hold(collapsed: Collection[Hashable]) -> Collection[Hashable]:
            return self._patience.still_held(collapsed, new_records, self.settings.window_size)

        result = fit(replay, self.settings, self.scheme, next_codes=next_codes, hold=hold)
        if self._adopt(result):
            self._notices.warn_of_weak_bins(result, self.examples)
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
        fitter = SchemeFitter(_of_one_group(self.settings), parent)
        fitter.speak_of(group, self._warnings)
        return fitter

    def _for_groups(
        self, replay: Replay, least: int, *, is_check: bool = False, as_recorded: bool = False
    ) -> tuple[Settings, int]:
        """The plain settings that the groups share, and the labels that a first fit of one needs.

        If the records as a whole have enough, a group without any still gets `min_bins` bins.
        """
        if not may_use_labels(self.settings):
            return self.settings, least
        before, labels = self.scheme.settings if self.scheme else None, LabelSurvey(replay())
        plain = settled(self.settings, labels, before, is_check=is_check, as_recorded=as_recorded)
        return plain, 0 if labels.has(least) and has_floor(plain) else least

    def _fit_groups(
        self, replay: Replay, next_codes: Floors | None, fit_one: FitOne, plain: Settings
    ) -> Fit:
        assert self._groups
        alone = _of_one_group(plain)
        if may_use_labels(self.settings):  # No group may take its labels for another kind.
            alone = alone.model_copy(update={"target": plain.target or "classes"})

        def fit_alike(group: Group, one: SchemeFitter, records: Replay, floors: Floors) -> Fit:
            one.settings = alone
            return fit_one(group, one, records, floors)

        result = self._groups.fit(replay, self.scheme, next_codes or {}, fit_alike)
        result = replace(result, scheme=replace(result.scheme, settings=plain))
        self._follow(result)
        self._notices.warn_of_unmatched(result.scheme)
        return result

    def _adopt(self, result: Fit) -> bool:
        changed = self._follow(result)
        if changed:
            self.known_text = result.text
        self._notices.log_held(result)
        return changed

    def _follow(self, result: Fit) -> bool:
        """Take the new scheme and say so, or else take only the baselines that were renewed."""
        if self.scheme is None or result.scheme != self.scheme:
            self.scheme = result.scheme
            return True
        if result.renewed:
            features = dict(self.scheme.features)
            for name in result.renewed:
                baseline = result.scheme.features[name].baseline
                features[name] = replace(features[name], baseline=baseline)
            self.scheme = replace(self.scheme, features=features)
        return False


def _of_one_group(settings: Settings) -> Settings:
    """A group's batches hold only the fields that it is to bin."""
    return settings.without_groups().model_copy(update={"fields": None, "exclude": None})
