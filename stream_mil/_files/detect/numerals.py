"""Numbers as people write them: with a decimal point or comma, thousands marks, and a unit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import islice

import fastnumbers
import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._files.columns.arrow_csv import ArrowCells
from stream_mil._files.columns.decimals import plain_numbers
from stream_mil._files.columns.packed import PackedCells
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
_SIGN = "[$€£¥₹₩₽₺₪]"
_WITH_UNIT = re.compile(
    rf"([-+\u2212(]?)(?:({_SIGN})\s?([-+\u2212(]?[\d.,][^()]*)"
    rf"|([\d.,][^()]*?)\s?({_SIGN}|[%‰]))(\)?)"
)
_IN_BRACKETS = re.compile(r"\((?=[\d.,])([^()]+)\)")
_LONGEST_WITH_UNIT = 50


def read_number(cell: str, mark: str) -> float | None:
    """NaN if the cell stands for a missing value, and None if it is not a number.

    >>> read_number("1.234,5", COMMA), read_number("1,234.5", POINT), read_number("1,5", POINT)
    (1234.5, 1234.5, None)
    """
    word = cell.strip()
    if word.replace(mark, "", 1).isdecimal() and word.isascii():
        return float(word.replace(mark, POINT))
    if owed := _IN_BRACKETS.fullmatch(word):  # As accountants write a negative number
        word = f"-{owed[1]}"
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word).replace("\u2212", "-") if _plain(word) else word
    if _GROUPED[mark].fullmatch(word):
        return parse_number(word.translate(_GROUP_MARKS[mark]))
    if mark == COMMA:
        return None if POINT in word else parse_number(word.replace(COMMA, POINT))
    return parse_number(word)


def split_unit(cell: str) -> tuple[str, str]:
    """The sign of a currency or a percentage, if the cell has one, and the rest.

    >>> split_unit("($1,200.00)"), split_unit("12,5 %"), split_unit("7")
    (('$', '(1,200.00)'), ('%', '12,5'), ('', '7'))
    """
    is_bare = cell[:1].isdigit() and cell[-1].isdigit()
    found = not is_bare and len(cell) < _LONGEST_WITH_UNIT and _WITH_UNIT.fullmatch(cell.strip())
    if not found:
        return "", cell
    return found[2] or found[5], f"{found[1]}{found[3] or found[4]}{found[6]}"


@lru_cache(maxsize=1024)
def either_number(cell: str) -> float | None:
    """The cell with whichever decimal mark and unit make it a number."""
    if cell.replace(POINT, "", 1).isdecimal() and cell.isascii():
        return float(cell)
    cell = split_unit(cell)[1]
    number = read_number(cell, POINT)
    return read_number(cell, COMMA) if number is None else number


def is_number(cell: str) -> bool:
    number = either_number(cell)
    return number is not None and not math.isnan(number)


class Numerals:
    """Reads the columns of one file, each with the decimal mark and the unit that it shows."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._missing_words = frozenset(word.strip() for word in source.options.missing_words)
        self._marks: dict[str, str] = {}
        self._units: dict[str, str] = {}
        self._bracketed: set[str] = set()
        # Where cells are separated by semicolons, 1.234 is as likely to be over a thousand.
        self.point_is_usual = True

    def is_missing(self, cell: str) -> bool:
        return cell.strip() in self._missing_words

    def usual_unit(self, cells: Iterable[str]) -> str | None:
        """That of most of the first numbers among the cells. None if there are no numbers."""
        numbers = islice(filter(is_number, filter(None, cells)), _CELLS_THAT_TELL)
        units = Counter(split_unit(cell)[0] for cell in numbers)
        return max(units, key=lambda unit: (units[unit], not unit), default=None)

    def is_quantity(self, cell: str, unit: str) -> bool:
        """Whether the cell is a number that a column of this unit can hold."""
        if self._source.options.plain_numbers and (unit or "(" in cell):
            return False
        return is_number(cell) and split_unit(cell)[0] == unit

    def without_unit(self, name: str, cells: Sequence[str]) -> Sequence[str]:
        """A column's cells without its unit. A number with another unit, or none, is no number."""
        if name not in self._units:
            is_bare = isinstance(cells, ArrowCells) and cells.numbers is not None
            if (unit := "" if is_bare else self.usual_unit(cells)) is None:
                return cells
            self._units[name] = "" if self._source.options.plain_numbers else unit
            if self._units[name]:
                self._source.note(
                    f"reading column {name!r} as numbers of {unit}; --plain-numbers overrides this"
                )
        if not (unit := self._units[name]):
            return cells
        return [
            rest if found == unit else f"{cell} {unit}?" if self._is_value(cell) else cell
            for cell in cells
            for found, rest in [split_unit(cell)]
        ]

    def _is_value(self, cell: str) -> bool:
        return is_number(cell) and not self.is_missing(cell)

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
        if isinstance(cells, PackedCells):
            numbers, others = plain_numbers(cells, mark)
            rest = list(cells.take(others)) if len(others) else []
            numbers[others], bad_rows = self.read(name, rest)
            return numbers, others[bad_rows].tolist()
        read: dict[str, float | None] = {}

        def carefully(cell: str) -> float:
            if cell not in read:
                read[cell] = read_number(cell, mark)
                if "(" in cell and read[cell] is not None and not self._takes_brackets(name, cell):
                    read[cell] = None
            number = read[cell]
            return math.nan if number is None else number

        if mark == POINT:
            numbers = fastnumbers.try_array(list(cells), dtype=np.float64, on_fail=carefully)
        else:
            numbers = np.fromiter(map(carefully, cells), np.float64, len(cells))
        bad = {cell for cell, number in read.items() if number is None}
        return numbers, [row for row, cell in enumerate(cells) if cell in bad] if bad else []

    def _takes_brackets(self, name: str, cell: str) -> bool:
        if not (self._source.options.plain_numbers or name in self._bracketed):
            self._bracketed.add(name)
            self._source.note(
                f"reading {cell!r:.40} in column {name!r} as negative; "
                "--plain-numbers overrides this"
            )
        return name in self._bracketed

    def _adopt(self, name: str, mark: str) -> None:
        if mark == COMMA and COMMA not in self._marks.values():
            self._source.note("reading decimal commas; --decimal overrides this")
        self._marks[name] = mark


def _has_mark(cells: Sequence[str]) -> bool:
    if isinstance(cells, ArrowCells):
        text = cells.joined()
    else:
        text = cells.lines if isinstance(cells, PackedCells) else "".join(cells)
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
