"""The columns of a table as numbers."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats
from stream_mil._files.columns.column import Text, text_of
from stream_mil._files.detect.numerals import Numerals, is_number
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table
from stream_mil._messages.json.text import Digits
from stream_mil._scheme.values import as_number

Marks = NDArray[np.bool_]


@dataclass(frozen=True)
class Numbers:
    """Some columns of a table, as float64 or, if the file has them so, float32.

    `text` marks the cells that are no number, in the columns that have any. They read as NaN.
    """

    table: Table
    numbers: Mapping[str, Any]
    text: Mapping[str, Marks]

    def without_text(self, source: Source, allowed: Mapping[str, Marks] | None = None) -> Numbers:
        """Report each row with a cell that is no number, unless it is `allowed` to be."""
        faults: dict[int, str] = {}
        for name, marks in self.text.items():
            rows = np.flatnonzero(marks & ~allowed[name] if allowed and name in allowed else marks)
            faults = dict.fromkeys(rows.tolist(), name) | faults
        if not faults:
            return self
        cells = {name: self.table.columns[name].texts() for name in set(faults.values())}
        for row, name in sorted(faults.items()):
            cell = cells[name][row]
            like = " like the others" if is_number(cell) else ""
            fault = f"column {name!r} holds {cell[:40]!r}, which is not a number{like}"
            source.bad_record(self.table.lines[row], fault, "mend it, list it in --missing-words")
        left = {name: np.delete(marks, list(faults)) for name, marks in self.text.items()}
        return Numbers(
            self.table.without(faults),
            {name: np.delete(column, list(faults)) for name, column in self.numbers.items()},
            {name: marks for name, marks in left.items() if marks.any()},
        )


def numbers_in(table: Table, names: Collection[str], numerals: Numerals) -> Numbers:
    numbers: dict[str, Any] = {}
    written: dict[str, Sequence[str]] = {}
    for name in names:
        column = table.columns[name]
        if isinstance(column, Text):
            written[name] = column.cells
        elif column.is_numeric:
            numbers[name] = column.numbers()
        else:
            numbers[name], written[name] = _numbers_and_text(column.values())
    bare = {name: numerals.without_unit(name, cells) for name, cells in written.items()}
    numerals.settle(bare)
    text: dict[str, Marks] = {}
    for name, cells in bare.items():
        parsed, bad_rows = numerals.read(name, cells)
        numbers[name] = np.fmax(numbers[name], parsed) if name in numbers else parsed
        if bad_rows:
            text[name] = np.zeros(len(table), bool)
            text[name][bad_rows] = True
    return Numbers(table, {name: numbers[name] for name in names}, text)


def _numbers_and_text(values: Sequence[Any]) -> tuple[Floats, list[str]]:
    numbers = [float(value) if type(value) is Digits else as_number(value) for value in values]
    pairs = zip(values, numbers, strict=True)
    texts = [text_of(value) if number is None else "" for value, number in pairs]
    return np.array([math.nan if number is None else number for number in numbers]), texts
