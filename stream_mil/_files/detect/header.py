"""Where a table starts among the first rows of a file, and what its columns are called.

A line is taken as the header, or left out, only on evidence that it cannot be a record. No one odd
cell is such evidence. In doubt the reading stops, and names the line and the option to give.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from stream_mil._files.detect.cells import (
    Row,
    count_filled,
    is_blank,
    is_comment,
    is_stand_in,
    is_unit,
    shape,
    usual_width,
)
from stream_mil._files.detect.numerals import either_number, is_number, split_unit
from stream_mil._files.input.options import FileError
from stream_mil._files.input.source import Source
from stream_mil._refit.batch import refuse_too_many

SAMPLE_ROWS = 200

_ROWS_COMPARED = 30
_RULE = re.compile(r"[ :+]*[-=]{2}[-=+: ]*")
_YEARS = range(1900, 2101)


@dataclass(frozen=True)
class Header:
    """Where a table's records start, and what its columns are called.

    `names` is by position, and leaves out columns that have neither a heading nor values. `cells`
    is how many a record has, with such columns. `ends_filled` says that no record seen so far
    lacks a value in the last column, so that an empty cell after it cannot be that column's.
    """

    names: dict[int, str]
    headings: Row | None
    first_row: int
    cells: int
    ends_filled: bool = False

    @property
    def width(self) -> int:
        return max(self.names, default=-1) + 1


def find_header(
    rows: Sequence[Row], lines: Sequence[int], source: Source, *, may_name_rows: bool = False
) -> Header:
    """Find the header, and tell the user which rows are not part of the table.

    With `may_name_rows`, a first column that has no heading can hold the rows' names, as in R.
    """
    top = _FirstRows(rows, lines, source)
    at = top.header_row()
    start = top.first_record() if at is None else top.after_units(at)
    for row in top.filled:
        if row < start and row != at:
            if at is None or row < at:
                source.skip(lines[row], "above the table", "--skip-lines")
            else:
                source.skip(lines[row], "a rule" if top.is_rule(row) else "units", "--header-lines")
    body = [row for row in rows[start:] if len(row) == top.width]
    headings = None if at is None else _headings(rows[at], body if may_name_rows else ())
    names = _names(headings, body)
    if at is None:
        source.note(
            f"it has no header, so its columns are column_1 to column_{len(names)}; "
            "--header overrides this"
        )
    last = max(names, default=0)
    ends_filled = all(row[last].strip() for row in body if last < len(row))
    return Header(names, headings, start, top.width, ends_filled)


class _FirstRows:
    """The top of a file. Its lower rows show what a record looks like, to judge the upper by."""

    def __init__(self, rows: Sequence[Row], lines: Sequence[int], source: Source) -> None:
        self._lines, self._source, self._options = lines, source, source.options
        missing = self._options.missing_words
        self._rows = [["?" if cell.strip() in missing else cell for cell in row] for row in rows]
        self.filled = [at for at, row in enumerate(rows) if not is_blank(row)]
        if not self.filled:
            raise source.error("it is empty; check the export")
        self.width, _ = usual_width([rows[at] for at in self.filled])
        refuse_too_many(range(self.width))
        self._body = [at for at in self.filled if len(rows[at]) == self.width]
        lower = self._body[len(self._body) // 2 :][:_ROWS_COMPARED]
        self._columns = list(zip(*(self._rows[at] for at in lower), strict=True))
        self._used = sum(not is_blank(cells) for cells in self._columns)
        # The columns that hold numbers, each with the sign that those carry, such as %
        self._numeric = {
            at: Counter(split_unit(cell)[0] for cell in numbers).most_common(1)[0][0]
            for at, cells in enumerate(self._columns)
            if len(numbers := [*filter(is_number, cells)]) >= max(1, sum(map(_is_text, cells)))
        }

    def header_row(self) -> int | None:
        options = self._options
        stated = options.header or (options.header is None and bool(options.header_lines))
        if options.header is False or options.header_lines == 0:
            return None
        if stated and options.skip_lines is not None:
            return self.filled[0]
        first = next((at for at in self.filled if self._is_record(at)), len(self._rows))
        above = [at for at in self.filled if at < first and self._could_head(at, first)]
        if options.skip_lines == 0:
            above = self.filled[:1] if self.filled[0] < first else []
        if above:
            best = max(above, key=self._merit)
            if stated or not self._numeric or self._cannot_be_record(best):
                return best
            if self._words(best):
                raise self._header_or_record(best)
        if stated:
            return self.first_record()
        if first < len(self._rows) and self._is_series(first):
            raise self._header_or_record(first)
        return None

    def first_record(self) -> int:
        """The start of a table that has no header."""
        if self._options.skip_lines is not None:
            return self.filled[0]
        for at in self.filled:
            row = self._rows[at]
            fits = len(row) == self.width
            if is_comment(row) and not self._is_record(at):
                if fits and self._has_numbers(at) and not self._words(at):
                    raise self._doubt(at, "a comment or a record; give --skip-lines")
            elif fits or not self._is_title(at):
                return at
        return self.filled[0]

    def after_units(self, header: int) -> int:
        """The row after the header and the lines that belong to it."""
        if self._options.header_lines:
            return min(header + self._options.header_lines, len(self._rows))
        at = header + 1
        if at < len(self._rows) and self.is_rule(at):
            at += 1
        while at < len(self._rows) and (signs := self._signs_of_units(at)):
            # A first line of units is a sign that the next is one too.
            if signs + (at > header + 1) < min(2, self._used):
                count = at - header
                raise self._doubt(
                    at, f"units or a record; give --header-lines {count + 1} or {count}"
                )
            at += 1
        return at

    def is_rule(self, at: int) -> bool:
        """As SQL clients and Markdown draw one. A record may have dashes, but not for its text."""
        row = self._rows[at]
        is_drawn = all(_RULE.fullmatch(cell) for cell in row if cell) and not is_blank(row)
        return is_drawn and (len(row) != self.width or len(self._numeric) < self._used)

    def _cells(self, at: int) -> list[tuple[int, str]]:
        """A row's cells in the numeric columns."""
        row = self._rows[at]
        return [(column, row[column]) for column in self._numeric if column < len(row)]

    def _fits_column(self, column: int, cell: str) -> bool:
        return is_number(cell) and split_unit(cell)[0] == self._numeric[column]

    def _has_numbers(self, at: int) -> bool:
        return any(self._fits_column(*cell) for cell in self._cells(at))

    def _words(self, at: int) -> list[str]:
        """What the row has in the numeric columns that is no number, and stands in for none."""
        return [
            cell
            for column, cell in self._cells(at)
            if (_is_text(cell) and not is_stand_in(cell))
            or (is_number(cell) and not self._fits_column(column, cell))
        ]

    def _is_record(self, at: int) -> bool:
        """Whether the row is surely a record, and not a title, a header or units."""
        row = self._rows[at]
        if len(row) < self.width or self._words(at) or 2 * count_filled(row) <= self._used:
            return False
        is_marked = is_comment(row) and not all(is_comment([cell]) for cell in self._columns[0])
        return self._has_numbers(at) and not is_marked

    def _is_set_apart(self, at: int) -> bool:
        return at + 1 < len(self._rows) and is_blank(self._rows[at + 1])

    def _is_title(self, at: int) -> bool:
        return self._is_set_apart(at) or not any(map(is_number, self._rows[at]))

    def _could_head(self, at: int, first_record: int) -> bool:
        row = self._rows[at]
        fits = len(row) == self.width
        if is_comment(row):
            return fits and all(map(self._signs_of_units, range(at + 1, first_record)))
        if self._is_set_apart(at) and not fits:
            return False
        return 2 * count_filled(row) > self._used or (len(row) > 1 and not row[0].strip())

    def _merit(self, at: int) -> tuple[bool, bool, int, bool]:
        """A title has fewer names than the header, and a blank row below it."""
        row = self._rows[at]
        # Records have a name in their first cell too, where a header may have none.
        cells = row if 0 in self._numeric else row[1:]
        names = {cell for cell in cells if _is_text(cell) and not is_stand_in(cell)}
        return (
            self._cannot_be_record(at),
            len(row) == self.width,
            len(names) - is_comment(row),
            not self._is_set_apart(at),
        )

    def _cannot_be_record(self, at: int) -> bool:
        row, words = self._rows[at], self._words(at)
        if len(row) != self.width and len(words) < 2 and any(map(is_number, row)):
            return False  # It may have lost or gained a cell.
        if len(set(words)) != 1:
            return bool(words)
        if self._has_numbers(at):
            return self._is_series(at)
        # One word and no number: a header, unless its other cells are like those below them.
        pairs = enumerate(zip(row, self._columns, strict=False))
        others = [pair for column, pair in pairs if column not in self._numeric and pair[0].strip()]
        if any(shape(cell) not in map(shape, cells) for cell, cells in others):
            return True
        return not any(cells.count(cell) > 1 or shape(cell) == "digits" for cell, cells in others)

    def _signs_of_units(self, at: int) -> int:
        """How many things say that the row is not a record. 0 if it has a number."""
        row, words = self._rows[at], self._words(at)
        if self._has_numbers(at):
            return int(all(re.fullmatch(r"\(\d\d?\)", cell) for cell in row[1:]) and len(row) > 2)
        if not words or len(row) != self.width:
            return 0
        below = [self._rows[other] for other in self._body if other > at][-_ROWS_COMPARED:]
        unlike = [
            {shape(other[column]) for other in below}.isdisjoint([shape(cell)])
            for column, cell in enumerate(row)
            if column not in self._numeric and not is_blank(self._columns[column])
        ]
        signs = sum(map(is_unit, words)) + sum(unlike) + (is_comment(row) and len(words) > 1)
        return signs or int(not unlike and len(words) > 1)

    def _is_series(self, at: int) -> bool:
        """Whether the row's numbers are years, or count on, as those below them do not."""
        cells = {column: cell.strip() for column, cell in self._cells(at) if is_number(cell)}
        rows = [self._rows[other] for other in self._body if other > at][:_ROWS_COMPARED]
        below = [row[column].strip() for row in rows for column in cells if is_number(row[column])]
        if not (below and all(cell.isdecimal() and len(cell) < 5 for cell in cells.values())):
            return False
        numbers = list(map(int, cells.values()))
        if all(number in _YEARS for number in numbers):
            years = sum(
                cell.isdecimal() and len(cell) == 4 and int(cell) in _YEARS for cell in below
            )
            return len(set(numbers)) == len(numbers) and 2 * years < len(below)
        if len(numbers) < 3:
            return False
        if not any(map(str.isdecimal, below)):
            return all(a < b for a, b in pairwise(numbers))
        counted = list(map(str, range(len(numbers))))  # As the columns of an unnamed frame are
        return [*cells.values()] == counted != below[: len(counted)]

    def _header_or_record(self, at: int) -> FileError:
        return self._doubt(at, "a header or a record; say --header or --no-header")

    def _doubt(self, at: int, choice: str) -> FileError:
        return self._source.error(f"this row may be {choice}", self._lines[at])


def _headings(row: Row, named: Sequence[Row]) -> Row:
    """`named` holds the records, if they may start with a name that has no heading."""
    row = [re.sub(r"^# ", "", row[0]), *row[1:]]  # As numpy writes a header
    if named and len(named[0]) == len(row) + 1:
        names = [record[0] for record in named]
        counted = names == [str(count + 1) for count in range(len(names))]
        has_last = any(record[-1].strip() for record in named)
        if has_last and (counted or len(set(filter(_is_text, names))) == len(names)):
            return ["", *row]
    return row


def _names(headings: Row | None, body: Sequence[Row]) -> dict[int, str]:
    if headings is None:
        return {at: f"column_{at + 1}" for at in range(len(body[0]) if body else 0)}
    titles = [" ".join(title.splitlines()).strip() for title in headings]
    refuse_too_many(titles)
    used = [
        at
        for at, title in enumerate(titles)
        if title or any(at < len(row) and row[at].strip() for row in body)
    ]
    # Only the margins are dropped: a column in between may have values further down.
    names: dict[int, str] = {}
    taken = set(titles)
    copies: Counter[str] = Counter()
    for at in range(used[0] if used else 0, used[-1] + 1 if used else 0):
        name = base = titles[at] or f"column_{at + 1}"
        if copies[base] or (not titles[at] and name in taken):
            while name in taken:
                copies[base] = max(1, copies[base]) + 1
                name = f"{base}_{copies[base]}"
        copies[base] = max(1, copies[base])
        taken.add(name)
        names[at] = name
    return names


def _is_text(cell: str) -> bool:
    return either_number(cell) is None or cell.strip() == "Na"  # "Na" is the heading for sodium.
