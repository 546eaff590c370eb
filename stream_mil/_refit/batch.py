"""Records as columns: the one form in which any fit sees them."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._errors import FitError
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import number_text
from stream_mil._scheme.groups import (
    Groups,
)
from stream_mil._scheme.values import COMMON_NUMBERS, as_number
from stream_mil._settings import MAX_FEATURES

NO_LABEL = -1
_NEVER_NUMBERS = frozenset({str, bool, list, dict, type(None)})
_NUMBERS_OR_NONE = COMMON_NUMBERS | {type(None)}


@dataclass(frozen=True)
class Labels:
    """Each record's label, as a position in `classes` or as `NO_LABEL`."""

    classes: tuple[str, ...]
    positions: Ints

    @classmethod
    def of(cls, labels: Sequence[Any]) -> Labels:
        if len(set(map(type, labels)) - {str, type(None)}) > 1:
            labels = [label_text(label) for label in labels]  # As keys, True and 1 would be one.
        try:
            texts = {label: label_text(label) for label in dict.fromkeys(labels)}
        except TypeError:  # Unhashable, as the targets of a multi-output model are
            return cls.of([label_text(label) for label in labels])
        classes = tuple(dict.fromkeys(text for text in texts.values() if text is not None))
        position_of: dict[str | None, int] = {text: at for at, text in enumerate(classes)}
        positions = {label: position_of.get(text, NO_LABEL) for label, text in texts.items()}
        return cls(classes, np.fromiter(map(positions.get, labels), np.intp, len(labels)))

    def mapped(self, number_of: Callable[[str], int], no_label: int) -> Ints:
        """A number for each record, worked out once for each class."""
        return np.array([*map(number_of, self.classes), no_label], np.intp)[self.positions]

    def take(self, rows: Any) -> Labels:
        """A copy of some rows, without the classes that only the others have if those are many."""
        positions = self.positions[rows].copy()
        if len(self.classes) <= len(positions):
            return Labels(self.classes, positions)
        return Labels.of([None if at == NO_LABEL else self.classes[at] for at in positions])

    @classmethod
    def joined(cls, parts: Sequence[Labels]) -> Labels:
        classes = tuple(dict.fromkeys(text for part in parts for text in part.classes))
        position_of = {text: at for at, text in enumerate(classes)}
        return cls(
            classes, np.concatenate([p.mapped(position_of.__getitem__, NO_LABEL) for p in parts])
        )

    def present(self) -> list[str]:
        used = np.bincount(self.positions + 1, minlength=len(self.classes) + 1)[1:]
        return [self.classes[at] for at in np.flatnonzero(used)]


@dataclass(frozen=True)
class Batch:
    """Some records. NaN is a missing value, and a column that is left out is all missing.

    `text` names the features that held something other than numbers. Under `by`, `groups` has each
    record's group, and `text_rows` marks such values for the fields that have any.
    """

    columns: Mapping[Hashable, Floats]
    labels: Labels
    text: frozenset[Hashable] = frozenset()
    groups: Groups | None = None
    text_rows: Mapping[Hashable, NDArray[np.bool_]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, rows: Sequence[Mapping[Any, Any]], labels: Sequence[Any], choice: FieldChoice
    ) -> Batch:
        names = choice.resolve(_names(rows)) if choice.is_open else choice.named
        refuse_too_many(names)
        return cls.of_lists(((name, _column(rows, name)) for name in names), labels)

    @classmethod
    def of_lists(cls, lists: Iterable[tuple[Hashable, list[Any]]], labels: Sequence[Any]) -> Batch:
        """From each feature's name and values, a value per label."""
        columns: dict[Hashable, Floats] = {}
        text: set[Hashable] = set()
        for name, values in lists:
            kinds = set(map(type, values))
            if not kinds <= _NUMBERS_OR_NONE and None in map(as_number, values):
                text.add(name)
            if not kinds <= _NEVER_NUMBERS:
                columns[name] = _floats(values, kinds)
        return cls(columns, Labels.of(labels), frozenset(text))

    def __len__(self) -> int:
        return len(self.labels.positions)

    @classmethod
    def joined(cls, parts: Sequence[Batch]) -> Batch:
        if len(parts) == 1:
            return parts[0]
        return cls(
            _stacked([(part.columns, len(part)) for part in parts], np.nan),
            Labels.joined([part.labels for part in parts]),
            frozenset().union(*(part.text for part in parts)),
            parts[0].groups and Groups.joined([part.groups for part in parts if part.groups]),
            _stacked([(part.text_rows, len(part)) for part in parts], False),
        )

    def take(self, rows: slice | Ints | NDArray[np.bool_]) -> Batch:
        """A copy of some rows, which keeps neither the rest nor the caller's arrays alive."""
        return Batch(
            {name: column[rows].copy() for name, column in self.columns.items()},
            self.labels.take(rows),
            self.text,
            self.groups and self.groups.take(rows),
            {name: marks[rows].copy() for name, marks in self.text_rows.items()},
        )

    def rows(self, start: int, stop: int) -> Batch:
        return self.take(slice(start, stop))


# Gives the same records in the same order each time, as a fit reads them twice.
Replay = Callable[[], Iterable[Batch]]


def label_text(label: object) -> str | None:
    """A label as the text that names its class, or None for a record without a label."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, str):
        return str(label)
    if isinstance(label, int):
        return json.dumps(label)
    if isinstance(label, dict):
        return str(sorted(map(str, label.items())))
    number = as_number(label)
    if number is None:
        return str(label)
    return None if math.isnan(number) else number_text(number + 0.0)


def refuse_too_many(names: Collection[Hashable]) -> None:
    if len(names) > MAX_FEATURES:
        raise FitError(
            f"The records have more than {MAX_FEATURES:,} distinct features; "
            "name those to bin in fields."
        )


def _stacked(
    parts: Sequence[tuple[Mapping[Hashable, Any], int]], filler: Any
) -> dict[Hashable, Any]:
    return {
        name: np.concatenate(
            [part[name] if name in part else np.full(size, filler) for part, size in parts]
        )
        for name in _names(part for part, _ in parts)
    }


def _names(rows: Iterable[Mapping[Any, Any]]) -> Collection[Hashable]:
    """Every key of the rows, in the order first seen."""
    merged: dict[Hashable, Any] = {}
    for row in rows:
        merged.update(row)
    return merged


def _column(rows: Sequence[Mapping[Any, Any]], name: Hashable) -> list[Any]:
    try:
        return list(map(itemgetter(name), rows))
    except KeyError:
        return [row.get(name) for row in rows]


def _floats(values: list[Any], kinds: set[type]) -> Floats:
    with suppress(OverflowError, struct.error):  # An integer too large for a float
        if kinds <= COMMON_NUMBERS:
            column = np.empty(len(values))
            struct.pack_into(f"{len(values)}d", column.data, 0, *values)  # Faster than np.array
            return column
        if kinds <= _NUMBERS_OR_NONE:
            return np.array(values, dtype=np.float64)
    return np.array([as_number(value) for value in values], dtype=np.float64)
