"""Which columns of a file the user means, and which to bin when they name none."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from stream_mil._files.columns.column import Column, Text
from stream_mil._files.detect.numerals import Numerals, either_number
from stream_mil._messages.change_event import ChangeEvent
from stream_mil._messages.picking import A_DATE, AN_ID, NO_VALUES, NOT_NUMERIC, reason_in_groups
from stream_mil._refit.batch import refuse_too_many
from stream_mil._scheme.groups import Groups
from stream_mil._scheme.values import MISSING_WORDS, as_number

LEADING_ZEROS = "written with leading zeros"

_VALUES_JUDGED = 1000
_UNNAMED_FIRST = "column_1"
_DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|day)$")
_COUNTER_NAME = re.compile(r"(?i)(record|row|no|nr|#)?\.?")
_NOT_A_QUANTITY = re.compile(r"0\d+|\d{19,}")
_CLOCK = re.compile(r"\d\d([0-5]\d){0,2}")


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

    `reasons` says why each field should be left alone, and is None for one that should not. Judged
    `again`, as when a new group has come, a field that was left may be picked after all.
    """

    def __init__(self) -> None:
        self.reasons: dict[str, str | None] = {}
        self.judged: set[str] = set()
        self.never_numbers: set[str] = set()

    def meet(self, names: Iterable[str]) -> None:
        """Keep the fields in the order of the files."""
        for name in names:
            self.reasons.setdefault(name, NO_VALUES)

    def decide(self, name: str, reason_to_leave: str | None) -> None:
        if name not in self.judged or reason_to_leave is None:
            self.reasons[name] = reason_to_leave
        if reason_to_leave != NO_VALUES:
            self.judged.add(name)
        refuse_too_many(self.reasons)

    def judge(
        self,
        columns: Mapping[str, Column],
        numerals: Numerals,
        groups: Groups | None,
        event: ChangeEvent | None,
        *,
        again: bool,
    ) -> None:
        """The columns of a table. Text counts as numbers, unless the file declares its types."""
        found = {}
        for name, column in columns.items():
            is_twin = event and not event.is_after(name) and event.twin(name) in columns
            if self._is_open(name, again) and not is_twin:
                found[name] = _reason(name, column, None if column.is_typed else numerals, groups)
                is_declared = column.is_typed or (isinstance(column, Text) and column.nominal)
                if is_declared and found[name] == NOT_NUMERIC and not _has_number(column):
                    self.never_numbers.add(name)
        for name, why in (event.judged(found, {}) if event else found).items():
            self.decide(name, why)

    def adopt(
        self, reasons: Mapping[str, str | None], columns: Mapping[str, Column], *, again: bool
    ) -> None:
        """What a sample of messages says. `columns` has the values of the fields that are new."""
        for name, why in reasons.items():
            if self._is_open(name, again):
                is_day = why is None and name in columns and is_date(name, columns[name].values())
                self.decide(name, A_DATE if is_day else why)
        self.judged.update(columns.keys() - reasons.keys())  # Such as the parts of a decimal

    def _is_open(self, name: str, again: bool) -> bool:
        is_left = self.reasons.get(name) is not None and name not in self.never_numbers
        return name not in self.judged or (again and is_left)


def _reason(
    name: str, column: Column, numerals: Numerals | None, groups: Groups | None
) -> str | None:
    if isinstance(column, Text) and column.nominal:
        return NOT_NUMERIC
    cells = column.values()
    parts: Iterable[Iterable[Any]] = [cells]
    if groups and len(cells):
        parts = (map(cells.__getitem__, rows.tolist()) for _, rows in groups.rows())
    by_group = [
        list(islice((cell for cell in part if not _is_missing(cell, numerals)), _VALUES_JUDGED))
        for part in parts
    ]
    if numerals:
        written = [cell.strip() for part in by_group for cell in part if isinstance(cell, str)]
        if any(map(_NOT_A_QUANTITY.fullmatch, written)) and all(map(str.isdigit, written)):
            return LEADING_ZEROS if all(map(_CLOCK.fullmatch, written)) else AN_ID
        if sum(cell.startswith("(") for cell in written) == sum(map(len, by_group)) > 0:
            return NOT_NUMERIC  # As years and area codes are written, and few amounts
        unit = numerals.usual_unit(written) or ""
        by_group = [[_number(cell, unit, numerals) for cell in part] for part in by_group]
    values = [value for part in by_group for value in part]
    reason = reason_in_groups("" if name == _UNNAMED_FIRST else name, by_group)
    if reason is None and is_date(name, values):
        return A_DATE
    if reason == NOT_NUMERIC and numerals:
        words = [value for value in values if isinstance(value, str)]
        if len(words) <= len(values) / 2 and any(type(value) is float for value in values):
            return f"numbers and text such as {words[0][:20]!r}" if words else reason
    return reason


def counts_rows(heading: str, column: Column) -> bool:
    """Whether a column is unnamed or named as a counter, and goes up by one from row to row."""
    if not _COUNTER_NAME.fullmatch(heading.strip()):
        return False
    cells = column.texts()[:_VALUES_JUDGED]
    first = int(cells[0]) if len(cells) > 2 and re.fullmatch("[0-9]{1,18}", cells[0]) else None
    return first is not None and all(cell == str(at) for at, cell in enumerate(cells, first))


def _has_number(column: Column) -> bool:
    return any(value is not None and as_number(value) is not None for value in column.values())


def _is_missing(value: Any, numerals: Numerals | None) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in MISSING_WORDS or bool(
            numerals and numerals.is_missing(value)
        )
    return value is None or value != value


def _number(value: Any, unit: str, numerals: Numerals) -> Any:
    if isinstance(value, str):
        return either_number(value) if numerals.is_quantity(value, unit) else value
    number = as_number(value)
    return value if number is None else number


def is_date(name: str, values: Sequence[Any]) -> bool:
    """Whether it is named so, and a spreadsheet would show it as dates from 1970 to 2064."""
    return bool(_DATE_NAME.search(name)) and all(
        value is None or (isinstance(value, int | float) and 25_569 <= value < 60_000)
        for value in values
    )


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
