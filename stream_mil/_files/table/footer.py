"""The last rows of a table, which may be totals or notes rather than records.

A row is left out only on two signs that it is no record. With one, the reading stops and asks.
"""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from stream_mil._files.detect.cells import Row, count_filled, is_note
from stream_mil._files.detect.numerals import either_number, is_number
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table

_MOST_FOOTER_ROWS = 10
_ROWS_COMPARED = 200
_ROUNDING, _EXACTLY = 0.005, 1e-9
_SUMMARY = re.compile(
    r"(?i)\W*((grand|sub)[ -]?)?(totals?|totale|sum|summe|somme|gesamt(summe)?|insgesamt"
    r"|average|avg|mean)( \W?(all|overall)\W?)?\W*"
)


def without_footer(tables: Iterable[Table], source: Source) -> Iterator[Table]:
    """Gives at least one table, so that the columns are known."""
    held: deque[Table] = deque()
    rows, is_whole = 0, True
    for table in tables:
        if held and not rows:
            held.clear()
        if len(table) or not held:
            held.append(table)
            rows += len(table)
        while rows - len(held[0]) > _ROWS_COMPARED:
            rows, is_whole = rows - len(held[0]), False
            yield held.popleft()
    options = source.options
    is_stated = options.keep_lines or options.footer_lines is not None
    footer = set() if is_stated or not rows else _Tail(held, is_whole, source).footer()
    for table in held:
        yield table.without([row for row, line in enumerate(table.lines) if line in footer])


class _Tail:
    """The end of a table, which `is_whole` if no rows came before it."""

    def __init__(self, tables: Sequence[Table], is_whole: bool, source: Source) -> None:
        self._is_whole, self._source = is_whole, source
        self._lines = [line for table in tables for line in table.lines]
        self._columns = [
            [cell for table in tables for cell in table.columns[name].texts()]
            for name in tables[0].columns
        ]

    def footer(self) -> set[int]:
        """The lines to leave out: from the end, notes and then totals."""
        end = start = len(self._lines)
        first = max(1, end - _MOST_FOOTER_ROWS)
        while start > first and not any(map(is_number, self._row(start - 1))):
            start -= 1
        totals = start
        while totals > first and self._is_named(totals - 1):
            totals -= 1
        if self._source.options.keep_totals:
            totals = start
        elif start > 1 and totals == start and self._is_unnamed_total(start - 1):
            self._ask(start - 1, "totals")
        for row in range(totals, start):
            # One number may be near a mean by chance, but hardly near a sum.
            adds_up = any(self._sums(row, totals)) or all(self._sums(row, totals, mean=True))
            if not (adds_up or self._has_gap(row, totals)):
                self._ask(row, "totals")
        found = dict.fromkeys(range(totals, start), ("totals", "--keep-totals"))
        for row in range(start, end):
            if count_filled(self._row(row)) == 1 and (found or self._is_note(row, start)):
                found[row] = "a note", "--footer-lines"
        for row, (why, option) in found.items():
            self._source.skip(self._lines[row], why, option)
        return {self._lines[row] for row in found}

    def _row(self, row: int) -> Row:
        return [column[row] for column in self._columns]

    def _is_named(self, row: int) -> bool:
        """Whether a cell says Total or the like, as none above it does."""
        return any(
            len(column[row]) < 30
            and _SUMMARY.fullmatch(column[row])
            and column.index(column[row]) == row
            for column in self._columns
        )

    def _is_note(self, row: int, records: int) -> bool:
        column = next(column for column in self._columns if column[row].strip())
        if is_note([column[row]]):
            return len(self._columns) > 1 and not any(is_note([cell]) for cell in column[:records])
        longest = max(len(cell.split()) for cell in column[:records])
        if len(self._columns) > 1 and len(column[row].split()) > longest + 1:
            self._ask(row, "a note")
        return False

    def _has_gap(self, row: int, records: int) -> bool:
        """Whether the row lacks a cell that every record has."""
        first = max(0, records - _ROWS_COMPARED)
        return any(
            not column[row].strip() and all(map(str.strip, column[first:records]))
            for column in self._columns
        )

    def _is_unnamed_total(self, row: int) -> bool:
        has_gap = self._has_gap(row, row)
        is_enough = row > 2 if has_gap else self._is_whole and row > 3  # Not to be chance
        sums = self._sums(row, row, within=_EXACTLY)
        return is_enough and next(sums, False) and all(sums)

    def _sums(
        self, row: int, records: int, *, mean: bool = False, within: float = _ROUNDING
    ) -> Iterator[bool]:
        """For each number of the row, whether it is the sum, or the `mean`, of those above it."""
        for column in self._columns:
            if not is_number(column[row]):
                continue
            total = either_number(column[row]) or 0
            above = [n for n in map(either_number, column[:records]) if n and math.isfinite(n)]
            added, largest = sum(above), max(map(abs, above), default=0)
            if not self._is_whole:  # The rows that are no longer here only add to it.
                yield abs(total) >= abs(added) * (1 - within) > 2 * largest
            elif mean:
                yield len(above) > 1 and math.isclose(total, added / records, rel_tol=within)
            else:
                is_more = abs(total) > largest or (within == _ROUNDING and len(above) > 1)
                yield is_more and math.isclose(total, added, rel_tol=within)

    def _ask(self, row: int, what: str) -> None:
        count = self._lines[-1] - self._lines[row] + 1
        raise self._source.error(
            f"this row may be {what} or a record; give --footer-lines {count} or 0",
            self._lines[row],
        )
