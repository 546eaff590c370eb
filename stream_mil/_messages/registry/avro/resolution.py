"""Whether one Avro schema can read what another wrote, by the rules of schema resolution."""

from __future__ import annotations

from stream_mil._messages.registry.avro.types import Type

_PROMOTIONS = {
    "int": ("long", "float", "double"),
    "long": ("float", "double"),
    "float": ("double",),
    "string": ("bytes",),
    "bytes": ("string",),
}


def can_read(reader: Type, writer: Type, assumed: frozenset[object] = frozenset()) -> bool:
    """`assumed` has the pairs of records being compared, which a recursive type meets again."""
    if "union" in (reader.kind, writer.kind):
        return all(
            any(can_read(ours, theirs, assumed) for ours in reader.branches)
            for theirs in writer.branches
        )
    if reader.kind != writer.kind:
        return reader.kind in _PROMOTIONS.get(writer.kind, ())
    names = [reader.name, *reader.attributes.get("aliases", ())]
    if writer.name.rpartition(".")[2] not in [name.rpartition(".")[2] for name in names]:
        return False
    if reader.kind == "enum":
        known = set(reader.declared["symbols"])
        return "default" in reader.declared or known.issuperset(writer.declared["symbols"])
    if reader.kind == "record":
        pair = reader, writer
        return pair in assumed or _has_its_fields(reader, writer, assumed | {pair})
    parts = zip(reader.parts, writer.parts, strict=True)
    return reader.size == writer.size and all(can_read(a, b, assumed) for a, b in parts)


def _has_its_fields(reader: Type, writer: Type, assumed: frozenset[object]) -> bool:
    written = dict(writer.fields)
    for declared, part in zip(reader.declared["fields"], reader.parts, strict=True):
        names = [declared["name"], *declared.get("aliases", ())]
        source = next((written[name] for name in names if name in written), None)
        if not (can_read(part, source, assumed) if source else "default" in declared):
            return False
    return True
