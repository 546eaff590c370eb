"""The ways in which JSON holds one number: bare, in quotes, as a decimal's bytes, or wrapped."""

from __future__ import annotations

import base64
import math
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._messages.codec import NOT_A_NUMBER, BadRecord
from stream_mil._messages.json.text import Digits, read_record
from stream_mil._scheme.values import as_number, parse_number

# The scale of the decimal at a path, if a schema declares one there
Scales = Callable[[str], int | None]
NO_SCALES: Scales = dict[str, int]().get

_LONGEST_DECIMAL = 2000  # In base64. A float has 309 digits at most.
_MONGO_NUMBERS = frozenset({"$numberDecimal", "$numberDouble", "$numberInt", "$numberLong"})
_MONGO_PAIRS = ({"$binary", "$type"}, {"$regex", "$options"}, {"$code", "$scope"})
_KINDS = {str: "text", bool: "true or false", list: "an array", dict: "an object"}

_as_array = msgspec.json.Encoder(enc_hook=lambda absent: None).encode
_decode_floats = msgspec.json.Decoder(list[float | None]).decode


def number_of(value: Any, scale: int | None = None) -> float | None:
    """The number that a value stands for: NaN if it is missing, None if it is no number.

    With a `scale`, text is the base64 of a decimal's unscaled value, as Kafka Connect writes it.

    >>> [number_of(v) for v in ("12.5", {"$numberLong": "7"}, {"scale": 4, "value": "Dhs="})]
    [12.5, 7.0, 0.3611]
    >>> number_of("Ej4=", scale=2)
    46.7
    """
    kind = type(value)
    if kind is Digits:
        return float(value)
    if kind is not dict and (kind is not str or scale is None):
        return parse_number(value) if kind is str else as_number(value)
    text = _unwrapped(value, scale)
    return None if text is None else parse_number(text)


def digits_of(value: Any, scale: int | None) -> Digits | None:
    """Every digit of a decimal or a wrapped number. None for any other value."""
    text = _unwrapped(value, scale)
    if text is None or not math.isfinite(parse_number(text) or 0):
        return None
    with suppress(ArithmeticError):
        number = Decimal(text)
        return Digits(f"{number:f}" if abs(number.adjusted()) < 400 else number)
    return None


def not_a_number(name: str, value: Any) -> BadRecord:
    # The value itself stays out of the logs, as it may be personal.
    return BadRecord(NOT_A_NUMBER, f"The field {name!r} holds {_KINDS[type(value)]}.")


def is_wrapper(value: dict[str, Any]) -> bool:
    """Whether an object is one value, such as a decimal or MongoDB's `$date`, and has no fields."""
    if len(value) == 1:
        return next(iter(value)).startswith("$")
    return len(value) == 2 and (value.keys() in _MONGO_PAIRS or _unwrapped(value, None) is not None)


def values_in(raws: Sequence[Any]) -> list[Any]:
    """The values of some `msgspec.Raw`, with None for `UNSET`."""
    array = _as_array(raws)
    try:
        values: list[Any] = msgspec.json.decode(array)
    except (msgspec.DecodeError, ValueError):  # Such as 1e999
        values = [read_record(b'{"":%b}' % _as_array(raw))[""] for raw in raws]
    return values


def numbers_in(raws: Sequence[Any], scale: int | None) -> tuple[Floats, list[int]]:
    """`number_of` for each of some `msgspec.Raw`, and the positions of those that hold none."""
    array = _as_array(raws)
    with suppress(msgspec.DecodeError):
        floats = _decode_floats(array if scale is not None else array.replace(b'"', b""))
        if len(floats) == len(raws):  # Without its quotes, "1,5" is two numbers.
            numbers = np.empty(len(raws))
            try:  # Faster than numpy
                struct.pack_into(f"{len(raws)}d", numbers.data, 0, *floats)
            except struct.error:  # Raised for a null
                numbers[:] = floats
            return numbers, []
    found = [v if type(v) is float else number_of(v, scale) for v in values_in(raws)]
    return np.array(found, np.float64), [at for at, number in enumerate(found) if number is None]


def _unwrapped(value: Any, scale: int | None) -> str | None:
    """The numeral in a wrapper or in a decimal's bytes."""
    if type(value) is not dict:
        return _decimal(value, scale) if type(value) is str and scale is not None else None
    if len(value) == 1:
        [(key, inner)] = value.items()
        return str(inner) if key in _MONGO_NUMBERS else None
    if value.keys() != {"scale", "value"} or type(value["value"]) is not str:
        return None
    own = str(value["scale"])  # Debezium's decimal that carries its own scale
    is_whole = type(value["scale"]) in (int, Digits) and own.removeprefix("-").isdigit()
    return _decimal(value["value"], int(own)) if is_whole and len(own) < 10 else None


def _decimal(text: str, scale: int) -> str | None:
    if len(text) > _LONGEST_DECIMAL:
        return None
    try:
        unscaled = base64.b64decode(text, validate=True)
    except ValueError:
        return None
    return f"{int.from_bytes(unscaled, signed=True)}e{-scale}" if unscaled else ""
