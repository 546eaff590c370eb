"""Which columns of a file the user means, and which to bin when they name none."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from stream_mil._records.files.columns import Column, Text
from stream_mil._records.files.numerals import Numerals, either_number
from stream_mil._records.files.parquet_column import ParquetColumn
from stream_mil._records.picking import NO_VALUES, NOT_NUMERIC, Picked, reason_to_leave
from stream_mil._refit.batch import refuse_too_many

_VALUES_JUDGED = 1000
_UNNAMED_FIRST = "column_1"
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


class Picker:
    """Judges each field by its first values, however far into the files they come."""

    def __init__(self) -> None:
        self._reasons: dict[str, str | None] = {}
        self.judged: set[str] = set()

    @property
    def picked(self) -> Picked:
        left = {name: why for name, why in self._reasons.items() if why}
        return Picked(tuple(name for name in self._reasons if name not in left), left)

    def decide(self, name: str, reason_to_leave: str | None) -> None:
        self._reasons[name] = reason_to_leave
        if reason_to_leave != NO_VALUES:
            self.judged.add(name)

    def judge(self, columns: Mapping[str, Column], numerals: Numerals | None) -> None:
        """Text counts as numbers only with `numerals`, as it does not where values have types."""
        for name, column in columns.items():
            if name not in self.judged:
                self.decide(name, _reason(name, column, numerals))
        refuse_too_many(self._reasons)


def _reason(name: str, column: Column, numerals: Numerals | None) -> str | None:
    if isinstance(column, Text) and column.nominal:
        return NOT_NUMERIC
    values: list[Any] = [value for value in column.values() if value is not None]
    if numerals and not isinstance(column, ParquetColumn):
        numbers = (_number(value, numerals) for value in values)
        pairs = [pair for pair in zip(values, numbers, strict=True) if pair[1] == pair[1]]
        pairs = pairs[:_VALUES_JUDGED]
        written = [value.strip() for value, _ in pairs if isinstance(value, str)]
        if any(map(_NOT_A_QUANTITY.fullmatch, written)) and all(map(str.isdigit, written)):
            return "an id"
        values = [number for _, number in pairs]
    return reason_to_leave("" if name == _UNNAMED_FIRST else name, values[:_VALUES_JUDGED])


def _number(value: Any, numerals: Numerals) -> Any:
    if not isinstance(value, str):
        return value
    number = math.nan if numerals.is_missing(value) else either_number(value)
    return value if number is None else number


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())
