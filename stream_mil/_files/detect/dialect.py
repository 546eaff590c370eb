"""Detecting the delimiter and the quote of a text table."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from stream_mil._files.detect.cells import COMMENT_MARKS, is_blank, usual_width
from stream_mil._files.detect.numerals import is_number
from stream_mil._files.input.decoding import LONGEST_RECORD

SPACES = " "

_BY_PRECEDENCE = "\t;|,"
_CONSISTENT = 0.7


@dataclass(frozen=True)
class Dialect:
    """How cells are separated and quoted. With `padded`, spaces after a delimiter are dropped."""

    delimiter: str
    quote: str = '"'
    padded: bool = False
    escape: str | None = None

    def reader(self, lines: Iterable[str], *, strict: bool = True) -> Iterator[list[str]]:
        csv.field_size_limit(LONGEST_RECORD)
        if self.delimiter == SPACES:
            lines = (f"{line.replace(chr(9), ' ').strip()}\n" for line in lines)
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote or None,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            escapechar=self.escape,
            skipinitialspace=self.padded or self.delimiter == SPACES,
            strict=strict,
        )


def find_dialect(lines: Sequence[str], delimiter: str | None, quote: str | None) -> Dialect:
    """Detect the dialect from the first lines, except for what the options state."""
    table = _without_titles(lines)
    quote = _quote(table) if quote is None else quote
    delimiter = delimiter or _delimiter(table, quote)
    text = "".join(table[len(table) // 2 :])
    padded = text.count(f"{delimiter} ") > 0.9 * text.count(delimiter)
    dialect = Dialect(delimiter, quote, padded)
    # Some exports write a quote inside quotes as \" and not as "".
    escaping = replace(dialect, escape="\\")
    return escaping if not _reads(dialect, table) and _reads(escaping, table) else dialect


def _reads(dialect: Dialect, lines: Sequence[str]) -> bool:
    try:
        list(dialect.reader(lines))
    except csv.Error as error:
        return "end of data" in str(error)  # The sample may end inside quotes.
    return True


def _quote(lines: Sequence[str]) -> str:
    wrapped = sum(bool(re.search(r"(^|[,;\t|] ?)'[^']*'([,;\t|]|\s*$)", line)) for line in lines)
    return "'" if 2 * wrapped > len(lines) and not any('"' in line for line in lines) else '"'


class _DelimiterScore(NamedTuple):
    """How well a delimiter explains some lines. Scores compare field by field."""

    consistency: float
    numbers_per_row: float
    fits_first_line: bool


def _without_titles(lines: Sequence[str]) -> Sequence[str]:
    """The lines without blank ones, comments, and a title that a blank line sets apart."""
    table = [line for line in lines if not line.startswith(COMMENT_MARKS)] or lines
    gap = next((at for at, line in enumerate(table[:10]) if not line.strip()), 0)
    rest = [line for line in table[gap:] if line.strip()]
    return rest if len(rest) > gap else [line for line in table if line.strip()]


def _delimiter(lines: Sequence[str], quote: str) -> str:
    merits = {
        delimiter: merit
        for delimiter in _BY_PRECEDENCE + SPACES
        if (merit := _merit(lines, Dialect(delimiter, quote, padded=True)))
    }
    if _is_one_column(lines):
        return ";"  # Any commas are inside the numbers.
    spaces = merits.pop(SPACES, None)
    # Decimal commas also split every row evenly, but they do not split the header.
    sound = (merit for merit in merits.values() if merit.consistency == _CONSISTENT)
    if any(merit.fits_first_line for merit in sound):
        merits = {mark: merit for mark, merit in merits.items() if merit.fits_first_line}
    best = max(merits, key=merits.__getitem__, default=None)
    if best is None or spaces is None:
        return best or (SPACES if spaces else ",")
    # Text has spaces in it too, so they count only where nothing else explains the lines.
    unquoted = re.sub(r'"[^"]*"', "", "".join(lines))
    in_numbers = best == "," and not re.search(r"\D,|,\D", unquoted)
    is_poor = merits[best].consistency < _CONSISTENT or (
        spaces.fits_first_line and not merits[best].fits_first_line
    )
    is_better = spaces >= merits[best] and spaces.numbers_per_row > 0
    return SPACES if is_better and (in_numbers or is_poor) else best


def _merit(lines: Sequence[str], dialect: Dialect) -> _DelimiterScore | None:
    rows = [row for row in dialect.reader(lines, strict=False) if not is_blank(row)] or [[]]
    width, share = usual_width(rows)
    if width < 2:
        return None
    full = [row for row in rows if len(row) == width]
    later = full[len(full) // 2 :][:10]
    numbers = sum(is_number(cell) and " " not in cell.strip() for row in later for cell in row)
    return _DelimiterScore(min(share, _CONSISTENT), numbers / len(later), len(rows[0]) == width)


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether the lines are a heading and lone numbers, some with a comma."""
    body = [line for line in lines if "," in line]
    if not body or "," in lines[0] or is_number(lines[0]) or re.search(r"[;\t|]", "".join(lines)):
        return False
    return all(is_number(line) and " " not in line.strip() for line in body)
