"""Rows below a header as a table, without those that are not records."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from stream_mil._files.columns.column import Column, text_of
from stream_mil._files.detect.header import Header, is_blank, is_comment
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table

CUT_OFF = "cut off"

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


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
        return table if is_exact else table.without(self._not_records(table))

    def _fits(self, line: int, row: Sequence[Any], is_open: bool) -> bool:
        texts = list(map(text_of, row))
        if is_blank(texts):
            if len(row) > 1 or self._width == 1:
                self._source.skip(line, "empty")
            return False
        is_long = not is_blank(texts[: self._margin] + texts[self._width :])
        if len(row) >= self._width and not is_long:
            return True
        if is_comment(texts):
            self._source.skip(line, "a comment")
        elif is_open and not is_long:
            self._source.skip(line, CUT_OFF)
        elif len(row) == len(self._header.headings or ()) or self._source.unit != "line":
            self._source.bad_record(line, "a value is in a column with no heading", "give it one")
        else:
            fault = (
                f"it has {len(row)} cell{'s' * (len(row) != 1)} where the table has {self._width}"
            )
            self._source.bad_record(line, fault, "mend it, check --delimiter and --skip-lines")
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
                self._source.skip(table.lines[row], why)
        return [row for rows in found.values() for row in rows]


def without_totals(tables: Iterable[Table], source: Source) -> Iterator[Table]:
    """Drops a last row of totals. Gives at least one table, so that the columns are known."""
    held = None
    for table in tables:
        if held is not None and len(held) and len(table):
            yield held
        if held is None or len(table):
            held = table
    if held is None:
        return
    if len(held) and not source.options.keep_totals:
        *others, last = next(iter(held.columns.values())).texts()
        if _TOTAL.fullmatch(last.strip()) and last not in others:
            source.skip(held.lines[-1], "totals; --keep-totals overrides this")
            held = held.without([len(others)])
    yield held
