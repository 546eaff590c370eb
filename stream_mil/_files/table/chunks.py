"""Some records of a file: rows of a table, or JSON messages."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._files.columns.column import Column, Text, Values, text_of
from stream_mil._files.columns.parquet_column import ParquetColumn
from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.source import Source
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.text import Digits
from stream_mil._scheme.values import as_number


@dataclass(frozen=True)
class Table:
    """Some rows of a file as columns, with the line of each row.

    `headings` has the file's own spelling of a name, where that differs.
    """

    columns: Mapping[str, Column]
    lines: Sequence[int]
    headings: Mapping[str, str] = field(default_factory=dict)
    has_header: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def without(self, rows: Collection[int]) -> Self:
        if not rows:
            return self
        kept = sorted(set(range(len(self))).difference(rows))
        columns = {name: column.take(kept) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept])


@dataclass(frozen=True)
class Messages:
    """Some JSON records of a file as bytes, with the line of each. None is a tombstone.

    `envelopes` holds the rest of each line that `kcat -J` wrote.
    """

    values: Sequence[bytes | None]
    lines: Sequence[int]
    envelopes: Sequence[dict[str, Any]] = ()

    def __len__(self) -> int:
        return len(self.lines)


Chunk = Table | Messages


def numbers_of(
    table: Table, names: Collection[str], numerals: Numerals, source: Source
) -> tuple[Table, dict[str, Floats]]:
    """The rows that can be read, and the named columns of them as numbers."""
    numbers: dict[str, Floats] = {}
    written: dict[str, Sequence[str]] = {}
    for name in names:
        column = table.columns[name]
        if isinstance(column, Text):
            written[name] = column.cells
        elif isinstance(column, ParquetColumn) and column.is_numeric:
            numbers[name] = column.numbers()
        else:
            numbers[name], written[name] = _numbers_and_text(column.values())
    numerals.settle(written)
    faults: dict[int, str] = {}
    for name, cells in written.items():
        parsed, bad_rows = numerals.read(name, cells)
        numbers[name] = np.fmax(numbers[name], parsed) if name in numbers else parsed
        faults = dict.fromkeys(bad_rows, name) | faults
    for row, name in sorted(faults.items()):
        fault = f"column {name!r} holds {written[name][row][:40]!r}, which is not a number"
        source.bad_record(table.lines[row], fault, "mend it, list it in --missing-words")
    if faults:
        numbers = {name: np.delete(column, list(faults)) for name, column in numbers.items()}
    return table.without(faults), {name: numbers[name] for name in names}


def report_bad(messages: Messages, bad: Mapping[int, BadRecord], source: Source) -> None:
    for row, error in sorted(bad.items()):
        source.bad_record(messages.lines[row], clause_of(error))


def clause_of(error: Exception) -> str:
    sentence = str(error).removesuffix(".").replace("The value", "The record", 1)
    return sentence[:1].lower() + sentence[1:]


def flattened(
    records: Sequence[Mapping[str, Any]], skip: Collection[str] = (), prefix: str = ""
) -> Iterator[tuple[str, Values]]:
    """The records as columns, with nested fields named by their dotted paths."""
    keys: dict[str, Any] = {}
    for record in records:
        keys.update(record)
    for key in keys:
        if (name := prefix + key) in skip:
            continue
        values = [record.get(key) for record in records]
        if dict in map(type, values) and any(type(value) is dict and value for value in values):
            inner = [value if type(value) is dict else {} for value in values]
            yield from flattened(inner, skip, f"{name}.")
            values = [None if type(value) is dict else value for value in values]
            if all(value is None for value in values):
                continue
        yield name, Values(values)


def _numbers_and_text(values: Sequence[Any]) -> tuple[Floats, list[str]]:
    numbers = [float(value) if type(value) is Digits else as_number(value) for value in values]
    pairs = zip(values, numbers, strict=True)
    texts = [text_of(value) if number is None else "" for value, number in pairs]
    return np.array([math.nan if number is None else number for number in numbers]), texts
