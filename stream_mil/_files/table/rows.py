"""Rows below a header as a table, without those that are not records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from stream_mil._files.columns.column import Column, text_of
from stream_mil._files.detect.cells import is_blank, is_comment, is_note
from stream_mil._files.detect.header import Header
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table

CUT_OFF = "cut off"


class TableBuilder:
    """Turns rows into tables, and reports the rows that are not records.

    `column_of` makes a column from its position and its cells.
    """

    def __init__(
        self, header: Header, source: Source, column_of: Callable[[int, Sequence[Any]], Column]
    ) -> None:
        self._header, self._source, self._column_of = header, source, column_of
        self._width = header.width
        self._margin = min(header.names, default=0)
        titles = header.headings
        self._headings = {name: titles[at] for at, name in header.names.items()} if titles else {}

    def of_rows(self, rows: Iterable[tuple[int, Sequence[Any]]], open_line: int = 0) -> Table:
        """From rows with their line numbers. `open_line` is one that no line break ends."""
        width, margin = self._width, self._margin
        kept = [
            (line, row)
            for line, row in rows
            if (len(row) == width and not margin) or self._fits(line, row, line == open_line)
        ]
        columns = list(zip(*(row for _, row in kept), strict=False)) or [()] * width
        return self.of_columns(columns, [line for line, _ in kept])

    def of_columns(self, cells: Sequence[Sequence[Any]], lines: Sequence[int]) -> Table:
        columns = {name: self._column_of(at, cells[at]) for at, name in self._header.names.items()}
        table = Table(columns, lines, self._headings, self._header.headings is not None)
        # ARFF marks each missing value, and a lone column has no other way to show one.
        is_exact = self._source.format == "arff" or len(columns) == 1
        return (
            table
            if is_exact or self._source.options.keep_lines
            else table.without(self._not_records(table))
        )

    def _fits(self, line: int, row: Sequence[Any], is_open: bool) -> bool:
        source, width, header = self._source, self._width, self._header
        texts = list(map(text_of, row))
        if is_blank(texts):
            if len(row) >= width and source.options.keep_lines:
                return True
            if len(row) > 1 or width == 1:
                source.skip(line, "empty", "--keep-lines" if len(row) >= width else "")
            return False
        outside = [*range(min(self._margin, len(row))), *range(width, len(row))]
        stray = next((at for at in outside if texts[at].strip()), None)
        if stray is None and len(row) >= width:
            # An extra empty cell may be the last column's, pushed out by a delimiter in a value.
            is_unshifted = header.ends_filled and texts[width - 1].strip()
            if len(row) == header.cells or source.unit != "line" or is_unshifted:
                return True
        if is_comment(texts) or (is_note(texts) and len(row) < width):
            if source.leaves_out(line, "a comment"):
                return False
        elif is_open and stray is None and len(row) < width and source.leaves_out(line, CUT_OFF):
            return False
        if stray is not None and (source.unit != "line" or len(row) == len(header.headings or ())):
            cell = f"cell {stray + 1}" if source.unit == "line" else f"{_letters(stray)}{line}"
            fault = f"the value in {cell} is in a column with no heading"
            source.bad_record(line, fault, "give it one")
        else:
            cells = header.cells if stray is None and len(row) > width else width
            fault = f"it has {len(row)} cell{'s' * (len(row) != 1)} where the table has {cells}"
            cure = "mend it, check --delimiter, --skip-lines and --footer-lines"
            source.bad_record(line, fault, cure)
        return False

    def _not_records(self, table: Table) -> list[int]:
        """Empty rows, and the header again, as where files were joined."""
        empty = repeats = range(len(table)) if table.columns else ()
        found: dict[str, Sequence[int]] = {"empty": empty, "the header again": repeats}
        for at, (name, column) in enumerate(table.columns.items()):
            cells = column.texts()
            for why, sought in zip(found, ("", self._headings.get(name)), strict=True):
                if at == 0 and sought not in cells:
                    found[why] = ()
                found[why] = [row for row in found[why] if cells[row] == sought]
            if not any(found.values()):
                break
        for why, rows in found.items():
            for row in rows:
                self._source.leaves_out(table.lines[row], why)
        return [row for rows in found.values() for row in rows]


def _letters(column: int) -> str:
    """A column as a spreadsheet names it.

    >>> _letters(0), _letters(26), _letters(16_383)
    ('A', 'AA', 'XFD')
    """
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
