"""A shortcut through long text tables where pyarrow is installed: no Python object per cell.

Each function gives None for what it cannot do exactly as the plain path would.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._files.columns.column import Binned, Column, Text, text_of
from stream_mil._files.input.extensions import from_extra
from stream_mil._files.input.options import FileError
from stream_mil._scheme.values import parse_number


class ArrowCells(Sequence[str]):
    """Cells that become Python strings only if they must. An empty one is null in `array`.

    `numbers` holds them as numbers with a decimal point, if all are.
    """

    def __init__(self, array: Any) -> None:
        self.array = array
        self.numbers = self._numbers()  # Parse now, on the reading thread, which is less busy.

    @cached_property
    def _cells(self) -> list[str]:
        cells: list[Any] = self.array.to_pylist()
        return [cell or "" for cell in cells] if self.array.null_count else cells

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __getitem__(self, row: Any) -> Any:
        return self._cells[row]

    def __contains__(self, cell: object) -> bool:
        if not cell:
            return cell == "" and self.array.null_count > 0
        return str(cell) in self.joined() and cell in self._cells

    def joined(self) -> str:
        return str(self.array.buffers()[2] or b"", "utf-8")

    def _numbers(self) -> Floats | None:
        if parse_number(self.array[0].as_py() or "") is None:  # A cast is slow to fail.
            return None
        try:
            floats = self.array.cast("float64")
        except _arrow().ArrowInvalid:
            return None
        numbers: Floats = self._unpacked(floats, np.float64, np.nan)
        return numbers

    def distinct(self) -> tuple[tuple[str, ...], Ints]:
        """Each different cell, and which of them each row holds."""
        encoded = self.array.dictionary_encode()
        cells = encoded.dictionary.to_pylist()
        return (*cells, ""), self._unpacked(encoded.indices, np.int32, len(cells)).astype(np.intp)

    @staticmethod
    def _unpacked(array: Any, dtype: Any, for_null: float) -> Any:
        """By way of the buffers, as pyarrow's own conversions import pandas."""
        validity, data = array.buffers()
        values = np.frombuffer(data, dtype, len(array))
        if not array.null_count:
            return values
        bits = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(array), bitorder="little")
        return np.where(bits, values, for_null)


def arrow_columns(block: str, delimiter: str, quote: str, width: int) -> list[ArrowCells] | None:
    """The columns of a block of whole lines, if each line is a row of `width` cells."""
    arrow = _arrow()
    if arrow is None or not (delimiter + quote).isascii() or block.startswith("\ufeff"):
        return None
    if quote and quote in block and not _quotes_are_tidy(block, delimiter, quote):
        return None
    csv, data = from_extra("pyarrow.csv"), block.encode()
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            arrow.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(
                delimiter=delimiter, quote_char=quote or False, ignore_empty_lines=False
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, arrow.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except arrow.ArrowInvalid:
        return None
    whole = all(column.num_chunks == 1 for column in table.columns)
    return [ArrowCells(column.chunk(0)) for column in table.columns] if whole else None


def arrow_lines(columns: Sequence[Column], delimiter: str) -> bytes | None:
    """The rows as lines, if they were read by `arrow_columns` and no cell needs quotes."""
    # Use pyarrow only if the reader has imported it: for a short file, that costs too much.
    if len(columns) < 2 or "pyarrow.csv" not in sys.modules or (arrow := _arrow()) is None:
        return None
    arrays = []
    for column in columns:
        if isinstance(column, Binned):
            slots = arrow.py_buffer(column.slots.astype(np.int32))
            rows = arrow.Array.from_buffers(arrow.int32(), len(column.slots), [None, slots])
            arrays.append(_strings(*column.outputs).take(rows))
        elif isinstance(column, Text) and isinstance(column.cells, ArrowCells):
            arrays.append(column.cells.array)
        else:
            return None
    csv, sink = from_extra("pyarrow.csv"), arrow.BufferOutputStream()
    options = csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="none")
    try:
        csv.write_csv(arrow.Table.from_arrays(arrays, [""] * len(arrays)), sink, options)
    except arrow.ArrowInvalid:
        return None
    return bytes(sink.getvalue())


@cache
def _arrow() -> Any:
    try:
        return from_extra("pyarrow")
    except FileError:
        return None


def _quotes_are_tidy(block: str, delimiter: str, quote: str) -> bool:
    """Whether quotes only wrap whole cells, each on one line. pyarrow would forgive much more."""
    mark, edge = re.escape(quote), rf"[^{re.escape(delimiter)}\r\n]"
    cell = rf"(?<!{edge})(?:{mark}[^{mark}\r\n]*+{mark})++(?!{edge})"
    return bool(re.fullmatch(rf"(?:[^{mark}]*+{cell})*+[^{mark}]*+", block))


@lru_cache(maxsize=1024, typed=True)
def _strings(*outputs: Any) -> Any:
    encoded = [text_of(output).encode() for output in outputs]
    ends = np.array([0, *accumulate(map(len, encoded))], np.int32)
    buffers = [None, *map(_arrow().py_buffer, (ends, b"".join(encoded)))]
    return _arrow().Array.from_buffers(_arrow().string(), len(outputs), buffers)
