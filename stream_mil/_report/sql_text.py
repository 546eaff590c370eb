"""Names and values as SQL text that every engine reads in the same way."""

from __future__ import annotations

import math
from fractions import Fraction

from stream_mil._errors import SchemeError

# SQLite's parser gives up precision below about 1e-290, so smaller numbers are scaled.
_TINY = 2.0**-900
_SCALE = 2.0**-600
# It also rounds twice, so digits that lie nearly halfway between two floats can go either way.
_SAFE_SHARE_OF_GAP = Fraction(49, 100)


def identifier(name: object) -> str:
    """
    >>> print(identifier('a"; --'))
    "a""; --"
    """
    text = str(name)
    if not text or any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in text):
        raise SchemeError(f"SQL cannot have the name {text!r:.80}; rename it and fit again.")
    return '"{}"'.format(text.replace('"', '""'))


def literal(value: str | int | float | None) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return "'{}'".format(value.replace("'", "''"))
    return double(value) if isinstance(value, float) else str(value)


def double(number: float) -> str:
    """Exactly this float64. It has an exponent, as without one it would be a DECIMAL.

    >>> double(0.14), double(688.805453)
    ('0.14e0', '6.88805453000000057e+02')
    """
    if 0 < abs(number) < _TINY:
        return f"({double(number / _SCALE)} * {double(_SCALE)})"
    shortest = repr(number).removesuffix(".0")
    error = Fraction(shortest) - Fraction(number)
    gap = math.ulp(math.nextafter(number, 0))  # The narrower of the two, at a power of two.
    if abs(error) > _SAFE_SHARE_OF_GAP * Fraction(gap):
        return f"{number:.17e}"
    return shortest if "e" in shortest else f"{shortest}e0"
