"""Fits under `by`: the records are sorted into groups, and each group is fitted as if alone."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from stream_mil._errors import FitError
from stream_mil._refit.batch import Batch, Replay
from stream_mil._refit.fit import Fit, LacksLabels, kept
from stream_mil._refit.spool import Spool
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, GroupedName, Groups, by_group, fields_behind, joined
from stream_mil._scheme.scheme import Scheme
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


class GroupFitters:
    """A fitter for each group of a `SchemeFitter`, and the joining of what they give.

    A group that a window lacks keeps its bins. A new one needs `least_values` in some field. Past
    the limits, a first fit is refused, and a later one leaves the rarest new groups out.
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
        self._schemes = schemes_by_group(parent, settings) if parent else {}
        self._fitters: dict[Group, SchemeFitter] = {}
        self._refusal = ""

    def fit(
        self, replay: Replay, parent: Scheme | None, next_codes: Mapping[str, int], one: FitOne
    ) -> Fit:
        is_first = parent is None or self._regrouped
        results: dict[Group, Fit] = {}
        with _SortedRecords(self._settings.by, self._schemes, strict=is_first) as records:
            records.fill(replay())
            for group in self._to_fit(records):
                fields = self._binnable(group, records)
                if self._has_room(group, fields):
                    floors = {str(f): next_codes.get(str(GroupedName(f, group)), 0) for f in fields}
                    result = self._fit_group(group, records.replay(group, fields), floors, one)
                    results |= {group: result} if result else {}
                elif is_first:
                    raise too_many_groups(self._settings.by)
                else:
                    records.left_out += records.sizes[group]
        if is_first and not results:
            raise FitError(self._why_nothing(records))
        self._regrouped = False
        return self._joined(results, parent, records)

    def _to_fit(self, records: _SortedRecords) -> list[Group]:
        """The fullest first, as the limits leave the last out."""
        ready = (
            group
            for group, size in records.sizes.items()
            if group in self._schemes
            or max([*records.numbers[group].values(), *records.text[group].values(), 0])
            >= self._least_values
        )
        return sorted(ready, key=lambda group: (-records.sizes[group], group or ""))

    def _binnable(self, group: Group, records: _SortedRecords) -> list[Hashable]:
        """A field that has bins keeps them, and one that passes through goes on doing so."""
        numbers = records.numbers[group]
        old = self._schemes[group].features if group in self._schemes else {}
        for field, count in records.text[group].items():
            if field not in old and count > _TEXT_SHARE * (count + numbers[field]):
                self._text[group].add(field)
        return [
            field
            for field, count in numbers.items()
            if field in old or (count >= self._least_values and field not in self._text[group])
        ]

    def _has_room(self, group: Group, fields: Collection[Hashable]) -> bool:
        old = self._schemes[group].features if group in self._schemes else {}
        if not (added := sum(field not in old for field in fields)):
            return True
        features = added + sum(len(scheme.features) for scheme in self._schemes.values())
        return features <= MAX_FEATURES and len(self._schemes) + (not old) <= MAX_GROUPS

    def _fit_group(
        self, group: Group, replay: Replay, floors: Mapping[str, int], one: FitOne
    ) -> Fit | None:
        if not floors:
            return None
        fitter = self._fitters.get(group) or self._fitter_for(group, self._schemes.get(group))
        try:
            result = one(group, fitter, replay, floors)
        except LacksLabels as error:  # One group without labels must not stop the others.
            self._refusal = str(error)
            return None
        assert fitter.scheme
        self._fitters[group], self._schemes[group] = fitter, fitter.scheme
        return result

    def _why_nothing(self, records: _SortedRecords) -> str:
        if not records.sizes:
            return "There are no records to fit; learn at least one first."
        return self._refusal or (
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
        waiting = dict.fromkeys(FieldChoice.of(self._settings).named, Feature())
        first = min(parts, key=lambda group: group or "", default=None)
        parts[first] = {**waiting, **parts.get(first, {})}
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
        )


def reason_for(changed: Mapping[Group, Scheme]) -> str:
    named = [f"{group or 'no group'}: {one.reason}" for group, one in changed.items()]
    more = len(named) - _NAMED_IN_A_REASON
    return "; ".join(named[:_NAMED_IN_A_REASON] + [f"and {more:,} more groups"] * (more > 0))


class _SortedRecords:
    """Records by group, read once. Each group is replayed without going through the others.

    All records of the `known` groups are kept, and those of up to `MAX_GROUPS` others.
    """

    def __init__(self, by: Hashable, known: Collection[Group], *, strict: bool) -> None:
        self.sizes: Counter[Group] = Counter()
        self.numbers: defaultdict[Group, Counter[Hashable]] = defaultdict(Counter)
        self.text: defaultdict[Group, Counter[Hashable]] = defaultdict(Counter)
        self.left_out = 0
        self._by, self._known, self._strict = by, frozenset(known), strict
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
            groups = batch.groups or Groups((None,), np.zeros(len(batch), np.intp))
            for group, rows in groups.rows():
                if self._admits(group):
                    self._add(group, replace(batch, groups=None).take(rows))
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
            raise too_many_groups(self._by)
        return self._room >= 0

    def _add(self, group: Group, batch: Batch) -> None:
        self.sizes[group] += len(batch)
        numbers = {f: int(np.isfinite(column).sum()) for f, column in batch.columns.items()}
        self.numbers[group].update(numbers)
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
