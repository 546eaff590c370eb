"""The columns that say which class and which group each record belongs to."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_mil._binning.narrow import widened
from stream_mil._files.columns.arrow_csv import ArrowCells
from stream_mil._files.columns.column import Column, Text, Values
from stream_mil._files.detect.numerals import either_number
from stream_mil._refit.batch import NO_LABEL, Labels, label_text
from stream_mil._scheme.groups import Groups
from stream_mil._settings import MAX_CLASSES

_DECIMAL = re.compile(r"[-+]?(0|[1-9][0-9]*)([.,][0-9]+)?([eE][-+]?[0-9]+)?")


def first_present(columns: Sequence[Column]) -> Column:
    """Each row's value in the first column that has one."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*map(_values, columns), strict=True)
    return Values([next((value for value in row if value is not None), None) for row in rows])


def groups_of(column: Column) -> Groups:
    if not isinstance(column, Text):
        return Groups.of(_values(column))
    if isinstance(column.cells, ArrowCells):
        cells, positions = column.cells.distinct()
        return Groups.of_distinct([cell.strip() for cell in cells], positions)
    return Groups.of(list(map(str.strip, column.cells)))


def labels_of(column: Column) -> Labels:
    values: Sequence[Any] = column.cells if isinstance(column, Text) else _values(column)
    written = Labels(*values.distinct()) if isinstance(values, ArrowCells) else Labels.of(values)
    if written.is_array:
        return written
    meant = list(map(_label, written.classes))
    if len(meant) > MAX_CLASSES and (numbers := Labels.of(meant).numbers()) is not None:
        return Labels.of_numbers(np.append(numbers, math.nan)[written.positions])
    classes = Labels.of(list(map(label_text, meant)))
    position_of = dict(zip(written.classes, classes.positions.tolist(), strict=True))
    return Labels(classes.classes, written.mapped(position_of.__getitem__, NO_LABEL))


def _values(column: Column) -> Sequence[Any]:
    """With 32-bit floats as the decimals that they stand for."""
    if not column.is_narrow:
        return column.values()
    return [None if math.isnan(x) else x for x in widened(column.numbers()).tolist()]


def _label(cell: str) -> Any:
    """So that 1, 1.0 and " 1" are one class."""
    word = unicodedata.normalize("NFC", cell.strip())
    number = either_number(word)
    if number is None or word.isdigit() or word.lower() == "none":
        return word
    return number if math.isnan(number) or _DECIMAL.fullmatch(word) else word
