"""What a scheme writes: for each output its source, its name, its type and whether it can be null.

Dicts, frames, messages, files and SQL all read this plan, so that they cannot disagree. Each keeps
its own loop, which finds a value's *slot* and writes `outputs[slot]`.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Collection, Container, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import locate
from stream_mil._errors import SchemeError
from stream_mil._scheme.draw import draw_for
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.names import path_prefixes
from stream_mil._settings import Encode, Settings

if TYPE_CHECKING:
    from stream_mil._scheme.scheme import Scheme

OutputType = Literal["int", "float", "str"]
Record = Mapping[Any, Any]

# The slots that every field has. Those of its bins follow.
MISSING = 0  # The value stays missing.
AS_NUMBER = 1  # There are no bins yet and so no midpoint: the number itself is written, as a float.
NO_BIN = 2
_FIRST_BIN = 3


class _Encoding(NamedTuple):
    type: OutputType
    no_bin: Any  # None if nothing can stand for "no bin"
    outputs: Callable[[Feature], tuple[Any, ...]]


_ENCODINGS: Mapping[Encode, _Encoding] = {
    "code": _Encoding("int", 0, lambda feature: feature.codes),
    "index": _Encoding("int", 0, lambda feature: tuple(range(1, len(feature.codes) + 1))),
    "midpoint": _Encoding("float", None, lambda feature: feature.midpoints),
    "label": _Encoding("str", "no bin", lambda feature: feature.labels),
    "onehot": _Encoding("int", 0, lambda feature: feature.codes),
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
    cuts: list[float]
    slots: range
    missing_slot: int
    draws: bool  # Whether a missing value gets a random bin, in place of `missing_slot`


class FieldPlan:
    """From the numbers at one path to what stands for them.

    `outputs[slot]` is None for `MISSING` and `AS_NUMBER`. Under "onehot" it is the code, which
    `OutputPlan.hot_name` turns into a key. `intervals[slot]` is None unless the slot is a bin's.
    """

    def __init__(self, path: Hashable, feature: Feature, settings: Settings) -> None:
        encoding = _ENCODINGS[settings.encode]
        self.path = path
        self.missing_values = frozenset(settings.missing_values or ())
        self.outputs: list[Any] = [None, None, encoding.no_bin, *encoding.outputs(feature)]
        self.intervals = [*[None] * _FIRST_BIN, *feature.intervals]
        self._seed = settings.seed
        waiting = AS_NUMBER if encoding.no_bin is None else NO_BIN
        first = _FIRST_BIN if feature.codes else waiting
        self.bins = Bins(
            feature=feature,
            cuts=list(feature.cuts),
            slots=range(first, first + len(feature.cuts) + 1),
            missing_slot=MISSING if _can_stay_missing(settings) else NO_BIN,
            draws=settings.missing == "random" and bool(feature.codes),
        )

    @property
    def passes_numbers(self) -> bool:
        """Whether a value can get the slot `AS_NUMBER`."""
        return AS_NUMBER in self.bins.slots

    @cached_property
    def codes(self) -> list[int]:
        """Under "onehot", those that can occur. They depend on the scheme, never on the rows."""
        slots = [*self.bins.slots, *([] if self.bins.draws else [self.bins.missing_slot])]
        return [self.outputs[slot] for slot in dict.fromkeys(slots) if slot != MISSING]

    def slot(self, number: float, record: Callable[[], Record]) -> int:
        """The slot of one number. `record` is called only for a random draw."""
        bins = self.bins
        if number == number and number not in self.missing_values:
            return bins.slots[bisect_right(bins.cuts, number)]
        return self._drawn_slot(bins, record()) if bins.draws else bins.missing_slot

    def slots(self, numbers: Floats, record_at: Callable[[int], Record]) -> Ints:
        """The slot of each number. `record_at(row)` is called only for a random draw."""
        bins = self.bins
        slots = locate(numbers, bins.cuts, np.array([*bins.slots, bins.missing_slot]))
        if self.missing_values:
            slots[np.isin(numbers, list(self.missing_values))] = bins.missing_slot
        if bins.draws:
            rows = np.flatnonzero(slots == bins.missing_slot)
            slots[rows] = [self._drawn_slot(bins, record_at(row)) for row in rows.tolist()]
        return slots

    def _drawn_slot(self, bins: Bins, record: Record) -> int:
        low, high = bins.feature.min, bins.feature.max
        assert low is not None
        assert high is not None
        share = draw_for(self._seed, self.path, record)
        return bins.slots[bisect_right(bins.cuts, low * (1 - share) + high * share)]


class OutputPlan:
    """A `FieldPlan` for each path that is binned, and the names of what is written for it.

    `type` and `nullable` follow from the settings alone, so no refit changes them. The naming
    methods take a field's `key`, which in a nested record is the last part of its path, and the
    keys that are `taken` beside it. They raise `NameClash` and never overwrite.
    """

    def __init__(self, features: Mapping[Hashable, Feature], settings: Settings) -> None:
        self.settings = settings
        self.fields = {name: FieldPlan(name, bins, settings) for name, bins in features.items()}
        self.parents = frozenset(path_prefixes(self.fields))
        self.type = _ENCODINGS[settings.encode].type
        self.onehot = settings.encode == "onehot"
        self.nullable = _can_stay_missing(settings) and not self.onehot
        # Whether the value stays as it came, with its bin written after it
        self.keeps_source = settings.suffix is not None
        self._suffix = settings.suffix or ""
        # The paths that only bins may have. A record that has one clashes even without the source,
        # as its own value would be taken for a bin.
        adds_one = self.keeps_source and not self.onehot
        self.added = frozenset(f"{path}{self._suffix}" for path in self.fields if adds_one)

    @classmethod
    def of(cls, scheme: Scheme) -> OutputPlan:
        return cls(scheme.features, scheme.settings)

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


def suffix_clash(name: str) -> NameClash:
    return NameClash(
        f"A bin cannot be written to {name!r}, which is already a field; choose another suffix."
    )


def _can_stay_missing(settings: Settings) -> bool:
    return settings.missing == "keep" or _ENCODINGS[settings.encode].no_bin is None
