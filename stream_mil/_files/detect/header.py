"""Where a table starts among the first rows of a file, and what its columns are called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from stream_mil._files.detect.numerals import either_number, is_number
from stream_mil._files.input.source import Source
from stream_mil._refit.batch import refuse_too_many

Row = Sequence[str]

SAMPLE_ROWS = 200
COMMENT_MARKS = ("#", "//", "%")

_UNIT = re.compile(r"[(\[].*[)\]]")


@dataclass(frozen=True)
class Header:
    """Where a table's records start, and what its columns are called.

    `names` is by position, and leaves out columns that have neither a heading nor values.
    """

    names: dict[int, str]
    headings: Row | None
    first_row: int

    @property
    def width(self) -> int:
        return max(self.names, default=-1) + 1


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith(COMMENT_MARKS)


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """The commonest number of cells, and its share of the rows. Later rows count for more."""
    weights: Counter[int] = Counter()
    for at, row in enumerate(rows):
        # The very last row may be cut off.
        weights[len(row)] += 1 if at == len(rows) - 1 else 2 * at + 2
    width, weight = weights.most_common(1)[0]
    return width, weight / weights.total()


def find_header(rows: Sequence[Row], lines: Sequence[int], source: Source) -> Header:
    """Find the header, and tell the user which rows are not part of the table."""
    filled = [at for at, row in enumerate(rows) if not is_blank(row)]
    if not filled:
        raise source.error("it is empty; check the export")
    missing = source.options.missing_words
    plain = [["?" if cell.strip() in missing else cell for cell in row] for row in rows]
    sample = _FirstRows(plain, filled)
    at = _header_row(sample, source)
    start = at + 1 if at is not None else sample.first_record(source)
    for above in filled:
        if above < start and above != at:
            source.skip(lines[above], "above the table")
    if at is not None and start < len(rows) and sample.is_units(plain[start]):
        source.skip(lines[start], "units")
        start += 1
    body = [row for row in rows[start:] if len(row) == sample.width]
    headings = None if at is None else _headings(rows[at], body, source)
    header = Header(_names(headings, body), headings, start)
    if at is None:
        source.note(
            f"it has no header, so its columns are column_1 to column_{header.width}; "
            "--header overrides this"
        )
    return header


class _FirstRows:
    """The top of a file, which shows how wide the table is and which columns hold numbers."""

    def __init__(self, rows: Sequence[Row], filled: Sequence[int]) -> None:
        self.rows, self.filled = rows, filled
        self.width, _ = usual_width([rows[at] for at in filled])
        refuse_too_many(range(self.width))
        body = [rows[at] for at in filled if len(rows[at]) == self.width]
        self._columns = list(zip(*body[len(body) // 2 :][:30], strict=True))
        self.used = sum(not is_blank(cells) for cells in self._columns)
        self.numeric = [
            at
            for at, cells in enumerate(self._columns)
            if sum(map(is_number, cells)) >= max(1, sum(map(_is_text, cells)))
        ]

    def numeric_cells(self, row: Row) -> list[str]:
        return [row[at] for at in self.numeric if at < len(row)]

    def is_set_apart(self, at: int) -> bool:
        return at + 1 < len(self.rows) and is_blank(self.rows[at + 1])

    def is_record(self, row: Row) -> bool:
        """Whether the row is surely a record, and not a title, a header or units."""
        cells = self.numeric_cells(row)
        if len(row) < self.width or is_comment(row) or any(map(_is_text, cells)):
            return False
        return any(map(is_number, cells)) and 2 * _count_filled(row) > self.used

    def first_record(self, source: Source) -> int:
        """The start of a table that has no header."""
        for at in self.filled:
            row = self.rows[at]
            is_title = len(row) != self.width or (_count_filled(row) == 1 and _is_text(row[0]))
            if source.options.skip_lines is not None or not (is_comment(row) or is_title):
                return at
            if self.is_record(row):
                return at
        return self.filled[0]

    def is_units(self, row: Row) -> bool:
        words = [cell.strip() for cell in self.numeric_cells(row) if _is_text(cell)]
        sure = len(words) > 1 or any(map(_UNIT.fullmatch, words))
        return sure and not any(map(is_number, row))

    def repeats_values(self, row: Row) -> bool:
        """Whether the row holds values that recur below it, as a header would not."""
        pairs = zip(row, self._columns, strict=False)
        return any(_is_text(cell) and cells.count(cell) > 1 for cell, cells in pairs)


def _header_row(sample: _FirstRows, source: Source) -> int | None:
    options, rows = source.options, sample.rows
    if options.header is False:
        return None
    if options.header and options.skip_lines is not None:
        return sample.filled[0]
    first = next((at for at in sample.filled if sample.is_record(rows[at])), len(rows))
    above = [at for at in sample.filled if at < first and _could_head(at, first, sample)]
    if above:
        # A title has fewer cells than the header, and a blank row below it. Units come second.
        def merit(at: int) -> tuple[bool, int, bool]:
            fits = len(rows[at]) == sample.width
            return (
                fits,
                sum(map(_is_text, rows[at])) - is_comment(rows[at]),
                not sample.is_set_apart(at),
            )

        best = max(above, key=merit)
        words = any(map(_is_text, sample.numeric_cells(rows[best])))
        if options.header or not sample.numeric or (words and not _is_dirty(best, sample)):
            return best
    if options.header:
        return sample.first_record(source)
    if first + 1 < len(rows) and _numbered(first, sample) and not _numbered(first + 1, sample):
        raise source.error("its first row may be a header or a record; say --header or --no-header")
    return None


def _could_head(at: int, first_record: int, sample: _FirstRows) -> bool:
    row = sample.rows[at]
    fits = len(row) == sample.width
    if (is_comment(row) and not (fits and at + 1 == first_record)) or (
        sample.is_set_apart(at) and not fits
    ):
        return False
    return 2 * _count_filled(row) > sample.used or (len(row) > 1 and not row[0].strip())


def _is_dirty(at: int, sample: _FirstRows) -> bool:
    """Whether the row is a record with a word among its numbers."""
    cells = sample.numeric_cells(sample.rows[at])
    if not any(map(is_number, cells)):
        return False
    fractions = any(is_number(cell) and not cell.strip().isdigit() for cell in cells)
    return sample.repeats_values(sample.rows[at]) or (fractions and sum(map(_is_text, cells)) == 1)


def _numbered(at: int, sample: _FirstRows) -> bool:
    """Whether the row counts up like years, or like the columns of an unnamed frame."""
    cells = [cell.strip() for cell in sample.numeric_cells(sample.rows[at]) if cell.strip()]
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 5 for cell in cells):
        return False
    numbers = list(map(int, cells))
    if all(1900 <= number <= 2100 for number in numbers):
        return all(a < b for a, b in pairwise(numbers))
    below = sample.numeric_cells(sample.rows[min(at + 1, len(sample.rows) - 1)])
    start = numbers[0] if numbers[0] == 1 and not "".join(below).isdecimal() else 0
    return len(numbers) > 2 and numbers == list(range(start, start + len(numbers)))


def _headings(row: Row, body: Sequence[Row], source: Source) -> Row:
    if row[0].startswith("# "):  # As numpy writes a header
        row = [row[0][2:], *row[1:]]
    if source.format == "tsv" and body and len(body[0]) == len(row) + 1:
        # R writes a name before each row, and no heading for those names.
        names = [record[0] for record in body]
        counted = names == [str(count + 1) for count in range(len(names))]
        has_last = any(record[-1].strip() for record in body)
        if has_last and (counted or len(set(filter(_is_text, names))) == len(names)):
            return ["", *row]
    return row


def _names(headings: Row | None, body: Sequence[Row]) -> dict[int, str]:
    if headings is None:
        return {at: f"column_{at + 1}" for at in range(len(body[0]) if body else 0)}
    titles = [" ".join(title.splitlines()).strip() for title in headings]
    used = [
        at
        for at, title in enumerate(titles)
        if title or any(at < len(row) and row[at].strip() for row in body)
    ]
    # Only the margins are dropped: a column in between may have values further down.
    names: dict[int, str] = {}
    taken = set(titles)
    seen: set[str] = set()
    for at in range(used[0] if used else 0, used[-1] + 1 if used else 0):
        name = base = titles[at] or f"column_{at + 1}"
        copy = 1
        while name in seen or (name != titles[at] and name in taken):
            copy += 1
            name = f"{base}_{copy}"
        names[at] = name
        seen.add(name)
    return names


def _is_text(cell: str) -> bool:
    return either_number(cell) is None or cell.strip() == "Na"  # "Na" is the heading for sodium.


def _count_filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)
