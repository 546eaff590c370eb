"""Records as columns: the one form in which any fit sees them."""

from __future__ import annotations

import json
import math
import re
import struct
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.narrow import widened
from stream_mil._errors import FitError
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import number_text
from stream_mil._scheme.groups import Groups
from stream_mil._scheme.values import COMMON_NUMBERS, as_number
from stream_mil._settings import MAX_CLASSES, MAX_FEATURES

NO_LABEL = -1
_NEVER_NUMBERS = frozenset({str, bool, list, dict, type(None)})
_NUMBERS_OR_NONE = COMMON_NUMBERS | {type(None)}
_NUMERAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?|-?inf")
_KIND_NAMES = {"str": "text", "bool": "booleans", "list": "lists", "dict": "objects"}


@dataclass(frozen=True)
class Labels:
    """Each record's label, as a position in `classes` or as `NO_LABEL`.

    `classes` are texts. Where the labels are many different numbers, as those of a numeric target
    are, it is the array of all of them instead, and no text is made unless a fit asks for it.
    """

    classes: Sequence[Any]
    positions: Ints

    @classmethod
    def of_numbers(cls, numbers: NDArray[Any]) -> Labels:
        """From an array of floats or integers, in which NaN is no label."""
        if numbers.dtype.kind != "f" and np.abs(numbers.astype(float)).max(initial=0) >= 2**53:
            return cls._of_texts(numbers.tolist())  # As floats, some would be the same.
        floats = numbers.astype(np.float64)
        absent = np.isnan(floats)
        if len(np.unique(floats[: 4 * MAX_CLASSES])) <= MAX_CLASSES:
            distinct = np.unique(floats[~absent])
            if len(distinct) <= MAX_CLASSES:
                texts = tuple(map(label_text, distinct.tolist()))
                return cls(texts, np.where(absent, NO_LABEL, distinct.searchsorted(floats)))
        return cls._as_array(floats)

    @classmethod
    def _as_array(cls, floats: Floats) -> Labels:
        positions = np.where(np.isnan(floats), NO_LABEL, np.arange(len(floats)))
        return cls(cast(Sequence[Any], floats), positions)

    @classmethod
    def of(cls, labels: Sequence[Any]) -> Labels:
        kinds = set(map(type, labels)) - {type(None)}
        if len(labels) > MAX_CLASSES and kinds and kinds <= {float, np.float64, np.float32}:
            return cls.of_numbers(np.array(labels, dtype=np.float64))
        return cls._of_texts(labels, mixed=len(kinds - {str}) > 1)

    @classmethod
    def _of_texts(cls, labels: Sequence[Any], *, mixed: bool = False) -> Labels:
        if mixed:
            labels = [label_text(label) for label in labels]  # As keys, True and 1 would be one.
        try:
            texts = {label: label_text(label) for label in dict.fromkeys(labels)}
        except TypeError:  # Unhashable, as the targets of a multi-output model are
            return cls.of([label_text(label) for label in labels])
        classes = tuple(dict.fromkeys(text for text in texts.values() if text is not None))
        position_of: dict[str | None, int] = {text: at for at, text in enumerate(classes)}
        positions = {label: position_of.get(text, NO_LABEL) for label, text in texts.items()}
        return cls(classes, np.fromiter(map(positions.get, labels), np.intp, len(labels)))

    @property
    def is_array(self) -> bool:
        return isinstance(self.classes, np.ndarray)

    def as_texts(self) -> Labels:
        return self._of_texts(np.asarray(self.classes).tolist()) if self.is_array else self

    def numbers(self, others: float | None = None) -> Floats | None:
        """Each record's label as a number, or NaN if it has none.

        A label that is not a number gives `others`. Without that, there is no result.
        """
        if self.is_array:
            return np.asarray(self.classes)
        numbers = np.full(len(self.classes) + 1, np.nan)
        for at in self._used().tolist():
            number = float(self.classes[at]) if _NUMERAL.fullmatch(self.classes[at]) else others
            if number is None:
                return None
            numbers[at] = number
        return numbers[self.positions]

    def mapped(self, number_of: Callable[[str], int], no_label: int) -> Ints:
        """A number for each record, worked out once for each class."""
        if self.is_array:
            return self.as_texts().mapped(number_of, no_label)
        return np.array([*map(number_of, self.classes), no_label], np.intp)[self.positions]

    def take(self, rows: Any) -> Labels:
        """A copy of some rows, without the classes that only the others have if those are many."""
        if self.is_array:
            return self._as_array(np.asarray(self.classes)[rows].copy())
        positions = self.positions[rows].copy()
        if len(self.classes) <= len(positions):
            return Labels(self.classes, positions)
        return Labels.of([None if at == NO_LABEL else self.classes[at] for at in positions])

    @classmethod
    def joined(cls, parts: Sequence[Labels]) -> Labels:
        if any(part.is_array for part in parts):
            numbers = [found for part in parts if (found := part.numbers()) is not None]
            if len(numbers) == len(parts):
                return cls._as_array(np.concatenate(numbers))
            parts = [part.as_texts() for part in parts]
        classes = tuple(dict.fromkeys(text for part in parts for text in part.classes))
        position_of = {text: at for at, text in enumerate(classes)}
        return cls(
            classes, np.concatenate([p.mapped(position_of.__getitem__, NO_LABEL) for p in parts])
        )

    def present(self) -> list[str]:
        """The classes that some record has. Of an array, just enough to show too many."""
        if self.is_array:
            distinct = np.unique(np.asarray(self.classes)[self.positions != NO_LABEL])
            return [number_text(number + 0.0) for number in distinct[: MAX_CLASSES + 1].tolist()]
        return [self.classes[at] for at in self._used()]

    def _used(self) -> Ints:
        if not self.classes:
            return np.empty(0, np.intp)
        return np.flatnonzero(np.bincount(self.positions + 1, minlength=len(self.classes) + 1)[1:])


@dataclass(frozen=True)
class Batch:
    """Some records. NaN is a missing value, and a column that is left out is all missing.

    A column may be of float32. A fit takes those for the shortest decimals that give them.

    `text` names the features that held something other than numbers. Under `by`, `groups` has each
    record's group, and `text_rows` marks such values for the fields that have any. `text_kinds` may
    say what a field held instead of numbers, such as "text" or "durations".
    """

    columns: Mapping[Hashable, Floats]
    labels: Labels
    text: frozenset[Hashable] = frozenset()
    groups: Groups | None = None
    text_rows: Mapping[Hashable, NDArray[np.bool_]] = field(default_factory=dict)
    text_kinds: Mapping[Hashable, str] = field(default_factory=dict)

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
        text: dict[Hashable, str] = {}
        for name, values in lists:
            kinds = set(map(type, values))
            if not kinds <= _NUMBERS_OR_NONE and None in map(as_number, values):
                kind = next(type(value).__name__ for value in values if as_number(value) is None)
                text[name] = _KIND_NAMES.get(kind, f"{kind} values")
            if not kinds <= _NEVER_NUMBERS:
                column = columns[name] = _floats(values, kinds)
                if kinds - {type(None)} == {np.float32}:
                    columns[name] = column.astype(np.float32)
                elif np.float32 in kinds:
                    narrow = np.array([type(value) is np.float32 for value in values])
                    column[narrow] = widened(column[narrow].astype(np.float32))
        return cls(columns, Labels.of(labels), frozenset(text), text_kinds=text)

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
            {name: kind for part in parts for name, kind in part.text_kinds.items()},
        )

    def take(self, rows: slice | Ints | NDArray[np.bool_]) -> Batch:
        """A copy of some rows, which keeps neither the rest nor the caller's arrays alive."""
        return Batch(
            {name: column[rows].copy() for name, column in self.columns.items()},
            self.labels.take(rows),
            self.text,
            self.groups and self.groups.take(rows),
            {name: marks[rows].copy() for name, marks in self.text_rows.items()},
            self.text_kinds,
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
    def stack(name: Hashable) -> Any:
        kinds = {part[name].dtype for part, _ in parts if name in part}
        kind = np.result_type(*kinds)
        pieces = [part[name] if name in part else np.full(n, filler, kind) for part, n in parts]
        return np.concatenate(pieces if len(kinds) == 1 else list(map(widened, pieces)))

    return {name: stack(name) for name in _names(part for part, _ in parts)}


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
