"""Kafka Connect's envelope, `{"schema": ..., "payload": ...}`, whose schema must stay true.

A sink reads the payload as the schema declares it, with no check: text in a `double` is 0.0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from operator import contains
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_mil._binning.arrays import Ints
from stream_mil._messages.codec import MAX_MESSAGE_BYTES, BadRecord, ForeignFormat
from stream_mil._messages.connect_types import IN_A_MAP, decimal_scale, why_never_picked
from stream_mil._messages.json.text import read_exact, write_exact
from stream_mil._scheme.plan import FieldPlan, OutputPlan

PAYLOAD = "payload."
UNDECLARABLE = "undeclarable"

_TYPES = {"int": "int32", "float": "double", "str": "string"}
_HOLDS = {"int": ("int32", "int64", "float", "double"), "float": ("double",), "str": ("string",)}
_ROOT_TYPES = (
    "struct",
    "map",
    "int8",
    "int16",
    "int32",
    "int64",
    "float",
    "double",
    "bytes",
    "string",
)
_MOST_SCHEMA_KEYS = 100

Declaration = dict[str, Any]


class ConnectSchema:
    """What an envelope's schema says of its payload, by dotted path.

    `scales` has the scale of each decimal. `ruled_out` says why a field, and all that is inside
    it, must not be picked.
    """

    def __init__(self, text: bytes, root: Declaration) -> None:
        self._text = text
        self.scales: dict[str, int] = {}
        self.ruled_out: dict[str, str] = {}
        for path, declared in _declarations(_around(root), ""):
            name, is_map = declared.get("name"), declared.get("type") == "map"
            if (scale := decimal_scale(name, declared.get("parameters"))) is not None:
                self.scales[path] = scale
            elif why := IN_A_MAP if is_map else why_never_picked(name):
                self.ruled_out[path] = why

    @classmethod
    def in_record(cls, record: Mapping[str, Any]) -> ConnectSchema | None:
        if is_envelope(record) and type(record["schema"]) is dict:
            return _schema_from(write_exact(record["schema"]))
        return None

    def declaring(self, plan: OutputPlan, left: Collection[str]) -> Declaration:
        """The schema of the binned payload, in which the fields of `left` are as they came.

        Raises `NameClash` or `BadRecord` if there can be none.
        """
        members = _Declarer(plan, left).struct(_around(read_exact(self._text)), "")["fields"]
        if [member["field"] for member in members] != ["payload"]:
            raise _undeclarable("a Connect payload of one value, with no room for more fields")
        return {key: value for key, value in members[0].items() if key != "field"}


def is_envelope(record: Mapping[str, Any]) -> bool:
    return record.keys() == {"schema", "payload"}


class Part(NamedTuple):
    """The messages of a batch that have one schema, or none."""

    schema: ConnectSchema | None
    rows: Ints
    bodies: Sequence[bytes | None]


def parts_of(values: Sequence[bytes | None], paths: Collection[str]) -> Iterator[Part]:
    """Take the schemas off a batch, so that each is read once. A body is `{"payload": ...}`.

    A body is None if its message must be read whole to find `paths`.
    """
    has_payload = any(path.partition(".")[0] == "payload" for path in paths)
    if not (has_payload and any(map(contains, filter(None, values), repeat(b'"schema"')))):
        yield Part(None, np.arange(len(values)), values)
        return
    opened = [
        _opened(value) if value and b'"schema"' in value else (b"", value) for value in values
    ]
    rows_of = defaultdict(list)
    for row, (text, _) in enumerate(opened):
        rows_of[text].append(row)
    needs_schema = any(path.partition(".")[0] == "schema" for path in paths)
    others = []
    for text, rows in rows_of.items():
        if schema := _schema_from(text):
            bodies = [None if needs_schema else opened[row][1] for row in rows]
            yield Part(schema, np.array(rows), bodies)
        else:
            others += rows
    if others:
        yield Part(None, np.sort(others), [_unless_nan(values[row]) for row in sorted(others)])


def _unless_nan(value: bytes | None) -> bytes | None:
    """A NaN keeps msgspec from opening an envelope, so this may be one."""
    return None if value and b'"schema"' in value and b"NaN" in value else value


class _Envelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    schema: msgspec.Raw
    payload: msgspec.Raw


_decode_envelope = msgspec.json.Decoder(_Envelope).decode


def _opened(value: bytes) -> tuple[bytes, bytes]:
    """The schema and the body, or nothing and the message."""
    try:
        envelope = _decode_envelope(value) if len(value) <= MAX_MESSAGE_BYTES else None
    except (msgspec.DecodeError, ValueError, RecursionError):
        envelope = None
    if envelope is None:
        return b"", value
    return bytes(envelope.schema), b'{"payload":%b}' % envelope.payload


@lru_cache(maxsize=128)
def _schema_from(text: bytes) -> ConnectSchema | None:
    try:
        root = read_exact(b'{"":%b}' % text)[""]  # As deep as in its message, for the limit
    except BadRecord:
        return None
    is_schema = type(root) is dict and root.get("type") in _ROOT_TYPES
    return ConnectSchema(text, root) if is_schema and len(root) < _MOST_SCHEMA_KEYS else None


def _around(root: Declaration) -> Declaration:
    """The struct of which the payload is a field."""
    return {"type": "struct", "fields": [root | {"field": "payload"}]}


def _members(struct: Declaration) -> list[Any]:
    members = struct.get("fields") if struct.get("type") == "struct" else None
    return members if type(members) is list else []


def _key_of(member: Any) -> str | None:
    key = member.get("field") if type(member) is dict else None
    return key if type(key) is str else None


def _declarations(struct: Declaration, prefix: str) -> Iterator[tuple[str, Declaration]]:
    for member in _members(struct):
        if (key := _key_of(member)) is not None:
            yield prefix + key, member
            yield from _declarations(member, f"{prefix}{key}.")


class _Declarer:
    """Writes the declarations of a plan's outputs in place of those of their sources."""

    def __init__(self, plan: OutputPlan, left: Collection[str]) -> None:
        self._plan, self._left = plan, left

    def struct(self, struct: Declaration, prefix: str) -> Declaration:
        plan, members = self._plan, _members(struct)
        taken = {key for key in map(_key_of, members) if key is not None}
        plan.refuse_added([prefix + key for key in taken])
        new: list[Any] = []
        for member in members:
            key = _key_of(member)
            path = f"{prefix}{key}"
            if key is None:
                new.append(member)
            elif path in plan.parents and member.get("type") == "struct":
                new.append(self.struct(member, f"{path}."))
            elif path in plan.parents and member.get("type") == "map":
                new.append(self._map(member, f"{path}."))
            elif (field := plan.fields.get(path)) and path not in self._left:
                new += self._outputs(field, member, taken)
            else:
                new.append(member)
        return struct if new == members else _without_default(struct) | {"fields": new}

    def _outputs(self, field: FieldPlan, source: Declaration, taken: set[str]) -> list[Any]:
        plan = self._plan
        # A field that is added is optional, so that readers of the old schema can go on.
        optional = plan.keeps_source or plan.onehot or _may_be_absent(source)
        outputs = [
            {"type": _TYPES[one.type], "optional": optional or one.nullable, "field": one.name}
            for one in plan.columns(field, source["field"], taken)
        ]
        return [source, *outputs] if plan.keeps_source else outputs

    def _map(self, declared: Declaration, prefix: str) -> Declaration:
        """A map has one type for all its values, so it holds only bins of that type."""
        values = declared.get("values")
        holds = _HOLDS[self._plan.type]
        if type(values) is dict and values.get("type") in holds and "name" not in values:
            values = _without_default(values) | {"optional": True}
            return _without_default(declared) | {"values": values}
        raise _undeclarable(f"the Connect map {prefix[:-1]!r}, whose values cannot hold the bins")


def _undeclarable(what: str) -> BadRecord:
    cure = "give 'stream-mil refit' --drop-fields, or another --encode or --suffix"
    return BadRecord(
        UNDECLARABLE, f"The record has {what}.", ForeignFormat(f"have {what}; {cure}.")
    )


def _may_be_absent(declared: Declaration) -> bool:
    return declared.get("optional") is True or "default" in declared


def _without_default(declared: Declaration) -> Declaration:
    """A default is a raw value, which a sink would read in place of a missing bin."""
    if "default" not in declared:
        return declared
    return {key: value for key, value in declared.items() if key != "default"} | {"optional": True}
