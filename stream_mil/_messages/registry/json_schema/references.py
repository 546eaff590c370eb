"""Following `$ref` within a JSON Schema and those that it refers to. Nothing is ever fetched."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote

from stream_mil._messages.registry.writer_schema import Document, UnreadableSchema

COMBINERS = ("allOf", "anyOf", "oneOf")

_VALUES = ("const", "enum", "default", "examples")  # A "$ref" in these is data.
_BY_NAME = ("properties", "patternProperties", "definitions", "$defs", "dependentSchemas")


class References:
    """`root` is the schema. A part of another document comes with its `$ref`s as `root` needs.

    Each object of the documents is passed through `amend`.
    """

    def __init__(self, document: Document, amend: Callable[[Any], Any] | None = None) -> None:
        self.root = json.loads(document.text, object_hook=amend)
        self.others = {
            one.name: json.loads(one.document.text, object_hook=amend)
            for one in document.all_references()
        }

    def document_at(self, uri: str) -> Any:
        """A reference's name may be relative, where `uri` has been made absolute."""
        names = [name for name in self.others if f"/{uri}".endswith(f"/{name.lstrip('./')}")]
        if names:
            return self.others[max(names, key=len)]
        for schema in [self.root, *self.others.values()]:
            if isinstance(schema, dict) and schema.get("$id", schema.get("id")) == uri:
                return schema
        raise UnreadableSchema(f"it refers to {uri!r}, which is not among its references")

    def target(self, ref: str) -> Any:
        uri, _, fragment = ref.partition("#")
        found = self.document_at(uri) if uri else self.root
        if fragment.startswith("/"):
            for step in unquote(fragment).split("/")[1:]:
                key = step.replace("~1", "/").replace("~0", "~")
                found = found[int(key) if isinstance(found, list) else key]
        elif fragment:
            named = (one for one in _objects(found) if _has_anchor(one, fragment))
            found = next(named, None)
        if isinstance(found, dict):  # A copy must not claim the name of its original.
            own = ("$id", "id", "$anchor", "$schema", "definitions", "$defs")
            found = {key: value for key, value in found.items() if key not in own}
        return rebased(found, uri)

    def facets(self, schema: Any, seen: frozenset[str] = frozenset()) -> Iterator[dict[str, Any]]:
        """All the schemas that may speak of one value."""
        if not isinstance(schema, dict):
            return
        yield schema
        if (ref := schema.get("$ref")) and ref not in seen:
            yield from self.facets(self.target(ref), seen | {ref})
        inner = [one for key in COMBINERS for one in schema.get(key, ())]
        for one in [*inner, schema.get("then"), schema.get("else")]:
            yield from self.facets(one, seen)

    def facets_at(self, path: str) -> list[dict[str, Any]]:
        found = list(self.facets(self.root))
        for name in path.split("."):
            found = [f for one in found for f in self.facets(one.get("properties", {}).get(name))]
        return found


def rebased(schema: Any, uri: str, has_names: bool = False) -> Any:
    """A copy whose own `$ref`s point into the document at `uri`."""
    if isinstance(schema, list):
        return [rebased(one, uri) for one in schema]
    if not isinstance(schema, dict):
        return schema
    if has_names:
        return {name: rebased(one, uri) for name, one in schema.items()}
    copy = {k: v if k in _VALUES else rebased(v, uri, k in _BY_NAME) for k, v in schema.items()}
    if str(copy.get("$ref")).startswith("#"):
        copy["$ref"] = uri + copy["$ref"]
    return copy


def _objects(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for one in value.values() if isinstance(value, dict) else value:
            yield from _objects(one)


def _has_anchor(schema: dict[str, Any], name: str) -> bool:
    return schema.get("$anchor") == name or f"#{name}" in (schema.get("$id"), schema.get("id"))
