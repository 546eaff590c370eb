"""What counts as a number, and what counts as missing. Missing is NaN throughout."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable, Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

# `float()` reads these as `as_number` does, unless it overflows.
COMMON_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
MISSING_WORDS = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null", "none"})


def as_number(value: object) -> float | None:
    """A Python value as float64: NaN if it is missing, None if it is not a number.

    A number beyond float64's range is infinite.
    """
    if value is None or type(value).__name__ == "NAType":  # pandas.NA, without importing pandas
        return math.nan
    if isinstance(value, bool) or not isinstance(value, float | int | Decimal | Real):
        return None
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf
    except ValueError:  # A signalling NaN
        return math.nan
    except TypeError:  # numpy's time spans claim to be integers
        return None


def is_missing(value: object) -> bool:
    number = as_number(value)
    return number is not None and math.isnan(number)


def parse_number(text: str) -> float | None:
    """Text as float64: NaN if it stands for a missing value, None if it is not a number."""
    word = text.strip()
    if word.lower() in MISSING_WORDS:
        return math.nan
    if "_" in word or not word.isascii():  # Only Python reads 1_000 as a number.
        return None
    try:
        return float(word)
    except ValueError:
        return None


def leaves(record: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[Hashable, Any]]:
    """Each value of a record, with nested ones named by their dotted path."""
    for key, value in record.items():
        name = sys.intern(f"{prefix}{key}") if prefix else key
        if isinstance(value, dict):
            yield from leaves(value, f"{name}.")
        else:
            yield name, value


def value_at(record: Mapping[Any, Any], path: Hashable) -> Any:
    """The value that a key or a dotted path leads to, or None."""
    if path in record or not isinstance(path, str):
        return record.get(path)
    at = path.find(".")
    while at >= 0:
        inner = record.get(path[:at])
        if isinstance(inner, dict) and (found := value_at(inner, path[at + 1 :])) is not None:
            return found
        at = path.find(".", at + 1)
    return None
