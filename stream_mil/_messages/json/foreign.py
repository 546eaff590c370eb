"""Naming the format of a message that is not one JSON object, so that a stop can say what it is."""

from __future__ import annotations

import codecs
import re

from stream_mil._messages.codec import MOVE_PAST, BadRecord, ForeignFormat, Headers, MessageBatch

_CONVERT = f"which stream-mil does not read; send JSON or Confluent's framing, and {MOVE_PAST}."
_SPLIT = "send each object as a record of its own"

_FRAMINGS = {
    re.compile(rb"\0.{4}", re.DOTALL): ForeignFormat(
        "start with a Schema Registry prefix (Avro, Protobuf or JSON Schema); "
        "give --registry to read them."
    ),
    re.compile(rb"\x03[\0\x05].{16}", re.DOTALL): ForeignFormat(
        f"are in the framing of the AWS Glue Schema Registry, {_CONVERT}"
    ),
    re.compile(rb"\xc3\x01.{8}|Obj\x01", re.DOTALL): ForeignFormat(
        f"are Avro's single objects or container files, {_CONVERT}"
    ),
}
_SHAPES = {
    re.compile(rb"\s*\[\s*[]{[\"0-9-]"): ("a JSON array", _SPLIT),
    re.compile(rb'\s*"\s*[{[]'): ("JSON inside a JSON string", "encode each object only once"),
}
_SEVERAL = re.compile(rb"\}[\s,]*\{")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
_BINARY = ForeignFormat(f"are not JSON but in some binary format, {_CONVERT}", may_be_stray=True)
_BY_GUID = ForeignFormat(
    "name a Schema Registry's schema in the header '__value_schema_id'; "
    "give --registry to read them."
)
_UNREAD = frozenset({"schema-registry", "not-json", "not-utf8", "not-object"})


def name_formats(messages: MessageBatch, bad: dict[int, BadRecord]) -> dict[int, BadRecord]:
    """`bad`, with the format of each record that seems to be in another."""
    return {
        row: _named(why, messages, row) if why.reason in _UNREAD else why
        for row, why in bad.items()
    }


def _named(why: BadRecord, messages: MessageBatch, row: int) -> BadRecord:
    value = (messages.values[row] or b"").removeprefix(codecs.BOM_UTF8)
    shape = next((found for start, found in _SHAPES.items() if start.match(value)), None)
    if "Extra data" in str(why) and _SEVERAL.search(value):
        shape = "several JSON objects", _SPLIT
    elif why.reason != "not-object":
        shape = None
    if shape:
        complaint = f"each hold {shape[0]}, not one object; {shape[1]}, and {MOVE_PAST}."
        foreign = ForeignFormat(complaint, may_be_stray=True)
        return BadRecord(why.reason, f"The value is {shape[0]}, not one object.", foreign)
    is_binary = why.reason == "not-utf8" or _CONTROL.search(value)
    if not is_binary or value.startswith(b'{"'):
        return why
    framing = next((found for start, found in _FRAMINGS.items() if start.match(value)), None)
    named = _in_header(messages.headers[row] or ())
    # A bare Avro body may start with any byte, so Confluent's header outweighs a prefix.
    foreign = named if named is _BY_GUID else framing or named or _BINARY
    return BadRecord(why.reason, str(why), foreign)


def _in_header(headers: Headers) -> ForeignFormat | None:
    for name, value in headers:
        word = name.lower()
        if name == "__value_schema_id":
            return _BY_GUID
        names_schema = ("schema" in word or word.startswith("apicurio.")) and "key" not in word
        if names_schema or ("content" in word and re.search("avro|protobuf", str(value).lower())):
            return ForeignFormat(
                f"are Avro or Protobuf whose schema is named in the header {name!r:.80}, {_CONVERT}"
            )
    return None
