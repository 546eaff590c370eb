"""One JSON object from bytes, within stated limits, and back with every digit kept."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from stream_mil._messages.codec import MAX_MESSAGE_BYTES, BadRecord
from stream_mil._settings import MAX_FEATURES

MAX_DEPTH = 200
MAX_FIELDS = MAX_FEATURES
FEWEST_BYTES_OVER_MAX_FIELDS = 4 * MAX_FIELDS

SCHEMA_REGISTRY = "schema-registry"
BARE_NAN = re.compile(rb"NaN(?=\s*[],}])")  # As Python's json module writes it

_AT_ONCE = 256  # Messages that are checked as one, and stay in the processor's cache
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NOT_IN_JSON = frozenset({"NaN", "Infinity", "-Infinity"})
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


class Digits(str):
    """A JSON number as it was written."""

    __slots__ = ()


_strict = msgspec.json.Decoder(dict[str, Any])
# As with msgspec, a whole number is an int up to Python's limit on digits.
_lenient = json.JSONDecoder(parse_int=lambda text: int(text) if len(text) <= 4300 else float(text))
_exact = json.JSONDecoder(parse_float=Digits, parse_int=Digits, parse_constant=Digits)


def read_record(value: bytes) -> dict[str, Any]:
    """The object with Python numbers. NaN, Infinity and a byte-order mark are accepted."""
    _refuse_oversized(value)
    try:
        record = _strict.decode(value)
    except (msgspec.DecodeError, ValueError):
        record = _parse(value, _lenient)
    return _within_field_limit(record, len(value))


def read_exact(value: bytes) -> dict[str, Any]:
    """The object with `Digits` for numbers, for `write_exact`."""
    _refuse_oversized(value)
    return _within_field_limit(_parse(value, _exact), len(value))


def write_exact(record: dict[str, Any]) -> bytes:
    """Strict JSON, in which NaN and Infinity become null."""
    text = _text(record)
    try:
        return text.encode()
    except UnicodeEncodeError:  # Half of an emoji, as JavaScript leaves when it cuts a string
        return _LONE_SURROGATE.sub(lambda half: f"\\u{ord(half[0]):04x}", text).encode()


def doubtful_rows(values: Sequence[bytes | None]) -> set[int]:
    """The rows that may break a rule which msgspec does not check in the bytes that it skips."""
    present = list(filter(None, values))
    if all(_are_plain(present[at : at + _AT_ONCE]) for at in range(0, len(present), _AT_ONCE)):
        return set()
    return {row for row, value in enumerate(values) if value and not _is_plain(value)}


def with_null_for_nan(values: Sequence[bytes | None]) -> list[bytes | None]:
    """The same records as strict JSON, or else broken ones: no string may hold a bare tab."""
    return [value and BARE_NAN.sub(b"\tnull", value) for value in values]


def _are_plain(values: Sequence[bytes]) -> bool:
    """`_is_plain` for many at once. It may say no where that would say yes."""
    longest = max(map(len, values))
    if longest >= FEWEST_BYTES_OVER_MAX_FIELDS:
        return False
    joined = b"\n".join(values)
    if longest > 2 * MAX_DEPTH:
        openings = np.flatnonzero(np.frombuffer(joined, np.uint8) | 32 == ord("{"))  # And [
        if (openings[MAX_DEPTH:] - openings[:-MAX_DEPTH] < longest).any():
            return False
    return _is_utf8(joined)


def _is_plain(value: bytes) -> bool:
    # Each field has a colon. Half the limit leaves room for a Connect schema that was taken off.
    may_be_too_wide = (
        len(value) >= FEWEST_BYTES_OVER_MAX_FIELDS and value.count(b":") > MAX_FIELDS / 2
    )
    if may_be_too_wide or len(value) > MAX_MESSAGE_BYTES:
        return False
    if may_be_too_deep(value) and _depth(value) > MAX_DEPTH:
        return False
    return _is_utf8(value)


def _is_utf8(value: bytes) -> bool:
    try:
        return value.isascii() or bool(value.decode())
    except UnicodeDecodeError:
        return False


def _text(value: Any) -> str:
    kind = type(value)
    if kind is Digits:
        return "null" if value in _NOT_IN_JSON else str(value)
    if kind is str:
        return json.encoder.encode_basestring(value)
    if kind is dict:
        return f"{{{','.join([f'{_text(key)}:{_text(item)}' for key, item in value.items()])}}}"
    if kind is list:
        return f"[{','.join(map(_text, value))}]"
    return repr(value) if kind is int or kind is float else json.dumps(value)


def _parse(value: bytes, decoder: json.JSONDecoder) -> dict[str, Any]:
    if value[:1] == b"\0" and len(value) >= 5:
        raise BadRecord(SCHEMA_REGISTRY, "The value starts with a Schema Registry prefix.")
    try:
        if value.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            value = value.decode("utf-16").encode()
            _refuse_oversized(value)
        record = decoder.decode(value.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise BadRecord("not-utf8", f"The value is not UTF-8 at byte {error.start}.") from None
    except json.JSONDecodeError as error:
        fault = f"is not JSON ({error.msg.removesuffix(' at')} at character {error.pos})"
        raise BadRecord("not-json", f"The value {fault if value else 'is empty'}.") from None
    if not isinstance(record, dict):
        raise BadRecord("not-object", "The value is JSON, but not an object.")
    return record


def _refuse_oversized(value: bytes) -> None:
    if len(value) > MAX_MESSAGE_BYTES:
        limit = f"{MAX_MESSAGE_BYTES:,} bytes"
        raise BadRecord("too-large", f"The value is over the limit of {limit}.")
    if may_be_too_deep(value) and _depth(value) > MAX_DEPTH:
        raise BadRecord("too-deep", f"The value is nested over the limit of {MAX_DEPTH} levels.")


def may_be_too_deep(value: bytes) -> bool:
    return len(value) > MAX_DEPTH and value.count(b"{") + value.count(b"[") > MAX_DEPTH


def _depth(value: bytes) -> int:
    """Measured before parsing, as a parser recurses."""
    outside_text = value.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    brackets = np.frombuffer(b"".join(outside_text).translate(None, _NOT_BRACKETS), np.int8)
    # Bit 1 is set in [ and {, and clear in ] and }.
    return int(((brackets & 2) - 1).cumsum(dtype=np.int32).max(initial=0))


def _within_field_limit(record: dict[str, Any], size: int) -> dict[str, Any]:
    if size >= FEWEST_BYTES_OVER_MAX_FIELDS and _fields(record) > MAX_FIELDS:
        raise BadRecord("too-many-fields", f"The value is over the limit of {MAX_FIELDS:,} fields.")
    return record


def _fields(record: dict[str, Any]) -> int:
    return sum(_fields(item) or 1 if type(item) is dict else 1 for item in record.values())
