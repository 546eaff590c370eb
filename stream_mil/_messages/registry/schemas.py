"""The schemas of a job: its writers', fetched once each, and those of its output."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

from stream_mil._errors import SchemeError
from stream_mil._messages.codec import MOVE_PAST, BadRecord, ForeignFormat
from stream_mil._messages.registry.access import AUTO_REGISTER
from stream_mil._messages.registry.avro.resolution import can_read
from stream_mil._messages.registry.avro.types import parse
from stream_mil._messages.registry.background import Answers
from stream_mil._messages.registry.binary import BinarySchema
from stream_mil._messages.registry.client import Refused, Registered, Registry, RegistryError
from stream_mil._messages.registry.framing import SchemaId
from stream_mil._messages.registry.writer_schema import (
    AVRO,
    JSON,
    PROTOBUF,
    Document,
    UnreadableSchema,
    WriterSchema,
)
from stream_mil._scheme.plan import OutputPlan

log = logging.getLogger("stream_mil")

UNKNOWN_SCHEMA = "unknown-schema"
_MOST_EARLIER_VERSIONS = 20


def refuse_onehot(plan: OutputPlan) -> None:
    if plan.onehot:
        raise SchemeError(
            "With --registry the encoding cannot be onehot, whose keys change with each refit; "
            "use --encode code."
        )


class Writer:
    """A schema that messages name. In Protobuf, indexes choose one of its message types."""

    def __init__(self, id: SchemaId, document: Document) -> None:
        self.id, self.document = id, document
        self.has_indexes = document.type == PROTOBUF
        self.is_from_connect = '"connect.' in document.text
        try:
            self.schema = cache(_parsed(document))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise UnreadableSchema(" ".join(str(error).split())[:300].rstrip(".")) from None


def _parsed(document: Document) -> Callable[[tuple[int, ...]], WriterSchema]:
    """A format's libraries load only when a topic has that format."""
    schema: WriterSchema
    if document.type == PROTOBUF:
        from stream_mil._messages.registry.protobuf.files import ProtoFiles
        from stream_mil._messages.registry.protobuf.layout import ProtobufLayout

        files = ProtoFiles.of(document)
        return lambda indexes: BinarySchema(ProtobufLayout(files, files.message_at(indexes)))
    if document.type == AVRO:
        from stream_mil._messages.registry.avro.layout import AvroLayout

        schema = BinarySchema(AvroLayout(document))
    elif document.type == JSON:
        from stream_mil._messages.registry.json_schema.bodies import JsonSchema

        schema = JsonSchema(document)
    else:
        raise UnreadableSchema(f"its type is {document.type!r:.40}")
    return lambda _: schema


def readable(document: Document) -> str:
    if document.type != PROTOBUF:
        return json.dumps(json.loads(document.text), indent=2)
    from stream_mil._messages.registry.protobuf.files import ProtoFiles
    from stream_mil._messages.registry.protobuf.text import proto_text

    return proto_text(ProtoFiles.of(document)).rstrip()


class Schemas:
    """No call blocks for long, and each may raise `TryAgainLater`. Threads may share it."""

    def __init__(self, registry: Registry, input: str | None, output: str | None) -> None:
        self._registry = registry
        self._input_subject, self._output_subject = f"{input}-value", f"{output}-value"
        slow = f"{registry.name} is slow to answer."
        self._writers: Answers[Writer] = Answers(slow)
        self._outputs: Answers[Registered] = Answers(slow)

    def writer(self, id: SchemaId) -> Writer:
        """Raises `BadRecord` if there is none, or it cannot be read."""
        return self._writers.get(id, partial(self._fetch, id))

    def output_id(self, writer: Writer, indexes: tuple[int, ...], plan: OutputPlan) -> Registered:
        document = writer.schema(indexes).output_schema(plan)
        return self._outputs.get(document, lambda: self._publish(document, writer, indexes, plan))

    def derived(self, id: SchemaId | None, indexes: tuple[int, ...], plan: OutputPlan) -> Document:
        """The output schema for one of the input's, or for its latest. This call may block."""
        registry, subject = self._registry, self._input_subject
        refuse_onehot(plan)
        if id is None:
            if not (versions := registry.versions(subject)):
                raise RegistryError(f"{registry.name} has no subject {subject!r}; give --id.")
            id = registry.version(subject, versions[-1])[0].id
        try:
            return self._fetch(id).schema(indexes).output_schema(plan)
        except BadRecord as error:
            raise RegistryError(f"A record with that id would be a dead letter. {error}") from None

    def _fetch(self, id: SchemaId) -> Writer:
        try:
            if document := self._registry.schema(id):
                return Writer(id, document)
            fault = f"schema {id}, which the registry does not have"
            cure = f"give --registry their producers' registry, or {MOVE_PAST}"
        except UnreadableSchema as error:
            fault = f"schema {id}, which cannot be read ({error})"
            cure = MOVE_PAST
        foreign = ForeignFormat(f"name {fault}; {cure}.")
        raise BadRecord(UNKNOWN_SCHEMA, f"The value names {fault}.", foreign)

    def _publish(
        self, document: Document, writer: Writer, indexes: tuple[int, ...], plan: OutputPlan
    ) -> Registered:
        registry, subject = self._registry, self._output_subject
        if found := registry.look_up(subject, document):
            return found
        which = f"the output schema for the input's schema {writer.id}"
        message = f" --message {'.'.join(map(str, indexes))}" if indexes not in ((), (0,)) else ""
        command = f"'stream-mil output-schema --id {writer.id}{message}'"
        ask = f"have an administrator register what {command} prints"
        if not registry.registers:
            raise RegistryError(
                f"The subject {subject!r} lacks {which}, and {AUTO_REGISTER} is false; {ask}."
            )
        with suppress(Refused, UnreadableSchema):
            self._publish_earlier(writer, indexes, plan)
        try:
            found = registry.register(subject, document)
        except Refused as error:
            if error.status == 409:
                ask = "have the subject's compatibility relaxed, or use a new --output"
            raise RegistryError(
                f"{registry.name} refused {which} under {subject!r} "
                f"(HTTP {error.status}: {error.said}); {ask}."
            ) from None
        log.info("Registered %s under %r, with the id %d.", which, subject, found.id)
        return found

    def _publish_earlier(self, writer: Writer, indexes: tuple[int, ...], plan: OutputPlan) -> None:
        """Give the output its versions in the input's order.

        Partitions are read in any order, and a registry that has taken the output of version 2
        may refuse that of version 1. Only the input's own order is known to be compatible.
        """
        registry, subject = self._registry, self._input_subject
        earlier: list[Writer] = []
        is_earlier = False
        for version in reversed(registry.versions(subject)):
            ids, document = registry.version(subject, version)
            if not is_earlier:
                is_earlier = writer.id in ids
            elif len(earlier) < _MOST_EARLIER_VERSIONS and self._follows(
                [writer, *earlier][-1].document, document
            ):
                earlier.append(Writer(ids.id, document))
            else:
                break
        for one in reversed(earlier):
            # If one cannot be had, that matters only once a record of it comes.
            with suppress(Refused, SchemeError, BadRecord):
                derived = one.schema(indexes).output_schema(plan)
                if not registry.look_up(self._output_subject, derived):
                    registry.register(self._output_subject, derived)

    def _follows(self, newer: Document, older: Document) -> bool:
        """An incompatible old version, long gone from the topic, would shut out the present one."""
        if newer.type == older.type == AVRO:
            return can_read(parse(newer), parse(older))
        return newer.type == older.type and not self._registry.is_unchecked(self._input_subject)
