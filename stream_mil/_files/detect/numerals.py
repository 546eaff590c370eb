"""Numbers as people write them: with a decimal point or comma, and marks between thousands."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import fastnumbers
import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._files.columns.arrow_csv import ArrowCells
from stream_mil._files.input.source import Source
from stream_mil._scheme.values import parse_number

POINT, COMMA = ".", ","

_GROUPED = {
    POINT: re.compile(
        r"[-+]?[1-9]\d{0,2}(?:([, '\u2019])\d{3}(?:\1\d{3})*|(,\d\d)+,\d{3})(\.\d*)?"
    ),
    COMMA: re.compile(r"[-+]?[1-9]\d{0,2}([. '\u2019])\d{3}(?:\1\d{3})*(,\d*)?"),
}
_GROUP_MARKS = {
    POINT: str.maketrans("", "", ", '\u2019"),
    COMMA: str.maketrans(",", ".", ". '\u2019"),
}
_CELLS_THAT_TELL = 50


def read_number(cell: str, mark: str) -> float | None:
    """NaN if the cell stands for a missing value, and None if it is not a number.

    >>> read_number("1.234,5", COMMA), read_number("1,234.5", POINT), read_number("1,5", POINT)
    (1234.5, 1234.5, None)
    """
    word = cell.strip()
    if word.replace(mark, "", 1).isdecimal() and word.isascii():
        return float(word.replace(mark, POINT))
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word).replace("\u2212", "-") if _plain(word) else word
    if _GROUPED[mark].fullmatch(word):
        return parse_number(word.translate(_GROUP_MARKS[mark]))
    if mark == COMMA:
        return None if POINT in word else parse_number(word.replace(COMMA, POINT))
    return parse_number(word)


@lru_cache(maxsize=1024)
def either_number(cell: str) -> float | None:
    """The cell with whichever decimal mark makes it a number."""
    number = read_number(cell, POINT)
    return read_number(cell, COMMA) if number is None else number


def is_number(cell: str) -> bool:
    number = either_number(cell)
    return number is not None and not math.isnan(number)


class Numerals:
    """Reads the columns of one file, each with the decimal mark that its cells show."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._missing_words = frozenset(word.strip() for word in source.options.missing_words)
        self._marks: dict[str, str] = {}
        # Where cells are separated by semicolons, 1.234 is as likely to be over a thousand.
        self.point_is_usual = True

    def is_missing(self, cell: str) -> bool:
        return cell.strip() in self._missing_words

    def settle(self, columns: Mapping[str, Sequence[str]]) -> None:
        """Find the mark of each of these columns that shows one for the first time."""
        if self._source.options.decimal:
            return
        doubtful = {}
        for name, cells in columns.items():
            if name not in self._marks and _has_mark(cells):
                votes, doubt = _evidence(cells)
                if votes:
                    self._adopt(name, votes.most_common(1)[0][0])
                elif doubt:
                    doubtful[name] = doubt
        shown = set(self._marks.values())
        for name, cell in doubtful.items():
            if len(shown) == 1:
                self._adopt(name, min(shown))
                if (COMMA in cell) == (POINT in shown):
                    number = f"{read_number(cell, min(shown)):g}"
                    self._source.note(
                        f"{cell!r} in column {name!r} is read as {number}, going by the other "
                        "columns; --decimal overrides this"
                    )
            elif COMMA not in cell and self.point_is_usual:
                self._adopt(name, POINT)
            else:
                raise self._source.error(
                    f"{cell!r} in column {name!r} is {read_number(cell, POINT):g} with "
                    f"--decimal point and {read_number(cell, COMMA):g} with --decimal comma; "
                    "give one of them"
                )

    def read(self, name: str, cells: Sequence[str]) -> tuple[Floats, list[int]]:
        """The numbers of a settled column, and the rows that hold something else."""
        mark = self._source.options.decimal or self._marks.get(name, POINT)
        if self._missing_words:
            cells = ["" if self.is_missing(cell) else cell for cell in cells]
        if mark == POINT and isinstance(cells, ArrowCells) and cells.numbers is not None:
            return cells.numbers, []
        read: dict[str, float | None] = {}

        def carefully(cell: str) -> float:
            if cell not in read:
                read[cell] = read_number(cell, mark)
            number = read[cell]
            return math.nan if number is None else number

        numbers: Floats
        if mark == POINT:
            numbers = fastnumbers.try_array(list(cells), dtype=np.float64, on_fail=carefully)
        else:
            numbers = np.fromiter(map(carefully, cells), np.float64, len(cells))
        bad = {cell for cell, number in read.items() if number is None}
        return numbers, [row for row, cell in enumerate(cells) if cell in bad] if bad else []

    def _adopt(self, name: str, mark: str) -> None:
        if mark == COMMA and COMMA not in self._marks.values():
            self._source.note("reading decimal commas; --decimal overrides this")
        self._marks[name] = mark


def _has_mark(cells: Sequence[str]) -> bool:
    text = cells.joined() if isinstance(cells, ArrowCells) else "".join(cells)
    return POINT in text or COMMA in text


def _evidence(cells: Iterable[str]) -> tuple[Counter[str], str | None]:
    """How many cells can be read with one mark only, and a cell that can be read both ways."""
    votes: Counter[str] = Counter()
    doubt = None
    for cell in cells:
        if POINT in cell or COMMA in cell:
            marks = [mark for mark in (POINT, COMMA) if read_number(cell, mark) is not None]
            if len(marks) == 2:
                doubt = doubt or cell.strip()
            else:
                votes.update(marks)
                if votes.total() >= _CELLS_THAT_TELL:
                    break
    return votes, doubt


def _plain(word: str) -> bool:
    """Normalizing would turn a power or a footnote into one more digit."""
    return all(unicodedata.category(letter) != "No" for letter in word)
