"""What the three formats have in common: a schema as a registry holds it, and what it can do."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from stream_mil._messages.codec import MOVE_PAST, BadRecord, ForeignFormat
from stream_mil._messages.registry.framing import MISFIT

if TYPE_CHECKING:
    from stream_mil._messages.codec import Columns, MessageBatch, MessageRewriter, Observer, Sampled
    from stream_mil._scheme.plan import OutputPlan
    from stream_mil._scheme.scheme import Scheme
    from stream_mil._settings import Settings

AVRO, PROTOBUF, JSON = "AVRO", "PROTOBUF", "JSON"


class Reference(NamedTuple):
    name: str
    subject: str
    version: int
    document: Document


@dataclass(frozen=True)
class Document:
    """A schema's text, with those that it refers to."""

    type: str
    text: str
    references: tuple[Reference, ...] = ()

    def all_references(self, seen: set[str] | None = None) -> Iterator[Reference]:
        """Each once, and after those that it needs."""
        seen = set() if seen is None else seen
        for reference in self.references:
            if reference.name not in seen:
                seen.add(reference.name)
                yield from reference.document.all_references(seen)
                yield reference

    def as_request(self) -> dict[str, Any]:
        """The body that registers it."""
        references = [
            {"name": one.name, "subject": one.subject, "version": one.version}
            for one in self.references
        ]
        return {"schemaType": self.type, "schema": self.text, "references": references}


class UnreadableSchema(ValueError):
    """A schema that no record can be read by. The message says why, without a full stop."""


class WriterSchema(Protocol):
    """A `MessageCodec` for the bodies of one schema, which have no frame. Threads may share it."""

    def sample(self, messages: MessageBatch) -> Sampled: ...

    def columns(
        self,
        messages: MessageBatch,
        fields: Collection[str],
        label: str | None = None,
        settings: Settings | None = None,
    ) -> Columns: ...

    def rewriter(self, scheme: Scheme, observer: Observer | None = None) -> MessageRewriter: ...

    def output_schema(self, plan: OutputPlan) -> Document:
        """It follows from the plan's paths and settings, never from its cuts or its groups."""


_MISFITS = ForeignFormat(
    "do not fit the schemas that they name; check that --registry is their producers' registry, "
    f"or {MOVE_PAST}.",
    may_be_stray=True,
)


def misfit(why: str = "") -> BadRecord:
    return BadRecord(MISFIT, f"The value does not fit its schema{why and ': '}{why}.", _MISFITS)
