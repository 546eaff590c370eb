"""An Avro schema as a graph of types, and one value of a type from its bytes."""

from __future__ import annotations

import json
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stream_mil._messages.connect_types import VARIABLE_DECIMAL, decimal_scale, why_never_picked
from stream_mil._messages.picking import DECLARED_TIME
from stream_mil._messages.registry.binary import AN_ENUM, decimal_number
from stream_mil._messages.registry.framing import read_long
from stream_mil._messages.registry.writer_schema import Document, UnreadableSchema

MAX_DEPTH = 200

_SIZES = {"null": 0, "float": 4, "double": 8}
_PRIMITIVES = frozenset({*_SIZES, "boolean", "int", "long", "bytes", "string"})


class TooDeep(ValueError):
    """A value of a recursive type is nested over `MAX_DEPTH` levels."""


@dataclass(eq=False)
class Type:
    """`parts` are the types of a record's fields, a union's branches, or an array's or map's items.

    `declared` is the type as its schema wrote it, and `name` is a named type's full name.
    """

    kind: str
    declared: Any
    name: str = ""
    parts: list[Type] = field(default_factory=list)

    @cached_property
    def attributes(self) -> Mapping[str, Any]:
        return self.declared if isinstance(self.declared, dict) else {}

    @cached_property
    def fields(self) -> list[tuple[str, Type]]:
        names = [one["name"] for one in self.declared["fields"]]
        return list(zip(names, self.parts, strict=True))

    @cached_property
    def branches(self) -> list[Type]:
        return self.parts if self.kind == "union" else [self]

    @cached_property
    def size(self) -> int | None:
        """The length of every value, if any bytes of that length are one."""
        if self.kind == "record":
            self.__dict__["size"] = None  # For a record that holds itself
            sizes = [part.size for part in self.parts]
            return None if None in sizes else sum(filter(None, sizes))
        return int(self.declared["size"]) if self.kind == "fixed" else _SIZES.get(self.kind)

    @cached_property
    def scale(self) -> int | None:
        """That of a decimal, by Avro's declaration or by Connect's."""
        if self.kind in ("bytes", "fixed") and self.attributes.get("logicalType") == "decimal":
            return int(self.attributes.get("scale", 0))
        parameters = self.attributes.get("connect.parameters")
        return decimal_scale(self.connect_name, parameters) if self.kind == "bytes" else None

    @cached_property
    def connect_name(self) -> str:
        return str(self.attributes.get("connect.name", self.name))

    @cached_property
    def is_variable_decimal(self) -> bool:
        return (
            self.kind == "record"
            and self.connect_name == VARIABLE_DECIMAL
            and {name: part.kind for name, part in self.fields}
            == {"scale": "int", "value": "bytes"}
        )

    @cached_property
    def is_number(self) -> bool:
        is_decimal = self.scale is not None or self.is_variable_decimal
        return is_decimal or self.kind in ("int", "long", "float", "double")

    @cached_property
    def is_object(self) -> bool:
        """Whether paths lead into it. The parts of a decimal have none."""
        return self.kind == "record" and not self.is_variable_decimal

    @cached_property
    def ruled_out(self) -> str | None:
        if _is_a_time(self.attributes):
            return DECLARED_TIME
        return AN_ENUM if self.kind == "enum" else why_never_picked(self.connect_name)

    @cached_property
    def fields_ruled_out(self) -> dict[str, str]:
        """Many schemas put `logicalType` on the field, though Avro looks for it on the type."""
        return {
            one["name"]: why
            for one in self.declared["fields"]
            if (why := DECLARED_TIME if _is_a_time(one) else self.ruled_out)
        }


def _is_a_time(declared: Mapping[str, Any]) -> bool:
    return str(declared.get("logicalType")).startswith(("date", "time", "local-time"))


def parse(document: Document) -> Type:
    named: dict[str, Type] = {}
    for reference in document.all_references():
        found = _parse(json.loads(reference.document.text), "", named)
        named.setdefault(reference.name, found)
    root = _parse(json.loads(document.text), "", named)
    if not any(branch.is_object for branch in root.branches):
        raise UnreadableSchema(f"it is Avro's {root.kind}, not a record")
    return root


def _parse(declared: Any, namespace: str, named: dict[str, Type]) -> Type:
    if isinstance(declared, list):
        return Type("union", declared, parts=[_parse(one, namespace, named) for one in declared])
    kind = declared if isinstance(declared, str) else declared["type"]
    if not isinstance(kind, str):
        return _parse(kind, namespace, named)
    if kind in _PRIMITIVES:
        return _checked(Type(kind, declared))
    if kind in ("array", "map") and isinstance(declared, dict):
        items = declared["items" if kind == "array" else "values"]
        return Type(kind, declared, parts=[_parse(items, namespace, named)])
    if kind in ("record", "error", "enum", "fixed") and isinstance(declared, dict):
        name, own = declared["name"], declared.get("namespace", namespace)
        name = f"{own}.{name}" if own and "." not in name else name
        made = named[name] = Type("record" if kind == "error" else kind, declared, name)
        if made.kind == "record":
            inner = name.rpartition(".")[0]
            made.parts = [_parse(one["type"], inner, named) for one in declared["fields"]]
            return made
        return _checked(made)
    if found := named.get(f"{namespace}.{kind}") or named.get(kind):
        return found
    raise UnreadableSchema(f"the type {kind!r} is not defined")


def _checked(made: Type) -> Type:
    """Work out now what could fail, so that reading a value cannot."""
    if (made.size or 0) < 0 or (made.kind == "enum" and not made.declared["symbols"]):
        raise UnreadableSchema(f"the type {made.name!r} can hold no value")
    _ = made.scale
    return made


def read(  # noqa: C901
    type: Type,
    data: bytes,
    at: int,
    depth: int = 0,
    path: str | None = None,
    ruled_out: dict[str, str] | None = None,
) -> tuple[Any, int]:
    """A value as JSON would have it, and where it ends. Arrays and maps come as empty lists.

    Raises `ValueError` or `IndexError` if the bytes are no such value. The end may lie past the
    data's, which the caller must check.
    """
    kind = type.kind
    if ruled_out is not None and path and type.ruled_out:
        ruled_out[path] = type.ruled_out
    if kind == "double":
        return _DOUBLE.unpack(data[at : at + 8].ljust(8))[0], at + 8
    if kind == "float":
        return float(str(np.float32(_FLOAT.unpack(data[at : at + 4].ljust(4))[0]))), at + 4
    if kind == "null":
        return None, at
    if kind == "boolean":
        return (False, True)[data[at]], at + 1
    if depth > MAX_DEPTH:
        raise TooDeep
    if kind == "record":
        record, prefix = {}, f"{path}." if path else ""
        for name, part in type.fields:
            inner = None if ruled_out is None else prefix + name
            record[name], at = read(part, data, at, depth + 1, inner, ruled_out)
        if ruled_out is not None:
            ruled_out |= {prefix + name: why for name, why in type.fields_ruled_out.items()}
        if type.is_variable_decimal:
            return decimal_number(record["value"], record["scale"]), at
        return record, at
    if kind in ("array", "map"):
        return [], skip_blocks(type, data, at, depth)
    number, at = (type.size or 0, at) if kind == "fixed" else read_long(data, at)
    if kind == "long" or (kind == "int" and -(2**31) <= number < 2**31):
        return number, at
    if number < 0 or kind == "int":
        raise ValueError("out of range")
    if kind == "union":
        return read(type.parts[number], data, at, depth, path, ruled_out)
    if kind == "enum":
        return type.declared["symbols"][number], at
    return content(type, data[at : at + number]), at + number


def content(type: Type, raw: bytes) -> Any:
    """What the bytes of a string, a `bytes` or a `fixed` stand for."""
    if type.kind == "string":
        return raw.decode(errors="backslashreplace")
    return raw if type.scale is None else decimal_number(raw, type.scale)


def skip_blocks(type: Type, data: bytes, at: int, depth: int, left: int = 0) -> int:
    """The end of an array or a map, from a place that has `left` items before the next block."""
    item, is_map = type.parts[0], type.kind == "map"
    while True:
        if item.size is not None and not is_map:
            at += left * item.size
        else:
            for _ in range(left):
                at = read(STRING, data, at)[1] if is_map else at
                at = read(item, data, at, depth + 1)[1]
        left, at = read_long(data, at)
        if left == 0:
            return at
        if left < 0:  # The block's length in bytes follows.
            left, at = -left, read_long(data, at)[1]
        if left > len(data) and (item.size != 0 or is_map):
            raise ValueError("more items than bytes")


STRING = Type("string", "string")
_DOUBLE, _FLOAT = struct.Struct("<d"), struct.Struct("<f")
