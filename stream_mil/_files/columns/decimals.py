"""The numbers among packed cells, to the last bit as `float` reads them."""

from __future__ import annotations

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._files.columns.packed import PackedCells

_MINUS, _ZERO = b"-0"
_SURE_DIGITS = 15  # A float holds every whole number of so many digits, and its power of ten.
_POWERS = np.array([10**power for power in range(_SURE_DIGITS + 1)], np.float64)


def plain_numbers(cells: PackedCells, mark: str) -> tuple[Floats, Ints]:
    """The numbers that need no care, with NaN for the other cells.

    The second result has the rows of those others that are not empty.
    """
    numbers = np.full(len(cells), np.nan) if _are_long(cells) else _short_decimals(cells, mark)
    return numbers, np.flatnonzero(np.isnan(numbers) & (cells.lengths > 0))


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
