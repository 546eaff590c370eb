"""Text in CSV and TSV that a spreadsheet would run as a formula."""

from __future__ import annotations

import re
from collections.abc import Sequence

from stream_mil._files.detect.numerals import is_number

_PLAIN_NUMBER = r"[0-9]+(\.[0-9]+)?"


def may_hold_formula(lines: bytes, delimiter: str) -> bool:
    """A quick look at written rows. It is False only if no cell is a formula."""
    # Each looks for its own first byte, which is quick. A sign before a plain number is harmless,
    # but inside quotes a delimiter does not end the cell.
    patterns = [rf"{mark}(?<![0-9A-Za-z]{mark})" for mark in ("=", "@", r"\+", "-")]
    patterns[2:] = [rf"{sign}(?!{_PLAIN_NUMBER}[{delimiter}\n])" for sign in patterns[2:]]
    return any(re.search(pattern.encode(), lines) for pattern in (*patterns, r'"[^!-~]*[-+]'))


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
