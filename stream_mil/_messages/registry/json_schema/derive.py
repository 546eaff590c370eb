"""The JSON Schema of the output, from the writer's: whatever fits that, its output fits this."""

from __future__ import annotations

import re
from typing import Any

from stream_mil._messages.registry.json_schema.references import COMBINERS, References
from stream_mil._scheme.plan import OutputPlan, suffix_clash

_BIN_TYPES = {"int": "integer", "float": "number", "str": "string"}
_KEPT_OF_A_FIELD = ("description", "$comment", "deprecated", "connect.index")
_ABOUT_THE_VALUE = ("default", "examples", "const", "enum")
_DEFINITIONS = ("definitions", "$defs")
_ORIGINAL = "stream-mil-input"


def output_schema(references: References, plan: OutputPlan) -> Any:
    for path in sorted(plan.added):
        if references.facets_at(path):
            raise suffix_clash(path)
    root = references.root
    derived = _Deriver(references, plan).object(root, "", frozenset())
    if derived == root:
        return root
    # What pointed at a part that has changed, such as a second use of it, must see it as it was.
    original = {k: v for k, v in root.items() if k not in ("$id", "id", "$schema", *_DEFINITIONS)}
    moved: list[str] = []
    home = "$defs" if "$defs" in root else "definitions"
    derived = _repointed(derived, root, derived, f"#/{home}/{_ORIGINAL}", moved)
    if moved:
        original = _repointed(original, root, None, f"#/{home}/{_ORIGINAL}", moved)
        derived[home] = {**derived.get(home, {}), _ORIGINAL: original}
    return derived


def _repointed(part: Any, before: Any, after: Any, base: str, moved: list[str]) -> Any:
    if isinstance(part, list):
        return [_repointed(one, before, after, base, moved) for one in part]
    if not isinstance(part, dict):
        return part
    copy = {key: _repointed(value, before, after, base, moved) for key, value in part.items()}
    ref = part.get("$ref")
    if isinstance(ref, str) and (ref == "#" or ref.startswith("#/")):
        steps = ref.split("/")[1:]
        if not set(steps[:1]) & set(_DEFINITIONS) and _at(before, steps) != _at(after, steps):
            moved.append(ref)
            copy["$ref"] = base + ref[1:]
    return copy


def _at(schema: Any, steps: list[str]) -> Any:
    """What cannot be followed equals nothing."""
    for step in steps:
        if not (isinstance(schema, dict) and step in schema):
            return object()
        schema = schema[step]
    return schema


class _Deriver:
    """A `$ref` on the way to a binned field is replaced by a copy, so other uses are unchanged."""

    def __init__(self, references: References, plan: OutputPlan) -> None:
        self._references, self._plan = references, plan
        self._paths = sorted(path for path in plan.fields if isinstance(path, str))

    def object(self, schema: Any, prefix: str, seen: frozenset[str]) -> Any:
        if not isinstance(schema, dict):
            return schema
        out = dict(schema)
        self._properties(out, prefix)
        for key in COMBINERS:
            if key in schema:
                out[key] = [self.object(one, prefix, seen) for one in schema[key]]
        if self._may_overlap(schema, out):
            out.setdefault("anyOf", out.pop("oneOf"))
        self._conditions(out, prefix, seen)
        if (ref := schema.get("$ref")) and ref not in seen:
            target = self._references.target(ref)
            if (derived := self.object(target, prefix, seen | {ref})) != target:
                del out["$ref"]
                alone = not out.keys() & {*derived, "additionalProperties"} - {
                    "title",
                    "description",
                }
                out = (
                    {**derived, **out}
                    if alone
                    else {**out, "allOf": [*out.get("allOf", ()), derived]}
                )
        if out != schema:
            self._loosen(out)
        return out

    def _may_overlap(self, schema: dict[str, Any], out: dict[str, Any]) -> bool:
        """Branches that their numbers told apart may now both match."""
        branches = schema.get("oneOf", ())
        objects = [one for one in branches if isinstance(one, dict) and one.get("type") != "null"]
        return len(objects) > 1 and out["oneOf"] != branches

    def _loosen(self, out: dict[str, Any]) -> None:
        for key in _ABOUT_THE_VALUE:
            if out.get(key) is not None:
                del out[key]
        if self._plan.keeps_source:
            out.pop("maxProperties", None)
            out.pop("propertyNames", None)

    def _conditions(self, out: dict[str, Any], prefix: str, seen: frozenset[str]) -> None:
        for key in "then", "else":
            if key in out:
                out[key] = self.object(out[key], prefix, seen)
        for key in "dependencies", "dependentSchemas":
            if key in out:
                out[key] = {name: self.object(one, prefix, seen) for name, one in out[key].items()}
        for key, dependent in ("if", ("then", "else")), ("not", ()):
            if key not in out or (test := self.object(out[key], prefix, seen)) == out[key]:
                continue
            out[key] = test
            # A test of a number cannot be made on its bin.
            for dropped in () if self._plan.keeps_source else (key, *dependent):
                out.pop(dropped, None)

    def _properties(self, out: dict[str, Any], prefix: str) -> None:
        plan, properties = self._plan, dict(out.get("properties", {}))
        rests = [path[len(prefix) :] for path in self._paths if path.startswith(prefix)]
        # A key may itself have a dot, so each start of a path may be one.
        names = {rest[: dot.start()] for rest in rests for dot in re.finditer(r"\.|$", rest)}
        for name in sorted(names):
            source = self._governing(out, name, properties)
            if source is None:
                continue
            if prefix + name in plan.fields:
                key = str(plan.output_name(name))
                properties[key] = self._bin(source, len(properties))
            elif (inner := self.object(source, f"{prefix}{name}.", frozenset())) != source:
                key, properties[name] = name, inner
            else:
                continue
            # A pattern applies beside `properties`, so it must allow the bin too.
            for pattern, own in out.get("patternProperties", {}).items():
                if re.search(pattern, key):
                    widened = {pattern: {"anyOf": [own, properties[key]]}}
                    out["patternProperties"] = {**out["patternProperties"], **widened}
        if properties:
            out["properties"] = properties

    def _governing(self, schema: dict[str, Any], name: str, properties: dict[str, Any]) -> Any:
        """What the schema says of a key. None if it allows anything there, or nothing."""
        if name in properties:
            return properties[name] or ({} if properties[name] is not False else None)
        if "." in name and name.partition(".")[0] in properties:
            return None
        patterns = schema.get("patternProperties", {})
        found = [own for pattern, own in patterns.items() if re.search(pattern, name)]
        others = [schema.get("additionalProperties"), schema.get("unevaluatedProperties")]
        return next((one for one in found or others if one and isinstance(one, dict)), None)

    def _bin(self, source: Any, place: int) -> dict[str, Any]:
        plan, declared = self._plan, source if isinstance(source, dict) else {}
        kinds = [{"type": _BIN_TYPES[plan.type]}]
        if plan.nullable or plan.keeps_source or plan.by:
            kinds.insert(0, {"type": "null"})
        if plan.keeps_source:
            # Connect orders its fields by this index.
            index = {"connect.index": place} if "connect.index" in declared else {}
            return {**index, "oneOf": kinds}
        kept = {key: declared[key] for key in _KEPT_OF_A_FIELD if key in declared}
        if plan.by and not self._is_only_numbers(source):
            return {**kept, "anyOf": [*kinds, source]}  # Some groups may pass through.
        return {**kept, **({"oneOf": kinds} if len(kinds) > 1 else kinds[0])}

    def _is_only_numbers(self, source: Any) -> bool:
        kinds: set[str] = set()
        for facet in self._references.facets(source):
            own = facet.get("type", ())
            kinds.update([own] if isinstance(own, str) else own)
        return bool(kinds) and kinds <= {"null", "integer", "number"}
