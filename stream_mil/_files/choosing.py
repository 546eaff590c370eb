"""Which columns of a file the user means, and which to bin when they name none."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from typing import Any

from stream_mil._files.columns.column import Column, Text
from stream_mil._files.columns.parquet_column import ParquetColumn
from stream_mil._files.detect.numerals import Numerals, either_number
from stream_mil._messages.picking import A_DATE, AN_ID, NO_VALUES, NOT_NUMERIC, reason_to_leave
from stream_mil._refit.batch import refuse_too_many
from stream_mil._scheme.values import MISSING_WORDS, as_number

_VALUES_JUDGED = 1000
_UNNAMED_FIRST = "column_1"
_DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|day)$")
_NOT_A_QUANTITY = re.compile(r"0\d+|\d{19,}")


def matched(wanted: Iterable[str], names: Collection[str]) -> dict[str, str]:
    """The column for each name that has one: its own, or the only one that is spelled nearly so.

    >>> matched(["Class", "unit_price", "x"], ["class", "Unit Price", "X", "X "])
    {'Class': 'class', 'unit_price': 'Unit Price'}
    """
    wanted = list(wanted)
    near: dict[str, list[str]] = {}
    if any(name not in names for name in wanted):
        for name in set(names).difference(wanted):
            near.setdefault(_folded(name), []).append(name)
    found = {}
    for name in wanted:
        fits = [name] if name in names else near.pop(_folded(name), [])
        if len(fits) == 1:
            found[name] = fits[0]
    return found


class ColumnPicker:
    """Judges each field by its first values, however far into the files they come.

    `reasons` says why each field should be left alone, and is None for one that should not.
    """

    def __init__(self) -> None:
        self.reasons: dict[str, str | None] = {}
        self.judged: set[str] = set()

    def decide(self, name: str, reason_to_leave: str | None) -> None:
        self.reasons[name] = reason_to_leave
        if reason_to_leave != NO_VALUES:
            self.judged.add(name)

    def judge(self, columns: Mapping[str, Column], numerals: Numerals | None) -> None:
        """Text counts as numbers only with `numerals`, as it does not where values have types."""
        for name, column in columns.items():
            if name not in self.judged:
                typed = isinstance(column, ParquetColumn)
                self.decide(name, _reason(name, column, None if typed else numerals))
        refuse_too_many(self.reasons)


def _reason(name: str, column: Column, numerals: Numerals | None) -> str | None:
    if isinstance(column, Text) and column.nominal:
        return NOT_NUMERIC
    present = (value for value in column.values() if not _is_missing(value, numerals))
    values = list(islice(present, _VALUES_JUDGED))
    if numerals:
        written = [value.strip() for value in values if isinstance(value, str)]
        if any(map(_NOT_A_QUANTITY.fullmatch, written)) and all(map(str.isdigit, written)):
            return AN_ID
        values = list(map(_number, values))
    reason = reason_to_leave("" if name == _UNNAMED_FIRST else name, values)
    if reason is None and _DATE_NAME.search(name) and all(map(_is_day_number, values)):
        return A_DATE
    if reason == NOT_NUMERIC and numerals:
        words = [value for value in values if isinstance(value, str)]
        if len(words) <= len(values) / 2 and any(type(value) is float for value in values):
            return f"numbers and text such as {words[0][:20]!r}" if words else reason
    return reason


def _is_missing(value: Any, numerals: Numerals | None) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in MISSING_WORDS or bool(
            numerals and numerals.is_missing(value)
        )
    return value is None or value != value


def _number(value: Any) -> Any:
    number = either_number(value) if isinstance(value, str) else as_number(value)
    return value if number is None else number


def _is_day_number(value: Any) -> bool:
    """Whether a spreadsheet would show it as a date from 1970 to 2064."""
    return isinstance(value, int | float) and 25_569 <= value < 60_000


def look_alikes(classes: Iterable[str]) -> tuple[str, str] | None:
    """Two classes that are probably one, spelled in two ways.

    >>> look_alikes(["yes", "no", "Yes."])
    ('yes', 'Yes.')
    """
    first: dict[str, str] = {}
    for name in classes:
        plain = unicodedata.normalize("NFKC", name).casefold().strip().removesuffix(".")
        if first.setdefault(plain, name) != name:
            return first[plain], name
    return None


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())
