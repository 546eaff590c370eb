"""JSON messages as a sample to pick fields by."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stream_mil._messages.change_event import A_KEY, ChangeEvent
from stream_mil._messages.codec import BadRecord, MessageBatch, Sampled
from stream_mil._messages.field_sample import Sample, SampledRecord, without_bulk
from stream_mil._messages.json.connect import PAYLOAD, ConnectSchema, is_envelope
from stream_mil._messages.json.foreign import name_formats
from stream_mil._messages.json.numbers import NO_SCALES, Scales, digits_of, is_wrapper, number_of
from stream_mil._messages.json.text import read_exact, read_record
from stream_mil._scheme.names import path_prefixes
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.values import leaves

_LONGEST_NAME = 1000  # A longer key is data, and is never picked.


def read_sample(
    messages: MessageBatch | Sequence[bytes | None], scales: Scales = NO_SCALES
) -> Sampled:
    if not isinstance(messages, MessageBatch):
        messages = MessageBatch(messages)
    records, rows, bad = [], [], {}
    for row, value in enumerate(messages.values):
        try:
            if value is not None:
                records.append(sampled(messages, row, scales))
                rows.append(row)
        except BadRecord as error:
            bad[row] = error.stripped()
    return Sampled(Sample(records), rows, name_formats(messages, bad))


def sampled(messages: MessageBatch, row: int, scales: Scales) -> SampledRecord:
    """The record of one row. Its key is read only if it is Connect's or Debezium's."""
    record = read_record(messages.values[row] or b"")
    if schema := ConnectSchema.in_record(record):
        scales = schema.scales.get
    content = without_connect_schema(record)
    names, values, wrappers = [], [], []
    other_names = [key for key, value in record.items() if type(value) is dict]
    if content is not record:
        other_names += [str(path) for path, _ in leaves({"schema": record["schema"]})]
    for path, value in _values(content):
        if type(value) is dict:
            wrappers.append(path)
            other_names += [str(part) for part, _ in leaves(value, f"{path}.")]
            value = "text" if (number := number_of(value)) is None else number
        elif type(value) is str and (scale := scales(path)) is not None:
            value = "text" if (number := number_of(value, scale)) is None else number
        if len(path) > _LONGEST_NAME:
            other_names.append(path)
        else:
            names.append(sys.intern(path))
            values.append(without_bulk(value))
    prefix, body = ("", record) if content is record else (PAYLOAD, record["payload"])
    event = ChangeEvent.of(body, prefix, typed=bool(schema))
    ruled_out = _ruled_out(names, schema) if schema else {}
    if event or schema:
        keys = _key_fields(messages.keys[row])
        ruled_out |= event.key_columns(keys) if event else {PAYLOAD + key: A_KEY for key in keys}
    return SampledRecord(
        tuple(names), tuple(values), tuple(other_names), ruled_out, event, tuple(wrappers)
    )


def without_connect_schema(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Kafka Connect's schema describes the record, and holds nothing to bin."""
    return {"payload": record["payload"]} if is_envelope(record) else record


def read_unwrapped(value: bytes) -> dict[str, Any]:
    """As `read_exact`, but each decimal or wrapped number is its `Digits`, as a table holds it."""
    record = read_exact(value)
    schema = ConnectSchema.in_record(record)
    scales = schema.scales if schema else {}

    def unwrapped(item: Any, path: str) -> Any:
        if type(item) is dict and not is_wrapper(item):
            return {key: unwrapped(inner, f"{path}.{key}") for key, inner in item.items()}
        return digits_of(item, scales.get(path)) or item

    return {key: unwrapped(item, key) for key, item in record.items()}


def warnings_about(plan: OutputPlan, record: SampledRecord) -> Iterator[str]:
    """What one record shows to be amiss with a scheme."""
    paths = [path for path in plan.fields if isinstance(path, str)]
    for path in paths if not plan.parents.isdisjoint(record.names) else ():
        if why := record.why_unreachable(path):
            yield f"The scheme has a field for 'stream-mil refit --drop-fields': {why}"
    if record.event:
        present = {*record.names, *map(record.event.twin, record.names)}
        own = [path for path in paths if plan.fields[path].name == path and path in present]
        yield from record.event.warnings(paths, own)


def _values(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value by its dotted path. A wrapper is one value."""
    for key, value in record.items():
        if type(value) is dict and not is_wrapper(value):
            yield from _values(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _ruled_out(names: Sequence[str], schema: ConnectSchema) -> dict[str, str]:
    return {
        name: schema.ruled_out[part]
        for name in (names if schema.ruled_out else ())
        for part in (*path_prefixes([name]), name)
        if part in schema.ruled_out
    }


def _key_fields(key: bytes | None) -> list[str]:
    try:
        record = read_record(key or b"")
    except BadRecord:
        return []
    fields = record["payload"] if is_envelope(record) else record
    return list(fields) if type(fields) is dict else []
