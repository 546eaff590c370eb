"""The Avro schema of the output, from the writer's. It stands alone, with no references."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from stream_mil._messages.registry.avro.types import Type
from stream_mil._scheme.plan import OutputPlan, suffix_clash

BIN_TYPES = {"int": "int", "float": "double", "str": "string"}
# All else that a field declares may be about the number: a default, a unit, a range.
_KEPT_OF_A_FIELD = ("name", "doc", "aliases", "order")

# What is binned inside a record, which is nothing for `()`
_Variant = tuple[Hashable, ...]


def bin_branches(plan: OutputPlan, source: Type) -> list[Type]:
    """The types that stand where a field's bin does. The first gives its default.

    Under `by`, a field that can hold text keeps its branches, for the groups that pass through.
    """
    own = [Type(BIN_TYPES[plan.type], BIN_TYPES[plan.type])]
    if plan.nullable or plan.keeps_source or plan.by:
        own.insert(0, Type("null", "null"))
    others = [branch for branch in source.branches if branch.kind != "null"]
    if plan.keeps_source or not plan.by or all(branch.is_number for branch in others):
        return own
    return own + [branch for branch in others if branch.kind != own[-1].kind]


def output_schema(root: Type, plan: OutputPlan) -> Any:
    variants: defaultdict[str, dict[_Variant, str]] = defaultdict(dict)
    _Deriver(plan, variants).type(root, "", "")  # Which names are needed is known only at the end.
    return _Deriver(plan, variants).type(root, "", "")


class _Deriver:
    """A named type that is binned differently in two places becomes two types.

    The binned one moves to a namespace of its own. Avro matches records by their short names, so
    readers of the input, and of the output's other versions, still take it for the same type.
    """

    def __init__(self, plan: OutputPlan, variants: defaultdict[str, dict[_Variant, str]]) -> None:
        self._plan, self._variants = plan, variants
        self._defined: set[tuple[str, _Variant]] = set()

    def type(self, type: Type, prefix: str | None, namespace: str) -> Any:
        """`prefix` starts the paths of its fields, and is None where no path leads."""
        if type.kind == "union":
            return [self.type(branch, prefix, namespace) for branch in type.parts]
        if type.kind in ("array", "map"):
            key = "items" if type.kind == "array" else "values"
            return {**type.declared, key: self.type(type.parts[0], None, namespace)}
        if not type.name:
            return type.declared
        variant = self._variant(type, prefix)
        name = self._name(type, variant, prefix)
        if namespace and "." not in name and (name, variant) in self._defined:
            name = f"{namespace}.{name}"  # From here, a name without a namespace cannot be spelled.
        if (name, variant) in self._defined:
            return name
        self._defined.add((name, variant))
        own, _, short = name.rpartition(".")
        declared = {**type.declared, "name": short, "namespace": own}
        if not (own or namespace):
            del declared["namespace"]
        if type.kind == "record":
            declared["fields"] = list(self._fields(type, prefix if variant else None, own))
        return declared

    def _name(self, type: Type, variant: _Variant, prefix: str | None) -> str:
        known = self._variants[type.name]
        place = known.setdefault(variant, (prefix or "").replace(".", "_").rstrip("_"))
        if not variant or (() not in known and variant == next(iter(known))):
            return type.name
        namespace, dot, short = type.name.rpartition(".")
        return f"{namespace}{dot}binned{place and '_'}{place}.{short}"

    def _variant(self, type: Type, prefix: str | None) -> _Variant:
        if prefix is None or not type.is_object:
            return ()
        found: list[Hashable] = []
        for name, part in type.fields:
            if prefix + name in self._plan.added:
                raise suffix_clash(prefix + name)
            if prefix + name in self._plan.fields:
                found.append(name)
            elif any(inner := [self._variant(b, self._under(prefix, name)) for b in part.branches]):
                found.append((name, *inner))
        return tuple(found)

    def _under(self, prefix: str | None, name: str) -> str | None:
        leads_on = prefix is not None and prefix + name in self._plan.parents
        return f"{prefix}{name}." if leads_on else None

    def _fields(self, record: Type, prefix: str | None, namespace: str) -> Iterator[Any]:
        plan = self._plan
        for declared, (name, part) in zip(record.declared["fields"], record.fields, strict=True):
            is_binned = prefix is not None and prefix + name in plan.fields
            if not is_binned or plan.keeps_source:
                inner = None if is_binned else self._under(prefix, name)
                kept = {**declared, "type": self.type(part, inner, namespace)}
                if "default" in kept:
                    kept["default"] = self._default(part, kept["default"], inner)
                yield kept
            if is_binned:
                branches = [self.type(one, None, namespace) for one in bin_branches(plan, part)]
                keys = () if plan.keeps_source else _KEPT_OF_A_FIELD
                # With a default, a version that adds or drops the field stays compatible.
                yield {
                    **{key: declared[key] for key in keys if key in declared},
                    "name": plan.output_name(name),
                    "type": branches if len(branches) > 1 else branches[0],
                    "default": self._no_bin(part),
                }

    def _no_bin(self, source: Type) -> Any:
        return {"int": 0, "double": 0.0, "string": "no bin"}.get(
            bin_branches(self._plan, source)[0].kind
        )

    def _default(self, type: Type, value: Any, prefix: str | None) -> Any:
        """A record's default, without the raw numbers of the fields that are now bins."""
        record = next((branch for branch in type.branches if branch.is_object), None)
        if prefix is None or record is None or not isinstance(value, dict):
            return value
        value = dict(value)
        for name, part in record.fields:
            if prefix + name in self._plan.fields:
                value[self._plan.output_name(name)] = self._no_bin(part)
            elif name in value:
                value[name] = self._default(part, value[name], self._under(prefix, name))
        return value
