"""What a cell or a row looks like: the signs by which a line is told from a record."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

Row = Sequence[str]

COMMENT_MARKS = ("#", "//", "%")

# What people write where a number is missing or out of range: -, .., <0.5, 12* or #DIV/0!
_STAND_IN = re.compile(r"[-\u2013\u2014.:*/]+|[<>\u2264\u2265~]=? ?[-+]?[\d.,]+|[\d.,]+\*+|#\S+!")
_SYMBOL = (
    "[nuµμmcdhkMGT]?(?:m|g|s|l|L|t|A|V|W|Wh|Ah|VA|var|J|N|Nm|Pa|Hz|B|b|bar|mol|K|S|Ω|cal|bps)"
    "|(?i:min|sec|h|hr|d|day|days|mo|yr|years?|deg ?\\w?|rad|rpm|pp[mb]v?|psi|db[am]?|ft|in|mi|nmi"
    "|lbs?|oz|mph|kph|kts?|pcs|lux|lx|ha|bpm|mmhg|eur|usd|gbp|chf|jpy|cny|inr)|C|F"
)
_UNIT = re.compile(
    rf"[(\[][^\d<>].*[)\]]|(?:{_SYMBOL})\^?[-\u2212]?[123²³]?|.{{0,8}}[%‰°$€£¥].{{0,3}}"
    rf"|\w{{1,5}}[/·](?:{_SYMBOL})\^?[23²³]?"
)
_NOTE = re.compile(
    r"(?i)(data )?(sources?|(foot)?notes?|quelle|fuente)\s*:|(generated|exported|printed)\b.*\d"
    r"|[*†©]+\s*\w|\(\d+ rows?( affected)?\)"
)


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def count_filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith(COMMENT_MARKS)


def is_note(row: Row) -> bool:
    """Whether the row starts as a footnote does."""
    return bool(_NOTE.match(" ".join(row).lstrip()[:200]))


def is_stand_in(cell: str) -> bool:
    return bool(_STAND_IN.fullmatch(cell.strip()))


def is_unit(cell: str) -> bool:
    """
    >>> [is_unit(cell) for cell in ("kg", "m/s", "(EUR)", "°C", "ND", "<0.5", "(40.00)")]
    [True, True, True, True, False, False, False]
    """
    word = cell.strip()
    return len(word) < 40 and not re.match(r"\W*\d(?!/)", word) and bool(_UNIT.fullmatch(word))


def shape(cell: str) -> str:
    """All that the cells of a text column can be expected to share."""
    return "blank" if not cell.strip() else "digits" if cell.strip()[0].isdigit() else "words"


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """The commonest number of cells, and its share of the rows. Later rows count for more."""
    weights: Counter[int] = Counter()
    for at, row in enumerate(rows):
        # The very last row may be cut off.
        weights[len(row)] += 1 if at == len(rows) - 1 else 2 * at + 2
    width, weight = weights.most_common(1)[0]
    return width, weight / weights.total()
