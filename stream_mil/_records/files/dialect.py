"""What parts the cells of a text table."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from stream_mil._records.files.decoding import LONGEST_RECORD
from stream_mil._records.files.header import COMMENT_MARKS, is_blank, usual_width
from stream_mil._records.files.numerals import is_number

SPACES = " "

_BY_PRECEDENCE = "\t;|,"
_CONSISTENT = 0.7


@dataclass(frozen=True)
class Dialect:
    """With `padded`, spaces after a delimiter are not part of the cell."""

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
    """From the first lines of a file, and what the user said."""
    lines = [line for line in lines if line.strip()]
    table = [line for line in lines if not line.startswith(COMMENT_MARKS)] or lines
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


def _delimiter(lines: Sequence[str], quote: str) -> str:
    merits: dict[str, tuple[float, float, bool]] = {}
    heads: dict[str, bool] = {}
    for delimiter in _BY_PRECEDENCE + SPACES:
        reader = Dialect(delimiter, quote, padded=True).reader(lines, strict=False)
        rows = [row for row in reader if not is_blank(row)] or [[]]
        width, share = usual_width(rows)
        if width > 1:
            later = [row for row in rows if len(row) == width][-10:]
            numbers = sum(is_number(cell) for row in later for cell in row) / len(later)
            heads[delimiter] = len(rows[0]) == width
            merits[delimiter] = (min(share, _CONSISTENT), numbers, heads[delimiter])
    if not heads.get(",") and len(lines) > 1 and _is_one_column(lines):
        return ";"  # Any commas are inside the numbers.
    spaces = merits.pop(SPACES, None)
    best = max(merits, key=merits.__getitem__, default=None)
    if best is None:
        return SPACES if spaces else ","
    if spaces and spaces[0] == _CONSISTENT:
        # Text has spaces in it too, so they count only where nothing else explains the lines.
        in_numbers = best == "," and not re.search(r"\D,|,\D", "".join(lines))
        is_mixed = best == "\t" and merits[best][0] < _CONSISTENT
        if spaces > merits[best] and ((in_numbers and heads[SPACES]) or is_mixed):
            return SPACES
    return best


def _is_one_column(lines: Sequence[str]) -> bool:
    return any("," in line for line in lines[1:]) and all(
        is_number(line) or not re.search(r"[,;\t|]", line) for line in lines
    )
