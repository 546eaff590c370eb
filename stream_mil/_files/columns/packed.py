"""The fast way through a text table: its cells stay bytes, and numpy moves a column at a time.

Each function gives None for what it cannot do exactly as the `csv` module and `float` would.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Ints
from stream_mil._files.columns.column import Binned, Column, Text, text_of

Bytes = NDArray[np.uint8]

_WIDEST = 256
_FILL = b"\xff"  # UTF-8 never has this byte.
_NEWLINE = ord("\n")


@dataclass(frozen=True, eq=False)
class PackedCells(Sequence[str]):
    """Cells as places in a block of UTF-8. They become strings only if they must.

    No cell has a line break. `doubled` is the quote, if any cell may hold it twice for once.
    """

    data: Bytes
    starts: Ints
    lengths: Ints
    doubled: str = ""

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __getitem__(self, row: Any) -> Any:
        return self._cells[row]

    def __contains__(self, cell: object) -> bool:
        if not isinstance(cell, str):
            return False
        if not cell:
            return not self.lengths.all()
        return cell in self.lines and cell in self._cells

    def take(self, rows: Ints) -> PackedCells:
        return PackedCells(self.data, self.starts[rows], self.lengths[rows], self.doubled)

    @cached_property
    def lines(self) -> str:
        """The cells, each with a line break after it."""
        if (rows := self.padded("\n")) is not None:
            text = rows.tobytes().translate(None, _FILL).decode()
        else:
            data = self.data.tobytes()
            places = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
            text = "".join(f"{data[at : at + length].decode()}\n" for at, length in places)
        return text.replace(self.doubled * 2, self.doubled) if self.doubled else text

    @cached_property
    def _cells(self) -> list[str]:
        return self.lines.split("\n")[:-1]

    def first_bytes(self, width: int) -> Bytes:
        """A row for each cell: so many bytes from its start on, even beyond its end."""
        # Every run of `width` bytes as one item, which numpy copies fastest
        runs = np.ndarray(len(self.data) - width, f"V{width}", self.data, strides=(1,))
        rows: Bytes = runs[self.starts].view(np.uint8).reshape(-1, width)
        return rows

    def padded(self, end: str) -> Bytes | None:
        """A row for each cell: its bytes, fill up to the longest cell's length, and `end`."""
        width = int(self.lengths.max(initial=1)) + 1
        if width > _WIDEST:
            return None
        rows = self.first_bytes(width)
        rows |= _fills(width).take(self.lengths, axis=0)
        rows[:, -1] = ord(end)
        return rows


def packed_columns(block: str, delimiter: str, quote: str, width: int) -> list[PackedCells] | None:
    """The columns of a block of whole lines, if each line is a row of `width` cells."""
    if "\r" in block:
        block = block.replace("\r\n", "\n")
    if "\r" in block or not (delimiter + quote).isascii():
        return None
    encoded = block.encode(errors="replace")
    # The spare bytes let `first_bytes` read on past the last cell.
    data = np.frombuffer(encoded + b"\n" * (_WIDEST + 1), np.uint8)
    text = data[: len(encoded)]
    is_end = text == _NEWLINE
    rows = int(np.count_nonzero(is_end))
    is_end |= text == ord(delimiter)
    ends = np.flatnonzero(is_end)
    doubled, has_quotes = "", bool(quote) and quote in block
    if has_quotes:
        quotes = np.flatnonzero(text == ord(quote))
        outside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
        if len(quotes) % 2 or not np.isin(outside, [*f"{delimiter}\n{quote}".encode()]).all():
            return None  # Some quote does not wrap a whole cell.
        doubled = quote if ord(quote) in outside else ""
        ends = ends[quotes.searchsorted(ends) % 2 == 0]
    if len(ends) != rows * width or (text[ends[width - 1 :: width]] != _NEWLINE).any():
        return None
    columns = []
    starts = np.concatenate([[0], ends[width - 1 : -1 : width] + 1])
    for at in range(width):
        own = ends[at::width].copy()
        inset = text[starts] == ord(quote) if has_quotes else 0
        columns.append(PackedCells(data, starts + inset, own - starts - 2 * inset, doubled))
        starts = own + 1
    return columns


def packed_lines(columns: Sequence[Column], delimiter: str) -> bytes | None:
    """The rows as lines, if each column is binned or packed, and no cell needs quotes."""
    parts = []
    part: Bytes | None
    for at, column in enumerate(columns, 1):
        end = "\n" if at == len(columns) else delimiter
        if isinstance(column, Binned):
            part = _padded_outputs(end, *column.outputs).take(column.slots, axis=0)
        elif isinstance(column, Text) and isinstance(cells := column.cells, PackedCells):
            is_doubled = cells.doubled and cells.doubled in cells.lines
            part = None if is_doubled else cells.padded(end)
        else:
            return None
        if part is None:
            return None
        parts.append(part)
    if len(parts) < 2:  # A lone empty cell needs quotes.
        return None
    rows = np.hstack(parts)
    lines = rows.tobytes().translate(None, _FILL)
    ends = np.count_nonzero(rows == ord(delimiter)) + np.count_nonzero(rows == _NEWLINE)
    is_plain = ends == len(rows) * len(parts) and b'"' not in lines and b"\r" not in lines
    return lines if is_plain else None


@cache
def _fills(width: int) -> Bytes:
    """For each length, a row that has fill beyond it."""
    return np.triu(np.full((width, width), ord(_FILL), np.uint8))


@lru_cache(maxsize=1024, typed=True)
def _padded_outputs(end: str, *outputs: Any) -> Bytes:
    cells = [text_of(output).encode(errors="replace") for output in outputs]
    width = max(map(len, cells))
    rows = b"".join(cell.ljust(width, _FILL) + end.encode() for cell in cells)
    return np.frombuffer(rows, np.uint8).reshape(len(cells), width + 1)
