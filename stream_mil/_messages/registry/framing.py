"""Where a message names its schema: in a prefix, or in a header."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple
from uuid import UUID

from stream_mil._messages.codec import BadRecord, Headers

VALUE_HEADER, KEY_HEADER = "__value_schema_id", "__key_schema_id"
MISFIT = "schema-mismatch"

# A number, or a GUID
SchemaId = int | str

_ID_BYTES, _GUID_BYTES = 5, 17
_MOST_INDEXES = 100


class Frame(NamedTuple):
    """The bytes that name a schema. In a header, Protobuf's message indexes are among them."""

    start: bytes
    in_header: bool

    def schema_id(self) -> SchemaId:
        if self.start[:1] == b"\0" and len(self.start) >= _ID_BYTES:
            return int.from_bytes(self.start[1:_ID_BYTES])
        if self.start[:1] == b"\1" and len(self.start) >= _GUID_BYTES:
            return str(UUID(bytes=self.start[1:_GUID_BYTES]))
        raise BadRecord(MISFIT, f"The header {VALUE_HEADER} holds no schema id.")

    @property
    def after_id(self) -> bytes:
        return self.start[_GUID_BYTES if self.start[0] else _ID_BYTES :]

    def naming(self, id: int, guid: str | None) -> bytes:
        """The start of a frame of the same kind, for another schema."""
        return b"\1" + UUID(guid).bytes if guid and self.start[0] else b"\0" + id.to_bytes(4)


def rows_by_frame(
    values: Sequence[bytes | None], headers: Sequence[Headers | None], name: str = VALUE_HEADER
) -> dict[Frame | None, Sequence[int]]:
    """The rows of each frame, in the order first seen. None has those that name no schema."""
    starts = [value and value[:_ID_BYTES] for value in values]
    named = _header_values(headers, name) if any(headers) else {}
    if not named and starts and starts.count(starts[0]) == len(starts):
        return {_prefix(starts[0]): range(len(starts))}
    prefixes = {start: _prefix(start) for start in set(starts)}
    rows: dict[Frame | None, list[int]] = {}
    for row, start in enumerate(starts):
        frame = Frame(named[row], True) if row in named and start is not None else prefixes[start]
        rows.setdefault(frame, []).append(row)
    return dict(rows)


def rows_by_indexes(bodies: Sequence[bytes]) -> dict[bytes, Sequence[int]]:
    """The rows by the message indexes that they start with, or by nothing if those are broken."""
    if set(map(itemgetter(slice(1)), bodies)) == {b"\0"}:
        return {b"\0": range(len(bodies))}
    rows: dict[bytes, list[int]] = {}
    last = b""
    for row, body in enumerate(bodies):
        if not (last and body.startswith(last)):
            last = body[: read_indexes(body)[1]]
        rows.setdefault(last, []).append(row)
    return dict(rows)


def read_indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """Which message of a .proto file, and how many bytes say so. Nothing if they are broken.

    >>> read_indexes(b"\\0..."), read_indexes(b"\\4\\2\\0..."), read_indexes(b"\\4\\2")
    (((0,), 1), ((1, 0), 3), ((), 0))
    """
    try:
        count, at = read_long(data, 0)
        indexes = []
        for _ in range(count if count <= _MOST_INDEXES else 0):
            index, at = read_long(data, at)
            indexes.append(index)
    except (IndexError, ValueError):
        return (), 0
    return (tuple(indexes) or (0,), at) if len(indexes) == count else ((), 0)


def read_long(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag varint, and where it ends."""
    number = 0
    for shift in range(0, 70, 7):
        byte = data[at]
        at += 1
        number |= (byte & 127) << shift
        if byte < 128:
            number &= 2**64 - 1
            return (number >> 1) ^ -(number & 1), at
    raise ValueError("a varint of over ten bytes")


def _prefix(start: bytes | None) -> Frame | None:
    return Frame(start, False) if start and len(start) == _ID_BYTES and not start[0] else None


def _header_values(headers: Sequence[Headers | None], name: str) -> dict[int, bytes]:
    """If a message has the header twice, the last counts, as it does for Java's clients."""
    return {
        row: value
        for row, own in enumerate(headers)
        if own
        for key, value in own
        if key == name and isinstance(value, bytes)
    }
