"""The numbers among packed cells, to the last bit as `float` reads them."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._files.columns.packed import PackedCells
from stream_mil._files.input.extensions import from_extra
from stream_mil._files.input.options import FileError
from stream_mil._scheme.values import parse_number

_MINUS, _ZERO = b"-0"
_SURE_DIGITS = 15  # A float holds every whole number of so many digits, and its power of ten.
_POWERS = np.array([10**power for power in range(_SURE_DIGITS + 1)], np.float64)
_LONG_BLOCK = 2**19  # A file with no such block is not worth the import of pyarrow.


def plain_numbers(cells: PackedCells, mark: str) -> tuple[Floats, Ints]:
    """The numbers that need no care, with NaN for the other cells.

    The second result has the rows of those others that are not empty.
    """
    if cells.numbers and mark == ".":
        return cells.numbers[0].copy(), cells.numbers[1]
    numbers = np.full(len(cells), np.nan) if _are_long(cells) else _short_decimals(cells, mark)
    others = np.flatnonzero(np.isnan(numbers) & (cells.lengths > 0))
    if mark == "." and len(others) > len(cells) / 4 and len(cells.data) > _LONG_BLOCK:
        ends = cells.starts[others] + cells.lengths[others]
        rows = others[cells.data[ends - 1] - _ZERO < 10]
        if len(rows) and (found := by_arrow(cells.take(rows))) is not None:
            numbers[rows] = found
            others = others[np.isnan(numbers[others])]
    return numbers, others


def with_long_numbers(cells: PackedCells) -> PackedCells:
    """Read them ahead of their use: pyarrow lets other threads run meanwhile."""
    if _are_long(cells) and parse_number(cells.take(np.zeros(1, np.intp))[0]) is not None:
        return replace(cells, numbers=plain_numbers(cells, "."))
    return cells


def _are_long(cells: PackedCells) -> bool:
    return bool(np.count_nonzero(cells.lengths > _SURE_DIGITS + 1) > len(cells) / 2)


def _short_decimals(cells: PackedCells, mark: str) -> Floats:
    """Cells such as -12.5. Their digits make an exact float, so one division rounds it right."""
    lengths = np.minimum(cells.lengths, 255).astype(np.uint8)
    width = 8 if lengths.max(initial=0) <= 8 else 16
    places = np.arange(width, dtype=np.uint8)[:, None]
    letters = cells.first_bytes(width).T.copy()  # A column for each cell
    letters *= (places < lengths).view(np.uint8)
    digits = letters - _ZERO
    is_digit, is_mark = (digits < 10).view(np.uint8), (letters == ord(mark)).view(np.uint8)
    is_negative = letters[0] == _MINUS
    count, marks = is_digit.sum(0, np.uint8), is_mark.sum(0, np.uint8)
    is_plain = (count + marks + is_negative == lengths) & (marks <= 1)
    is_plain &= (count > 0) & (count <= _SURE_DIGITS)
    # Join neighbours into numbers of 2, 4, 8 and 16 digits. Any other letter is 0, times 1.
    whole, scale = digits * is_digit, is_digit * np.uint8(9) + np.uint8(1)
    for kind in (np.uint8, np.uint16, np.uint32, np.int64)[: width.bit_length() - 1]:
        whole, scale = whole.astype(kind, copy=False), scale.astype(kind, copy=False)
        whole, scale = whole[::2] * scale[1::2] + whole[1::2], scale[::2] * scale[1::2]
    fraction = (lengths - 1 - (is_mark * places).sum(0, np.uint8)) * marks
    numbers: Floats = whole[0] / _POWERS.take(fraction, mode="clip")
    numbers[is_negative] *= -1
    numbers[~is_plain] = np.nan
    return numbers


def by_arrow(cells: PackedCells) -> Floats | None:
    """Numbers of any length or exponent. None without pyarrow, or if a cell is no number."""
    if (arrow := _arrow()) is None:
        return None
    # The whole block as one array of strings, in which the text between the cells is null
    edges = np.column_stack([cells.starts, cells.starts + cells.lengths]).astype(np.int32)
    every_second = b"\x55" * (len(cells) // 4 + 1)
    buffers = [arrow.py_buffer(part) for part in (every_second, edges, cells.data)]
    strings = arrow.Array.from_buffers(arrow.string(), edges.size - 1, buffers)
    try:
        floats = strings.cast("float64")
    except arrow.ArrowInvalid:
        return None
    # By way of the buffer, as pyarrow's own conversion imports pandas.
    return np.frombuffer(floats.buffers()[1], np.float64, len(floats))[::2]


@cache
def _arrow() -> Any:
    try:
        return from_extra("pyarrow")
    except FileError:
        return None
