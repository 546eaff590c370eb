"""An Avro schema as linked types, so that some fields can change while all others stay exact."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stream_mil._files.input.extensions import from_extra

# A list for a union, and else a dict. A named type is one dict wherever it is used.
Type = Any

_INNER = {"array": "items", "map": "values"}
_NAMED = ("record", "error", "enum", "fixed")
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")

PRIMITIVE = {name: {"type": name} for name in _PRIMITIVES}


def linked(schema: Any, named: dict[str, Type] | None = None, space: str = "") -> Type:
    """The schema with each name replaced by its type, and each type's name in full."""
    named = {} if named is None else named
    if isinstance(schema, list):
        return [linked(branch, named, space) for branch in schema]
    if isinstance(schema, str):
        return PRIMITIVE.get(schema) or named.get(f"{space}.{schema}") or named[schema]
    kind, node = schema["type"], dict(schema)
    if kind in _NAMED:
        space = node.pop("namespace", space) or ""
        node["name"] = node["name"] if "." in node["name"] else f"{space}.{node['name']}".strip(".")
        named[node["name"]], space = node, node["name"].rpartition(".")[0]
        if "fields" in node:
            node["fields"] = [
                {**f, "type": linked(f["type"], named, space)} for f in node["fields"]
            ]
    elif kind in ("array", "map"):
        node[_INNER[kind]] = linked(node[_INNER[kind]], named, space)
        if kind == "array" and _takes_no_bytes(node["items"]):  # Ten bytes could fill any memory.
            raise ValueError("its schema has an array of items that hold nothing")
    elif kind not in _PRIMITIVES:
        return linked(kind, named, space)
    return node


def branches(node: Type) -> list[Type]:
    """The types that a value may have, besides null."""
    return [one for one in (node if isinstance(node, list) else [node]) if one["type"] != "null"]


def record_in(node: Type) -> Type | None:
    """The record type that the value has, unless it is null."""
    found = branches(node)
    return found[0] if len(found) == 1 and "fields" in found[0] else None


def written(root: Type, *, raw: bool = False) -> Any:
    """The schema as JSON. A second type of the same name gets a number.

    A `raw` one has the same bytes, but reads values as they are stored and writes them back so. It
    has no logical types, and in a union of several types each is wrapped in a record that names it.
    """
    names: dict[int, str] = {}
    taken: set[str] = set()

    def tagged(branch: Type) -> Any:
        if (tag := _tag(branch)) in taken:
            return tag
        taken.add(tag)
        return {"type": "record", "name": tag, "fields": [{"name": "v", "type": emit(branch)}]}

    def emit(node: Type, space: str = "") -> Any:
        if isinstance(node, list):
            is_tagged = raw and len(branches(node)) > 1
            return [
                tagged(b) if is_tagged and b["type"] != "null" else emit(b, space) for b in node
            ]
        if id(node) in names:
            return names[id(node)]
        kept = ("type", "symbols", "size") if raw else node
        out = {key: node[key] for key in kept if key in node}
        if node["type"] in _NAMED:
            name = node["name"]
            name = (
                f"t{len(names)}" if raw else name if name not in taken else f"{name}_{len(taken)}"
            )
            names[id(node)] = out["name"] = name
            taken.add(name)
            if space and "." not in name:
                out["namespace"] = ""
            space = name.rpartition(".")[0]
        if "fields" in node:
            out["fields"] = [
                {**({"name": field["name"]} if raw else field), "type": emit(field["type"], space)}
                for field in node["fields"]
            ]
        elif inner := _INNER.get(node["type"]):
            out[inner] = emit(node[inner], space)
        return out["type"] if len(out) == 1 else out

    return emit(root)


def untagged(value: Any, node: Type) -> tuple[Type, Any]:
    """The type and the content of a raw value that is not null."""
    found = branches(node)
    if len(found) == 1:
        return found[0], value
    return next(one for one in found if _tag(one) == value[0]), value[1]["v"]


def as_raw(value: Any, branch: Type, node: Type) -> Any:
    """The opposite of `untagged`."""
    return value if value is None or len(branches(node)) == 1 else (_tag(branch), {"v": value})


def plain(value: Any, node: Type) -> Any:
    """A raw value as Python has it, such as a date or a decimal."""
    if value is None:
        return None
    node, value = untagged(value, node)
    if "fields" in node:
        return {f["name"]: plain(value[f["name"]], f["type"]) for f in node["fields"]}
    if node["type"] == "array":
        return [plain(item, node["items"]) for item in value]
    if node["type"] == "map":
        return {key: plain(item, node["values"]) for key, item in value.items()}
    if "logicalType" in node and (convert := _logical_reader(node)):
        with suppress(ValueError, OverflowError):  # Such as a date beyond the year 9999
            return convert(value, node, None)
    return value


def _takes_no_bytes(node: Type) -> bool:
    if not isinstance(node, dict):  # A union, or a name that is still being linked
        return False
    if "fields" in node:
        return all(_takes_no_bytes(field["type"]) for field in node["fields"])
    return node["type"] == "null" or node.get("size") == 0


def _logical_reader(node: Type) -> Callable[..., Any] | None:
    readers: dict[str, Callable[..., Any]] = from_extra("fastavro.read").LOGICAL_READERS
    return readers.get(f"{node['type']}-{node['logicalType']}")


def _tag(branch: Type) -> str:
    return f"u{id(branch)}"
