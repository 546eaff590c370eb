"""What a scheme writes: for each output its source, its name, its type and whether it can be null.

Dicts, frames, messages, files and SQL all read this plan, so that they cannot disagree. Each keeps
its own loop, which finds a value's *slot* and writes `outputs[slot]`.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Collection, Container, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import GroupedEdges, locate
from stream_mil._binning.narrow import narrowed
from stream_mil._errors import SchemeError
from stream_mil._scheme.draw import draw_for
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, Groups
from stream_mil._scheme.names import path_prefixes
from stream_mil._scheme.weights import weights_of
from stream_mil._settings import Encode, Settings

if TYPE_CHECKING:
    from stream_mil._scheme.scheme import Scheme

OutputType = Literal["int", "float", "str"]
Record = Mapping[Any, Any]

# The slots that every field has. Those of its bins follow.
MISSING = 0  # The value stays missing.
AS_NUMBER = 1  # There are no bins yet and so no midpoint: the number itself is written, as a float.
NO_BIN = 2
UNTOUCHED = 3  # The field is not binned in this record's group, and stays as it came.


class _Encoding(NamedTuple):
    type: OutputType
    no_bin: Any  # None if nothing can stand for "no bin"
    # One for each bin, and a last one if a missing value has an output of its own
    outputs: Callable[[Feature, Settings], tuple[Any, ...]]


_ENCODINGS: Mapping[Encode, _Encoding] = {
    "code": _Encoding("int", 0, lambda feature, _: feature.codes),
    "index": _Encoding("int", 0, lambda feature, _: tuple(range(1, len(feature.codes) + 1))),
    "midpoint": _Encoding("float", None, lambda feature, _: feature.midpoints),
    "label": _Encoding("str", "no bin", lambda feature, _: feature.labels),
    "onehot": _Encoding("int", 0, lambda feature, _: feature.codes),
    "woe": _Encoding("float", 0.0, weights_of),
}


class NameClash(SchemeError):
    """The name of an output is that of a field which the record has."""


@dataclass(frozen=True)
class Output:
    """One column of a table. With a `code`, it is 1 where `outputs[slot]` is that code, else 0."""

    source: Hashable
    name: Hashable
    type: OutputType
    nullable: bool
    code: int | None = None


@dataclass(frozen=True)
class Bins:
    """One feature's slots: `slots[i]` for a number with `i` cuts at or below it."""

    feature: Feature
    slots: range
    missing_slot: int
    draws: bool = False  # Whether a missing value gets a random bin, in place of `missing_slot`

    @cached_property
    def cuts(self) -> list[float]:
        return list(self.feature.cuts)

    @cached_property
    def narrow_cuts(self) -> list[float]:
        """The cuts that a 32-bit float is compared with."""
        cuts: list[float] = narrowed(self.feature.cuts).tolist()
        return cuts


_UNTOUCHED = Bins(Feature(), range(UNTOUCHED, UNTOUCHED + 1), UNTOUCHED)


class FieldPlan:
    """From the numbers at one path to what stands for them.

    `outputs[slot]` is None for `MISSING`, `AS_NUMBER` and `UNTOUCHED`. Under "onehot" it is the
    code, which `OutputPlan.hot_name` turns into a key. `intervals[slot]` is None unless the slot
    is a bin's. `name` is the field whose bins these are, which several paths may share.

    With groups, `by` is the path that holds a record's group, `groups` has the bins of each known
    one, and `bins` serves all others. A feature of None passes through in its group, and
    `is_text` says that the field has no other kind.
    """

    def __init__(
        self,
        path: Hashable,
        name: Hashable,
        features: Mapping[Group, Feature | None],
        settings: Settings,
        by: Hashable = None,
    ) -> None:
        self.path, self.name, self.by = path, name, by
        self._settings = settings.for_field(name)
        self._encoding = _ENCODINGS[settings.encode]
        self.missing_values = frozenset(self._settings.missing_values or ())
        self.outputs: list[Any] = [None, None, self._encoding.no_bin, None]
        self.intervals: list[tuple[float, float] | None] = [None] * len(self.outputs)
        added = {g: _UNTOUCHED if one is None else self._add(one) for g, one in features.items()}
        self.groups = {} if by is None else added
        self.bins = (added.get(None) if by is None else None) or self._add(Feature())
        self._all = [self.bins, *self.groups.values()]
        self.is_text = bool(features) and all(one is None for one in features.values())

    @cached_property
    def passes_numbers(self) -> bool:
        """Whether a value can get the slot `AS_NUMBER`."""
        return any(AS_NUMBER in bins.slots for bins in self._all)

    @cached_property
    def codes(self) -> list[int]:
        """Under "onehot", those that can occur. They depend on the scheme, never on the rows."""
        slots = [slot for bins in self._all[::-1] for slot in bins.slots]
        slots += [bins.missing_slot for bins in self._all if not bins.draws]
        codes = dict.fromkeys(self.outputs[slot] for slot in slots)
        found = [code for code in codes if code is not None]
        return sorted(found, key=lambda code: (not code, code)) if self.groups else found

    def bins_of(self, group: Group) -> Bins:
        return self.groups.get(group, self.bins)

    def takes_text(self, group: Group) -> bool:
        """Whether a value that is no number passes through, where else it would be a fault."""
        return self.by is not None and not self.bins_of(group).feature.codes

    def slot(
        self,
        number: float,
        record: Callable[[], Record],
        group: Group = None,
        *,
        narrow: bool = False,
    ) -> int:
        """The slot of one number, which is `narrow` if it was a 32-bit float.

        `record` is called only for a random draw.
        """
        bins = self.groups.get(group, self.bins)
        markers = self._narrow_markers if narrow else self.missing_values
        if number == number and number not in markers:
            return bins.slots[bisect_right(bins.narrow_cuts if narrow else bins.cuts, number)]
        return self._drawn_slot(bins, record()) if bins.draws else bins.missing_slot

    def slots(
        self, numbers: Floats, record_at: Callable[[int], Record], groups: Groups | None = None
    ) -> Ints:
        """The slot of each number of a float64 or float32 array. With `by`, give the `groups`.

        `record_at(row)` is called only for a random draw.
        """
        narrow = numbers.dtype == np.float32
        numbers = numbers.astype(np.float64, copy=False)
        if markers := self._narrow_markers if narrow else self.missing_values:
            numbers = np.where(np.isin(numbers, list(markers)), np.nan, numbers)
        if self.by is None:
            bins, places = self.bins, None
            names = np.array([*bins.slots, bins.missing_slot])
            slots = locate(numbers, bins.narrow_cuts if narrow else bins.cuts, names)
        else:
            assert groups is not None
            places = np.array([self._places.get(g, 0) for g in groups.names], np.intp)
            slots = self._grouped_slots(numbers, places := places[groups.positions], narrow)
        if self._settings.missing == "random":
            for row in np.flatnonzero(np.isnan(numbers)).tolist():
                if (bins := self._all[0 if places is None else places[row]]).draws:
                    slots[row] = self._drawn_slot(bins, record_at(row))
        return slots

    def _add(self, feature: Feature) -> Bins:
        first = AS_NUMBER if self._encoding.no_bin is None else NO_BIN
        missing = MISSING if _can_stay_missing(self._settings) else NO_BIN
        if feature.codes:
            first = len(self.outputs)
            self.outputs += self._encoding.outputs(feature, self._settings)
            self.intervals += feature.intervals
            if len(self.outputs) > len(self.intervals):
                missing = len(self.intervals)
                self.intervals.append(None)
        return Bins(
            feature,
            slots=range(first, first + len(feature.cuts) + 1),
            missing_slot=missing,
            draws=self._settings.missing == "random" and bool(feature.codes),
        )

    @cached_property
    def _narrow_markers(self) -> frozenset[float]:
        return frozenset(narrowed(list(self.missing_values)).tolist())

    @cached_property
    def _places(self) -> dict[Group, int]:
        return {group: place for place, group in enumerate(self.groups, 1)}

    @cached_property
    def _tables(self) -> tuple[dict[bool, GroupedEdges], Ints, Ints]:
        edges = {
            False: GroupedEdges([bins.cuts for bins in self._all]),
            True: GroupedEdges([bins.narrow_cuts for bins in self._all]),
        }
        firsts = np.array([bins.slots.start for bins in self._all])
        return edges, firsts, np.array([bins.missing_slot for bins in self._all])

    def _grouped_slots(self, numbers: Floats, places: Ints, narrow: bool) -> Ints:
        edges, firsts, missing = self._tables
        found = edges[narrow].locate(numbers, places) + firsts[places]
        return np.where(np.isnan(numbers), missing[places], found)

    def _drawn_slot(self, bins: Bins, record: Record) -> int:
        low, high = bins.feature.min, bins.feature.max
        assert low is not None
        assert high is not None
        share = draw_for(self._settings.seed, self.name, record)
        return bins.slots[bisect_right(bins.cuts, low * (1 - share) + high * share)]


class OutputPlan:
    """A `FieldPlan` for each path that is binned, and the names of what is written for it.

    `type` and `nullable` follow from the settings alone, so no refit changes them. The naming
    methods take a field's `key`, which in a nested record is the last part of its path, and the
    keys that are `taken` beside it. They raise `NameClash` and never overwrite.
    """

    def __init__(self, features: Mapping[Any, Feature | None], settings: Settings) -> None:
        self.settings = settings
        by_field: dict[Hashable, dict[Group, Feature | None]] = {}
        for name, feature in features.items():
            field, group = (name, None) if settings.by is None else name
            by_field.setdefault(field, {})[group] = feature
        self.fields = {
            path: FieldPlan(path, field, parts, settings, by)
            for field, parts in by_field.items()
            for path, by in _paths_of(field, settings)
        }
        # The paths that hold a record's group. There are several where paths share bins.
        self.by = tuple({field.by: None for field in self.fields.values() if field.by is not None})
        self.parents = frozenset(path_prefixes(self.fields))
        self.type = _ENCODINGS[settings.encode].type
        self.onehot = settings.encode == "onehot"
        skips_groups = settings.by is not None and settings.suffix is not None
        self.nullable = (_can_stay_missing(settings) or skips_groups) and not self.onehot
        # Whether the value stays as it came, with its bin written after it
        self.keeps_source = settings.suffix is not None
        self._suffix = settings.suffix or ""
        # The paths that only bins may have. A record that has one clashes even without the source,
        # as its own value would be taken for a bin.
        adds_one = self.keeps_source and not self.onehot
        binned = (path for path, field in self.fields.items() if adds_one and not field.is_text)
        self.added = frozenset(f"{path}{self._suffix}" for path in binned)

    @classmethod
    def of(cls, scheme: Scheme) -> OutputPlan:
        return cls({**scheme.features, **dict.fromkeys(scheme.unbinned)}, scheme.settings)

    def output_name(self, key: Hashable, taken: Container[Any] = ()) -> Hashable:
        """Where the bin of `key` is written, under every encoding but "onehot"."""
        if not self._suffix:
            return key
        if (name := f"{key}{self._suffix}") in taken:
            raise suffix_clash(name)
        return name

    def hot_name(self, key: Hashable, code: int, taken: Container[Any] = ()) -> str:
        """The key that is set to 1 for a code."""
        if (name := f"{key}{self._suffix}={code}") in taken:
            raise NameClash(f"The one-hot key {name!r} is already a field; rename that field.")
        return name

    def refuse_added(self, paths: Collection[Hashable]) -> None:
        """Raise `NameClash` if some of a record's or a table's `paths` belong to bins."""
        if not self.added.isdisjoint(paths):
            raise suffix_clash(min(self.added.intersection(paths)))

    def columns(self, field: FieldPlan, key: Hashable, taken: Container[Any] = ()) -> list[Output]:
        """What a table gets for a field, in its place or, with `keeps_source`, after it."""
        if not self.onehot:
            return [Output(field.path, self.output_name(key, taken), self.type, self.nullable)]
        return [
            Output(field.path, self.hot_name(key, code, taken), self.type, False, code)
            for code in field.codes
        ]

    def field_behind(self, name: Hashable) -> FieldPlan | None:
        """The field that has this path, or whose bins are written to it."""
        written_there = (
            self.fields[path] for path in self.fields if self.output_name(path) == name
        )
        return self.fields.get(name) or next(written_there, None)


def _paths_of(field: Hashable, settings: Settings) -> Iterator[tuple[Hashable, Hashable]]:
    """Each path that gets a field's bins, with the path of its group.

    The nth path under `also` is grouped by the nth of the `by` field, if that has one.
    """
    yield field, settings.by
    groupers = settings.own(settings.by).get("also", ())
    for at, path in enumerate(settings.own(field).get("also", ())):
        yield path, groupers[at] if at < len(groupers) and settings.by is not None else settings.by


def suffix_clash(name: str) -> NameClash:
    return NameClash(
        f"A bin cannot be written to {name!r}, which is already a field; choose another suffix."
    )


def _can_stay_missing(settings: Settings) -> bool:
    return settings.missing == "keep" or _ENCODINGS[settings.encode].no_bin is None
