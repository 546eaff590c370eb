"""The last rows of a table, which may be totals or notes rather than records, and the first.

A row is left out only on two signs that it is no record. With one, the reading stops and asks.
"""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from stream_mil._files.detect.cells import Row, count_filled, is_note
from stream_mil._files.detect.numerals import either_number, is_number
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table

_MOST_FOOTER_ROWS = 10
_ROWS_COMPARED = 200
_ROUNDING, _EXACTLY = 0.005, 1e-9
_SUM = "totals?|totale|sum|summe|somme|gesamt(summe)?|insgesamt"
_MEAN = "average|avg|mean"
_SUMMARY = re.compile(
    rf"(?i)\W*((grand|sub)[ -]?)?({_SUM}|(?P<mean>{_MEAN}))( \W?(over)?all\W?)?\W*"
)
_HINT = re.compile(rf"(?i)\b({_SUM}|(over)?all)\b")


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
            if is_whole:
                _check_first_row(held, source, is_whole=False)
            rows, is_whole = rows - len(held[0]), False
            yield held.popleft()
    if is_whole and rows:
        _check_first_row(held, source, is_whole=True)
    options = source.options
    is_stated = options.keep_lines or options.footer_lines is not None
    footer = set() if is_stated or not rows else _Tail(held, source, is_whole=is_whole).footer()
    for table in held:
        yield table.without([row for row, line in enumerate(table.lines) if line in footer])


def _check_first_row(tables: Sequence[Table], source: Source, *, is_whole: bool) -> None:
    """Statistics offices put the total above the rows that it adds up."""
    is_stated = source.options.keep_totals or source.options.keep_lines
    cells = (column.texts()[0] for column in tables[0].columns.values())
    if not is_stated and any(map(_HINT.search, cells)):
        upside_down = _Tail(tables, source, is_whole=is_whole, step=-1)
        if upside_down.seems_total(sum(map(len, tables)) - 1):
            raise source.error(
                "this row may be totals or a record; count it in --header-lines, "
                "or give --keep-totals",
                tables[0].lines[0],
            )


class _Tail:
    """The end of a table, which `is_whole` if no rows came before it."""

    def __init__(
        self, tables: Sequence[Table], source: Source, *, is_whole: bool, step: int = 1
    ) -> None:
        self._is_whole, self._source = is_whole, source
        self._lines = [line for table in tables for line in table.lines][::step]
        self._columns = [
            list(chain.from_iterable(table.columns[name].texts() for table in tables))[::step]
            for name in tables[0].columns
        ]

    def footer(self) -> set[int]:
        """The lines to leave out: from the end, notes and then totals."""
        end = start = len(self._lines)
        first = max(1, end - _MOST_FOOTER_ROWS)
        while start > first and not any(map(is_number, self._row(start - 1))):
            start -= 1
        totals = start
        while totals > first and self._name_of(totals - 1):
            totals -= 1
        if self._source.options.keep_totals:
            totals = start
        else:
            for row in range(first, totals):
                if self.seems_total(row) or (row == start - 1 and self._is_unnamed_total(row)):
                    self._ask(row, "totals")
        for row in range(totals, start):
            if not self._is_summary(row, totals):
                self._ask(row, "totals")
        found = dict.fromkeys(range(totals, start), ("totals", "--keep-totals"))
        for row in range(start, end):
            if count_filled(self._row(row)) == 1 and (found or self._is_note(row, start)):
                found[row] = "a note", "--footer-lines"
        for row, (why, option) in found.items():
            self._source.skip(self._lines[row], why, option)
        return {self._lines[row] for row in found}

    def seems_total(self, row: int) -> bool:
        """Whether the row adds up those above it, and is the first to have a word such as All."""
        is_named = any(
            _HINT.search(column[row]) and not any(map(_HINT.search, column[:row]))
            for column in self._columns
        )
        return is_named and any(self._sums(row, row))

    def _row(self, row: int) -> Row:
        return [column[row] for column in self._columns]

    def _name_of(self, row: int) -> re.Match[str] | None:
        """A cell that says Total or the like, as none above it does."""
        for column in self._columns:
            found = len(column[row]) < 30 and _SUMMARY.fullmatch(column[row])
            if found and column.index(column[row]) == row:
                return found
        return None

    def _is_summary(self, row: int, records: int) -> bool:
        """Whether a row that has such a name shows a second sign."""
        name, has_gap = self._name_of(row), self._has_gap(row, records)
        if name and name["mean"]:
            # One number may be near a mean by chance, but hardly near a sum.
            return has_gap or all(self._sums(row, records, mean=True))
        is_largest = (
            all(abs(total) >= abs(number) for number in above)
            for total, above in self._numbers(row, records)
        )
        return any(self._sums(row, records)) or (has_gap and any(is_largest))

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
        for total, above in self._numbers(row, records):
            added, largest = sum(above), max(map(abs, above), default=0)
            if not self._is_whole:  # The rows that are no longer here only add to it.
                yield abs(total) >= abs(added) * (1 - within) > 2 * largest
            elif mean:
                yield len(above) > 1 and math.isclose(total, added / records, rel_tol=within)
            else:
                is_more = abs(total) > largest or (within == _ROUNDING and len(above) > 1)
                yield is_more and math.isclose(total, added, rel_tol=within)

    def _numbers(self, row: int, records: int) -> Iterator[tuple[float, list[float]]]:
        """Each number of the row, with those of the records in its column but for zeros."""
        for column in self._columns:
            if is_number(column[row]):
                above = map(either_number, column[:records])
                yield either_number(column[row]) or 0, [n for n in above if n and math.isfinite(n)]

    def _ask(self, row: int, what: str) -> None:
        count = self._lines[-1] - self._lines[row] + 1
        raise self._source.error(
            f"this row may be {what} or a record; give --footer-lines {count} or 0",
            self._lines[row],
        )
