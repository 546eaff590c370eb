"""The codec for topics whose messages name their schemas."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, cast

import numpy as np

from stream_mil._messages.change_event import A_KEY
from stream_mil._messages.codec import (
    BadRecord,
    Columns,
    MessageBatch,
    MessageRewriter,
    Observer,
    Rewritten,
    Sampled,
)
from stream_mil._messages.field_sample import Sample, SampledRecord
from stream_mil._messages.format_guard import FormatGuard
from stream_mil._messages.json.codec import JsonCodec
from stream_mil._messages.json.connect import PAYLOAD
from stream_mil._messages.registry.framing import (
    KEY_HEADER,
    MISFIT,
    VALUE_HEADER,
    Frame,
    read_indexes,
    rows_by_frame,
    rows_by_indexes,
)
from stream_mil._messages.registry.schemas import UNKNOWN_SCHEMA, Schemas, Writer, refuse_onehot
from stream_mil._messages.registry.writer_schema import WriterSchema
from stream_mil._refit.batch import Batch
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings


@dataclass(frozen=True)
class _Part:
    """The rows of a batch that have one schema and one kind of frame, and their bare bodies."""

    rows: Sequence[int]
    bodies: MessageBatch
    frame: Frame
    writer: Writer
    index_bytes: bytes
    indexes: tuple[int, ...]
    schema: WriterSchema


class _Split:
    """A batch by schema. Every schema is fetched first, so that a wait leaves nothing half done."""

    def __init__(self, schemas: Schemas, messages: MessageBatch, name: str = VALUE_HEADER) -> None:
        self._messages = messages
        frames = rows_by_frame(messages.values, messages.headers, name)
        self.plain_rows = frames.pop(None, [])
        self.plain = messages if not frames else messages.take(self.plain_rows)
        self.parts: list[_Part] = []
        self.bad: dict[int, BadRecord] = {}
        for frame, rows in frames.items():
            assert frame is not None
            try:
                self.parts += self._parts(schemas.writer(frame.schema_id()), frame, rows)
            except BadRecord as error:
                self.bad |= dict.fromkeys(rows, error.stripped())

    def readers(self, plain: JsonCodec) -> Iterator[tuple[Sequence[int], Any, MessageBatch]]:
        if self.plain_rows or not self.parts:
            yield self.plain_rows, plain, self._messages.take(self.plain_rows)
        for part in self.parts:
            yield part.rows, part.schema, part.bodies

    def _parts(self, writer: Writer, frame: Frame, rows: Sequence[int]) -> Iterator[_Part]:
        values = cast("Sequence[bytes]", self._messages.values)
        bodies = _some(values, rows)
        if not frame.in_header:
            bodies = _without_start(bodies, len(frame.start))
        by_indexes: dict[bytes, Sequence[int]] = {b"": range(len(rows))}
        if writer.has_indexes:
            by_indexes = (
                {frame.after_id: range(len(rows))} if frame.in_header else rows_by_indexes(bodies)
            )
        for index_bytes, places in by_indexes.items():
            own, indexes = _some(rows, places), read_indexes(index_bytes)[0]
            try:
                schema = writer.schema(indexes)
            except BadRecord as error:
                self.bad |= dict.fromkeys(own, error.stripped())
                continue
            bare = _without_start(_some(bodies, places), 0 if frame.in_header else len(index_bytes))
            yield _Part(own, MessageBatch(bare), frame, writer, index_bytes, indexes, schema)


def _some(items: Sequence[Any], places: Sequence[int]) -> Sequence[Any]:
    return items if len(places) == len(items) else [items[place] for place in places]


def _without_start(values: Sequence[bytes], length: int) -> Sequence[bytes]:
    return list(map(itemgetter(slice(length, None)), values)) if length else values


def _with_key(record: SampledRecord, key: SampledRecord) -> SampledRecord:
    names = [name.removeprefix(PAYLOAD) for name in key.names]  # Keys have their own converter.
    columns = record.event.key_columns(names) if record.event else dict.fromkeys(names, A_KEY)
    return replace(record, ruled_out={**columns, **(record.ruled_out or {})})


class RegistryCodec:
    """Reads each message by its own writer's schema, or as plain JSON if it names none.

    An output has its input's format and kind of frame, and names a schema that is derived from the
    writer's. Keys are never changed.
    """

    def __init__(self, schemas: Schemas) -> None:
        self._schemas, self._json = schemas, JsonCodec()
        self.reasons = (*self._json.reasons, UNKNOWN_SCHEMA, MISFIT)

    def sample(self, messages: MessageBatch) -> Sampled:
        records, bad = self._records(split := _Split(self._schemas, messages))
        # Other producers' keys are not read, as a plain integer's bytes can look like a schema id.
        connects = {row for part in split.parts if part.writer.is_from_connect for row in part.rows}
        keyed = [row for row, record in records.items() if record.event or row in connects]
        if keyed and any(messages.keys):
            keys = MessageBatch(
                [messages.keys[row] for row in keyed],
                headers=lambda: [messages.headers[row] for row in keyed],
            )
            for at, key in self._records(_Split(self._schemas, keys, KEY_HEADER))[0].items():
                records[keyed[at]] = _with_key(records[keyed[at]], key)
        rows = sorted(records)
        return Sampled(Sample([records[row] for row in rows]), rows, bad)

    def columns(
        self,
        messages: MessageBatch,
        fields: Collection[str],
        label: str | None = None,
        settings: Settings | None = None,
    ) -> Columns:
        split = _Split(self._schemas, messages)
        batches = []
        usable: list[int] = []
        for rows, reader, bodies in split.readers(self._json):
            read = reader.columns(bodies, fields, label, settings)
            batches.append(read.batch)
            usable += _some(rows, read.rows)
            split.bad |= {rows[at]: why for at, why in read.bad.items()}
        batch = Batch.joined(batches)
        if len(batches) > 1:
            batch = batch.take(np.argsort(np.array(usable, np.intp)))
        return Columns(batch, sorted(usable), split.bad)

    def rewriter(self, scheme: Scheme, observer: Observer | None = None) -> RegistryRewriter:
        return RegistryRewriter(self._schemas, self._json, scheme, observer)

    def format_guard(self, topic: str) -> FormatGuard:
        return FormatGuard(topic)

    def _records(self, split: _Split) -> tuple[dict[int, SampledRecord], dict[int, BadRecord]]:
        records: dict[int, SampledRecord] = {}
        for rows, reader, bodies in split.readers(self._json):
            read = reader.sample(bodies)
            records |= dict(zip(_some(rows, read.rows), read.sample.records, strict=True))
            split.bad |= {rows[at]: why for at, why in read.bad.items()}
        return records, split.bad


class RegistryRewriter:
    """Has a rewriter and an output schema for each writer's schema that it has met."""

    def __init__(
        self, schemas: Schemas, plain: JsonCodec, scheme: Scheme, observer: Observer | None
    ) -> None:
        self._schemas, self._scheme, self._observer = schemas, scheme, observer
        self._plan = OutputPlan.of(scheme)
        refuse_onehot(self._plan)
        self._plain = plain.rewriter(scheme, observer)
        self._outputs: dict[WriterSchema, tuple[MessageRewriter, int, str | None]] = {}
        self._warned: set[str] = set()

    def rewrite(self, messages: MessageBatch) -> Rewritten:
        split = _Split(self._schemas, messages)
        if not (split.parts or split.bad):
            return self._plain.rewrite(messages)
        result = Rewritten([None] * len(messages), split.bad)
        for part in [part for part in split.parts if self._prepare(part, result)]:
            rewriter, id, guid = self._outputs[part.schema]
            done, start = rewriter.rewrite(part.bodies), part.frame.naming(id, guid)
            start += part.index_bytes
            if part.frame.in_header:
                for row in part.rows:
                    own = messages.headers[row] or ()
                    result.headers[row] = [(k, start if k == VALUE_HEADER else v) for k, v in own]
            else:
                done.values = [None if body is None else start + body for body in done.values]
            self._add(result, part.rows, done)
        if split.plain_rows:
            self._add(result, split.plain_rows, self._plain.rewrite(split.plain))
        return result

    def _prepare(self, part: _Part, result: Rewritten) -> bool:
        if part.schema not in self._outputs:
            read = part.schema.columns(part.bodies, ())
            if not read.rows:
                # Stray bytes that happen to spell an id must not put a schema in the subject.
                result.bad |= {part.rows[at]: why for at, why in read.bad.items()}
                return False
            id, guid = self._schemas.output_id(part.writer, part.indexes, self._plan)
            rewriter = part.schema.rewriter(self._scheme, self._observer)
            self._outputs[part.schema] = rewriter, id, guid
        return True

    def _add(self, result: Rewritten, rows: Sequence[int], done: Rewritten) -> None:
        if len(rows) == len(result.values):
            result.values = done.values
        else:
            for row, value in zip(rows, done.values, strict=True):
                result.values[row] = value
        result.bad |= {rows[at]: why for at, why in done.bad.items()}
        result.unfamiliar += done.unfamiliar
        result.warnings += [warning for warning in done.warnings if warning not in self._warned]
        self._warned.update(done.warnings)
        result.without_bins += done.without_bins
        result.groups_without_bins += done.groups_without_bins
