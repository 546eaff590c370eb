"""What the fields of a Protobuf message stand for."""

from __future__ import annotations

from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor

from stream_mil._messages.picking import DECLARED_TIME
from stream_mil._messages.registry.binary import AN_ENUM, decimal_number
from stream_mil._scheme.values import parse_number

_NUMBERS = frozenset(
    getattr(FieldDescriptor, f"CPPTYPE_{kind}")
    for kind in ("INT32", "INT64", "UINT32", "UINT64", "DOUBLE", "FLOAT")
)
_WRAPPERS = frozenset(
    f"google.protobuf.{kind}Value"
    for kind in ("Double", "Float", "Int32", "Int64", "UInt32", "UInt64", "Bool", "String", "Bytes")
)
_TEXT_DECIMAL = "google.type.Decimal"
# Their numbers are parts of one value.
_WHOLES = {
    "google.protobuf.Timestamp": DECLARED_TIME,
    "google.protobuf.Duration": "a duration",
    "google.type.Date": DECLARED_TIME,
    "google.type.DateTime": DECLARED_TIME,
    "google.type.TimeOfDay": DECLARED_TIME,
    "google.type.Money": "money in parts",
    "google.type.Fraction": "a fraction in parts",
}


def is_repeated(field: Any) -> bool:
    if hasattr(field, "is_repeated"):  # It replaced `label` in protobuf 7.
        return bool(field.is_repeated)
    return bool(field.label == field.LABEL_REPEATED)


def is_plain_number(field: Any) -> bool:
    return field.cpp_type in _NUMBERS and not is_repeated(field)


def unwrapped(field: Any) -> Any:
    """The field that holds the value: itself, or the one inside a wrapper such as DoubleValue."""
    inner = field.message_type
    wraps = inner and inner.full_name in _WRAPPERS and not is_repeated(field)
    return inner.fields_by_name["value"] if wraps else field


def is_text(field: Any) -> bool:
    return bool(unwrapped(field).type == FieldDescriptor.TYPE_STRING)


def can_be_binned(field: Any) -> bool:
    """Whether it can hold a number, perhaps in quotes."""
    field = unwrapped(field)
    fits = is_text(field) or field.cpp_type in _NUMBERS or _is_decimal(field.message_type)
    return fits and not is_repeated(field)


def is_object(field: Any) -> bool:
    """Whether paths lead into it."""
    inner = field.message_type
    if inner is None or is_repeated(field):
        return False
    return not (inner.full_name in _WRAPPERS or inner.full_name in _WHOLES or _is_decimal(inner))


def value_of(field: Any, held: Any) -> Any:
    """What a field that is present holds, as JSON would have it. Repeated ones are empty lists."""
    if is_repeated(field):
        return []
    if inner := field.message_type:
        if inner.full_name in _WRAPPERS:
            return value_of(unwrapped(field), held.value)
        if inner.full_name == _TEXT_DECIMAL:
            number = parse_number(held.value or "0")
            return held.value if number is None else number
        if _is_decimal(inner):
            return decimal_number(held.value, held.scale)
        return held.SerializePartialToString()
    if field.enum_type:
        known = field.enum_type.values_by_number.get(held)
        return known.name if known else f"number {held}"
    return float(str(np.float32(held))) if field.type == FieldDescriptor.TYPE_FLOAT else held


def record_of(message: Any, ruled_out: dict[str, str], prefix: str = "") -> dict[str, Any]:
    """A field without presence is never missing: it is 0, or empty."""
    record: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        name = field.name
        if why := _ruled_out(field):
            ruled_out[prefix + name] = why
        if field.has_presence and not message.HasField(name):
            record[name] = None
        elif is_object(field):
            record[name] = record_of(getattr(message, name), ruled_out, f"{prefix}{name}.")
        else:
            record[name] = value_of(field, getattr(message, name))
    return record


def _is_decimal(message: Any) -> bool:
    if message is None:
        return False
    if message.name == "VariableScaleDecimal":  # Debezium's, which each schema declares anew
        kinds = {field.name: field.type for field in message.fields}
        return kinds == {"scale": FieldDescriptor.TYPE_INT32, "value": FieldDescriptor.TYPE_BYTES}
    return message.full_name in (_TEXT_DECIMAL, "confluent.type.Decimal")


def _ruled_out(field: Any) -> str | None:
    if field.message_type:
        return _WHOLES.get(field.message_type.full_name)
    return AN_ENUM if field.enum_type else None
