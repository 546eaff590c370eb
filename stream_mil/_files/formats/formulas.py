"""Text in CSV and TSV that a spreadsheet would run as a formula."""

from __future__ import annotations

import re
from collections.abc import Sequence

from stream_mil._files.detect.numerals import is_number

# Each looks for its own first byte, which is quick. A sign before a plain number is harmless.
_IN_LINES = [
    re.compile(rf"{mark}(?<![0-9A-Za-z]{mark}){unless}".encode())
    for marks, unless in ((("=", "@"), ""), ((r"\+", "-"), r"(?![0-9]+(\.[0-9]+)?[,\t\n])"))
    for mark in marks
]


def may_hold_formula(lines: bytes) -> bool:
    """A quick look at written rows. It is False only if no cell is a formula."""
    return any(mark.search(lines) for mark in _IN_LINES)


def is_formula(cell: str) -> bool:
    """
    >>> [is_formula(cell) for cell in ("=1+1", "@SUM(A1)", "-2+3", "-2.5", "-", "a=b")]
    [True, True, True, False, False, False]
    """
    word = cell.lstrip()
    return word.startswith(("=", "+", "-", "@")) and bool(word.strip("-+ ")) and not is_number(word)


def escaped(cells: Sequence[str]) -> list[str]:
    """With an apostrophe before each formula, which makes a spreadsheet take it as text."""
    return [f"'{cell}" if is_formula(cell) else cell for cell in cells]
