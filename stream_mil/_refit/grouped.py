"""Fits under `by`: the records are sorted into groups, and each group is fitted as if alone."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats
from stream_mil._errors import FitError, warn
from stream_mil._refit.batch import Batch, Replay
from stream_mil._refit.fit import Fit, LacksLabels, kept
from stream_mil._refit.notices import groups_without_labels
from stream_mil._refit.spool import Spool
from stream_mil._refit.survey import without_markers
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, GroupedName, Groups, by_group, fields_behind, joined
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._settings import MAX_FEATURES, MAX_GROUPS, Settings

if TYPE_CHECKING:
    from stream_mil._refit.fitter import SchemeFitter

_VALUES_IN_MEMORY = 4_000_000
_TEXT_SHARE = 0.1  # With more text than this, a field is not numeric in a group.
_NAMED_IN_A_REASON = 3

# Runs one group's fit, given its fitter, its records and the lowest unused code of each field
FitOne = Callable[[Group, "SchemeFitter", Replay, Mapping[str, int]], Fit]


def too_many_groups(by: Hashable) -> FitError:
    return FitError(
        f"{by!r} has more than {MAX_GROUPS:,} values, or its groups more than {MAX_FEATURES:,} "
        "features; give by a field that tells kinds of record apart, and not an id."
    )


def schemes_by_group(scheme: Scheme, settings: Settings) -> dict[Group, Scheme]:
    """What each group of a scheme has of the fields that `settings` keep, as if it were alone."""
    if scheme.settings.by != settings.by:
        return {}
    chosen = frozenset(FieldChoice.of(settings).resolve(fields_behind(scheme.features)))
    alone = scheme.settings.without_groups()
    return {
        group: Scheme(
            features={field: bins for field, bins in features.items() if field in chosen},
            settings=alone,
        )
        for group, features in by_group(scheme.features).items()
    }


def text_by_group(scheme: Scheme | None) -> defaultdict[Group, set[Hashable]]:
    text: defaultdict[Group, set[Hashable]] = defaultdict(set)
    for field, group in scheme.unbinned if scheme else ():
        text[group].add(field)
    return text


def values_by_group(batch: Batch, settings: Settings) -> dict[GroupedName, int]:
    """How many numbers each field has in each group, or how many texts if those are more."""
    groups = _groups_of(batch)
    found = {}
    for field, column in batch.columns.items():
        kinds = [_is_number(column, field, settings), batch.text_rows.get(field, slice(0))]
        numbers, text = (
            np.bincount(groups.positions[rows], minlength=len(groups.names)) for rows in kinds
        )
        counts = np.maximum(numbers, text)
        for at in np.flatnonzero(counts).tolist():
            found[GroupedName(field, groups.names[at])] = int(counts[at])
    return found


def _groups_of(batch: Batch) -> Groups:
    return batch.groups or Groups((None,), np.zeros(len(batch), np.intp))


def _is_number(column: Floats, field: Hashable, settings: Settings) -> NDArray[np.bool_]:
    has_markers = settings.missing_values or settings.own(field).get("missing_values")
    return np.isfinite(
        without_markers(column, settings.for_field(field)) if has_markers else column
    )


class GroupFitters:
    """A fitter for each group of a `SchemeFitter`, and the joining of what they give.

    A field is fitted, or judged to be text, only where it has `least_values`; otherwise it stays as
    it was. Past the limits, a first fit is refused, and a later one leaves the rarest new groups
    out. A fit that fails changes no group.
    """

    def __init__(
        self,
        settings: Settings,
        parent: Scheme | None,
        least_values: int,
        fitter_for: Callable[[Group, Scheme | None], SchemeFitter],
    ) -> None:
        self._settings, self._least_values, self._fitter_for = settings, least_values, fitter_for
        self._regrouped = bool(parent and parent.settings.by != settings.by)
        self._text = text_by_group(None if self._regrouped else parent)
        self._schemes = {
            group: replace(scheme, features=with_bins)
            for group, scheme in (schemes_by_group(parent, settings) if parent else {}).items()
            if (with_bins := {f: bins for f, bins in scheme.features.items() if bins.codes})
        }
        self._fitters: dict[Group, SchemeFitter] = {}
        self._refusals: dict[Group, LacksLabels] = {}  # In the fit that is under way
        self._told_of_labels = False

    def fit(
        self, replay: Replay, parent: Scheme | None, next_codes: Mapping[str, int], one: FitOne
    ) -> Fit:
        schemes, text = dict(self._schemes), deepcopy(self._text)
        is_first = parent is None or self._regrouped
        self._refusals = {}
        try:
            with _SortedRecords(self._settings, {*schemes, *text}, strict=is_first) as records:
                records.fill(replay())
                results = self._fit_each(records, next_codes, one, is_first=is_first)
            result = self._joined(results, parent, records)
        except BaseException:
            self._schemes, self._text, self._fitters = schemes, text, {}
            raise
        self._regrouped = False
        self._warn_of_gaps(result.scheme, records, is_first=is_first)
        return result

    def _warn_of_gaps(self, scheme: Scheme, records: _SortedRecords, *, is_first: bool) -> None:
        """Of groups and named fields that are left without bins, which no group's fit can tell."""
        unfitted = {g: why for g, why in self._refusals.items() if g not in self._schemes}
        if unfitted and not self._told_of_labels:
            self._told_of_labels = True
            warn(groups_without_labels(unfitted))
        with_bins = fields_behind([name for name, one in scheme.features.items() if one.codes])
        for field in records.text_kinds if is_first else ():
            is_named = field in (self._settings.fields or ()) and field not in with_bins
            if is_named and not any(numbers[field] for numbers in records.numbers.values()):
                warn(str(weakness(field, Feature(), self._settings, records.text_kinds[field])))

    def _fit_each(
        self, records: _SortedRecords, next_codes: Mapping[str, int], one: FitOne, *, is_first: bool
    ) -> dict[Group, Fit]:
        results: dict[Group, Fit] = {}
        groups = {*self._schemes, *self._text}
        features = sum(len(scheme.features) for scheme in self._schemes.values())
        # The fullest go first, as the limits leave the last out.
        for group in sorted(records.sizes, key=lambda g: (-records.sizes[g], g or "")):
            old = self._features_of(group)
            fields, text = self._judged(group, records)
            if not (fields or text):
                continue
            too_many = features + len(set(fields).difference(old)) > MAX_FEATURES
            if too_many or (group not in groups and len(groups) >= MAX_GROUPS):
                if is_first:
                    raise too_many_groups(self._settings.by)
                records.left_out += records.sizes[group]
                fields, text = [field for field in fields if field in old], []
            if text:
                self._text[group].update(text)
            floors = {str(f): next_codes.get(str(GroupedName(f, group)), 0) for f in fields}
            if result := self._fit_group(group, records.replay(group, fields), floors, one):
                results[group] = result
            if result or text:
                groups.add(group)
            features += len(self._features_of(group)) - len(old)
        if is_first and not results:
            raise self._why_nothing(records)
        return results

    def _features_of(self, group: Group) -> Mapping[Hashable, Feature]:
        return self._schemes[group].features if group in self._schemes else {}

    def _judged(
        self, group: Group, records: _SortedRecords
    ) -> tuple[list[Hashable], list[Hashable]]:
        """The fields to fit, and those that turn out to be text.

        A field that has bins keeps them, and one that passes through goes on doing so.
        """
        numbers, old, least = records.numbers[group], self._features_of(group), self._least_values
        text = [
            field
            for field, count in records.text[group].items()
            if field not in old
            and count + numbers[field] >= least
            and count > _TEXT_SHARE * (count + numbers[field])
        ]
        passing = self._text.get(group, set()).union(text)
        return [f for f, count in numbers.items() if count >= least and f not in passing], text

    def _fit_group(
        self, group: Group, replay: Replay, floors: Mapping[str, int], one: FitOne
    ) -> Fit | None:
        if not floors:
            return None
        fitter = self._fitters.get(group) or self._fitter_for(group, self._schemes.get(group))
        try:
            result = one(group, fitter, replay, floors)
        except LacksLabels as error:  # One group without labels must not stop the others.
            self._refusals[group] = error
            return None
        assert fitter.scheme
        if not any(feature.codes for feature in fitter.scheme.features.values()):
            return None
        self._fitters[group], self._schemes[group] = fitter, fitter.scheme
        return result

    def _why_nothing(self, records: _SortedRecords) -> FitError:
        if not records.sizes:
            return FitError("There are no records to fit; learn at least one first.")
        if self._refusals:
            return next(iter(self._refusals.values()))
        return FitError(
            f"None of the {len(records.sizes):,} groups of {self._settings.by!r} has "
            f"{self._least_values} or more numbers in a field; fit on more records, or check by."
        )

    def _joined(
        self, results: Mapping[Group, Fit], parent: Scheme | None, records: _SortedRecords
    ) -> Fit:
        parts: dict[Group, Mapping[Hashable, Feature]] = {}
        changed: dict[Group, Scheme] = {}
        for group, scheme in self._schemes.items():
            result = results.get(group)
            if result and result.scheme is scheme:
                parts[group], changed[group] = scheme.features, scheme
            else:
                drift = result.psi if result else {}
                parts[group] = {f: kept(old, drift.get(f)) for f, old in scheme.features.items()}
        parts = {g: {f: bins for f, bins in parts[g].items() if bins.codes} for g in parts}
        for field, group in self._placeholders(parts, parent).items():
            parts[group] = {**parts.get(group, {}), field: Feature()}
        features, unbinned = joined(parts, self._text)
        self._text.clear()  # Only fields of the scheme are remembered, which bounds this.
        for field, group in unbinned:
            self._text[group].add(field)
        scheme = Scheme(
            features=features,
            settings=self._settings,
            parent=parent.id if parent else None,
            reason=reason_for(changed) if parent else "first fit",
            label=parent.label if parent else None,
            records=records.sizes.total(),
            unbinned=unbinned,
        )
        return Fit(
            scheme,
            psi={GroupedName(f, g): psi for g in results for f, psi in results[g].psi.items()},
            held={GroupedName(f, g): why for g in results for f, why in results[g].held.items()},
            text=frozenset(),
            too_many_classes=any(result.too_many_classes for result in results.values()),
            over_the_limit=records.left_out,
            renewed=frozenset(GroupedName(f, g) for g in results for f in results[g].renewed),
            drift={
                GroupedName(f, g): kind for g in results for f, kind in results[g].drift.items()
            },
        )

    def _placeholders(
        self, parts: Mapping[Group, Collection[Hashable]], parent: Scheme | None
    ) -> dict[Hashable, Group]:
        """A named field that has bins in no group stays in the scheme as one empty feature."""
        with_bins = {field for fields in parts.values() for field in fields}
        waiting = [f for f in FieldChoice.of(self._settings).named if f not in with_bins]
        # It stays where the parent had it, as a move would change the id for nothing.
        places = by_group(parent.features) if waiting and parent and not self._regrouped else {}
        in_order = sorted(parts, key=lambda group: group or "")
        found: dict[Hashable, Group] = {}
        for field in waiting:
            for group in (*(g for g in places if field in places[g]), *in_order, None):
                if field not in self._text.get(group, ()):
                    found[field] = group
                    break
        return found


def reason_for(changed: Mapping[Group, Scheme]) -> str:
    named = [f"{group or 'no group'}: {one.reason}" for group, one in changed.items()]
    more = len(named) - _NAMED_IN_A_REASON
    return "; ".join(named[:_NAMED_IN_A_REASON] + [f"and {more:,} more groups"] * (more > 0))


class _SortedRecords:
    """Records by group, read once. Each group is replayed without going through the others.

    All records of the `known` groups are kept, and those of up to `MAX_GROUPS` others.
    """

    def __init__(self, settings: Settings, known: Collection[Group], *, strict: bool) -> None:
        self.sizes: Counter[Group] = Counter()
        self.numbers: defaultdict[Group, Counter[Hashable]] = defaultdict(Counter)
        self.text: defaultdict[Group, Counter[Hashable]] = defaultdict(Counter)
        self.text_kinds: dict[Hashable, str] = {}
        self.left_out = 0
        self._settings, self._known, self._strict = settings, frozenset(known), strict
        self._room = MAX_GROUPS
        self._in_memory: defaultdict[Group, list[Batch]] = defaultdict(list)
        self._values = 0
        self._on_disk: defaultdict[Group, list[int]] = defaultdict(list)
        self._spool: Spool[Batch] | None = None
        self._files = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def fill(self, batches: Iterable[Batch]) -> None:
        for batch in _in_long_runs(batches):
            self.text_kinds |= batch.text_kinds
            plain = replace(batch, groups=None)
            for group, rows in _groups_of(batch).rows():
                if self._admits(group):
                    self._add(group, plain.take(rows))
                else:
                    self.left_out += len(rows)
            if self._values > _VALUES_IN_MEMORY:
                self._spill()

    def replay(self, group: Group, fields: Collection[Hashable]) -> Replay:
        def batches() -> Iterator[Batch]:
            spilled = map(self._spool.at, self._on_disk[group]) if self._spool else ()
            for part in (spilled, self._in_memory[group]):
                for batch in part:
                    columns = {f: batch.columns[f] for f in fields if f in batch.columns}
                    yield Batch(columns, batch.labels)

        return batches

    def _admits(self, group: Group) -> bool:
        if group in self.sizes or group in self._known:
            return True
        self._room -= 1
        if self._room < 0 and self._strict:
            raise too_many_groups(self._settings.by)
        return self._room >= 0

    def _add(self, group: Group, batch: Batch) -> None:
        self.sizes[group] += len(batch)
        for field, column in batch.columns.items():
            self.numbers[group][field] += int(_is_number(column, field, self._settings).sum())
        self.text[group].update({f: int(rows.sum()) for f, rows in batch.text_rows.items()})
        columns = {f: column for f, column in batch.columns.items() if not np.isnan(column).all()}
        self._in_memory[group].append(Batch(columns, batch.labels))
        self._values += len(batch) * (len(columns) + 1)

    def _spill(self) -> None:
        self._spool = self._spool or self._files.enter_context(Spool[Batch]())
        for group, batches in self._in_memory.items():
            self._on_disk[group] += map(self._spool.add, batches)
        self._in_memory.clear()
        self._values = 0


def _in_long_runs(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Short batches joined, as each costs a little for every group in it."""
    run: list[Batch] = []
    values = 0
    for batch in filter(len, batches):
        run.append(batch)
        values += len(batch) * (len(batch.columns) + 2)
        if values > _VALUES_IN_MEMORY // 2:
            yield Batch.joined(run)
            run, values = [], 0
    if run:
        yield Batch.joined(run)
