"""The cells of one column, in the form that their file gave them."""

from __future__ import annotations

import json
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, Literal, Self

import numpy as np

from stream_mil._binning.arrays import Ints
from stream_mil._messages.json.text import Digits, write_exact
from stream_mil._scheme.values import MISSING_WORDS

# A "long" is a whole number that fits 64 bits, but not a float.
Kind = Literal["int", "long", "float", "bool", "datetime", "text"]

JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")

_BARE_POINT = re.compile(r"^(-?)\.")
_SURE_DIGITS = 15


class Column(ABC):
    """The cells of one column of a chunk, which a writer can have as values or as text."""

    @property
    def is_typed(self) -> bool:
        """Whether the file declares the column's type, so that text is never a number."""
        return False

    @property
    def is_numeric(self) -> bool:
        """Whether that type is a number's. Only then can `numbers` be called."""
        return False

    @property
    def is_narrow(self) -> bool:
        """Whether the numbers are 32-bit floats."""
        return False

    def numbers(self) -> Any:
        return np.array(self.values(), dtype=np.float32 if self.is_narrow else np.float64)

    @abstractmethod
    def values(self) -> Sequence[Any]:
        """Python values, with None for an empty cell."""

    def texts(self) -> Sequence[str]:
        return list(map(text_of, self.values()))

    def typed(self) -> Sequence[Any]:
        """The values of a column that is known to hold no text."""
        return self.values()

    def kinds(self) -> set[Kind]:
        return {kind_of(value) for value in self.values() if value is not None}

    def take(self, rows: Sequence[int]) -> Column:
        values = self.values()
        return Values([values[row] for row in rows])


@dataclass(frozen=True)
class Values(Column):
    """Cells that have types of their own, as in a workbook or JSON."""

    items: Sequence[Any]

    def values(self) -> Sequence[Any]:
        return self.items


@dataclass(frozen=True)
class Declared(Values):
    """Cells of a type that their file declares. `bits` is the size of a number, and else 0."""

    bits: int = 0

    @property
    def is_typed(self) -> bool:
        return True

    @property
    def is_numeric(self) -> bool:
        return self.bits > 0

    @property
    def is_narrow(self) -> bool:
        return self.bits == 32

    def take(self, rows: Sequence[int]) -> Self:
        return replace(self, items=[self.items[row] for row in rows])


@dataclass(frozen=True)
class PartlyBinned(Values):
    """Bins, but for the `passing` cells, which their group leaves as they came."""

    passing: Sequence[bool] = ()


@dataclass(frozen=True)
class Text(Column):
    """Cells of a text file. With `nominal`, the file says that they are not numbers."""

    cells: Sequence[str]
    nominal: bool = False

    def values(self) -> Sequence[str | None]:
        return [cell or None for cell in self.cells]

    def texts(self) -> Sequence[str]:
        return self.cells

    def typed(self) -> Sequence[Digits | None]:
        return list(map(_digits, self.cells))

    def kinds(self) -> set[Kind]:
        if self.nominal:
            return {"text"}
        kinds: set[Kind] = set()
        for digits in filter(None, map(_digits, set(self.cells))):
            kinds.add(kind_of(digits))
            if "text" in kinds:
                break
        return kinds

    def take(self, rows: Sequence[int]) -> Self:
        return replace(self, cells=[self.cells[row] for row in rows])


@dataclass(frozen=True)
class Binned(Column):
    """Each row's place among the few outputs of a feature.

    `categories` lists the outputs in order, for a format that declares them.
    """

    outputs: Sequence[Any]
    slots: Ints
    categories: Sequence[Any] = ()

    def values(self) -> Sequence[Any]:
        return self._spread(self.outputs)

    def texts(self) -> Sequence[str]:
        return self._spread(list(map(text_of, self.outputs)))

    def kinds(self) -> set[Kind]:
        return Values(self.outputs).kinds()

    def _spread(self, outputs: Sequence[Any]) -> list[Any]:
        spread: list[Any] = np.array(outputs, dtype=object).take(self.slots).tolist()
        return spread


def stored_as(column: Column, kind: Kind) -> Sequence[Any]:
    """The values for a format that stores the whole column as one type."""
    convert: Any = {"int": int, "long": int, "float": float, "text": _utf8}.get(kind)
    values = column.values() if kind == "text" else column.typed()
    return [None if value is None else convert(value) for value in values] if convert else values


def text_of(value: Any) -> str:
    if value is None or isinstance(value, str):
        return str(value or "")
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, dict | list):
        return write_exact({"": jsonable(value)}).decode()[len('{"":') : -1]
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        return value.date().isoformat()  # A workbook holds a date as its midnight.
    return value.hex() if isinstance(value, bytes) else str(value)


def jsonable(value: Any) -> Any:
    """The value in the types that `write_exact` takes."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(jsonable, value))
    return Digits(value) if isinstance(value, Decimal) else text_of(value)


def kind_of(value: Any) -> Kind:
    """A number that would lose a digit in 64 bits counts as text."""
    if isinstance(value, bool):
        return "bool"
    if isinstance(value, float):
        return "float"
    if isinstance(value, date):
        return "datetime" if isinstance(value, datetime) and not value.tzinfo else "text"
    if not isinstance(value, Digits | Decimal | int):
        return "text"
    digits = str(value)
    if not (parts := JSON_NUMBER.fullmatch(digits)):
        return "float" if digits in ("NaN", "Infinity", "-Infinity") else "text"
    if not (parts[2] or parts[3]):
        if len(parts[1]) <= _SURE_DIGITS:
            return "int"
        return "long" if len(parts[1]) < 20 and abs(int(digits)) < 2**63 else "text"
    if len(digits) <= _SURE_DIGITS and not parts[3]:
        return "float"
    sane = len(parts[3] or "") < 6
    return "float" if sane and Decimal(digits) == Decimal(repr(float(digits))) else "text"


def _utf8(value: Any) -> str:
    text = text_of(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _digits(cell: str) -> Digits | None:
    word = cell.strip()
    return None if word.lower() in MISSING_WORDS else Digits(_BARE_POINT.sub(r"\g<1>0.", word))
