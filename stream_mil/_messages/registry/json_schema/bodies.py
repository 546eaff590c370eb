"""JSON bodies that are checked against their schema, and are otherwise treated as plain JSON."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jsonschema_rs

from stream_mil._messages.codec import (
    BadRecord,
    Columns,
    MessageBatch,
    MessageRewriter,
    Observer,
    Rewritten,
    Sampled,
)
from stream_mil._messages.connect_types import DECIMAL, IN_A_MAP, decimal_scale, why_never_picked
from stream_mil._messages.field_sample import Sample, SampledRecord
from stream_mil._messages.json.codec import JsonCodec
from stream_mil._messages.json.text import read_record
from stream_mil._messages.picking import DECLARED_TIME
from stream_mil._messages.registry.binary import AN_ENUM
from stream_mil._messages.registry.framing import MISFIT
from stream_mil._messages.registry.json_schema.derive import output_schema
from stream_mil._messages.registry.json_schema.references import References
from stream_mil._messages.registry.writer_schema import JSON, Document, misfit
from stream_mil._scheme.names import path_prefixes
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings

_TIME_FORMATS = ("date", "time", "date-time", "unix-time", "utc-millisec")
_DRAFT_7 = "http://json-schema.org/draft-07/schema#"  # What a registry assumes


class JsonSchema:
    """The `WriterSchema` of a JSON Schema. Connect's converter gives a type's name as its title."""

    def __init__(self, document: Document) -> None:
        self._document, self._references = document, References(document)
        self._json = JsonCodec(lru_cache(10_000)(self._scale_at))
        references = References(document, _allowing_base64)
        root = references.root
        self._validator = jsonschema_rs.validator_for(
            {"$schema": _DRAFT_7, **root} if isinstance(root, dict) else root,
            validate_formats=False,
            retriever=references.document_at,
        )
        self._ruled_out = lru_cache(10_000)(self._why_ruled_out)

    def sample(self, messages: MessageBatch) -> Sampled:
        fitting, bad = self.checked(messages)
        read = self._json.sample(fitting)
        return Sampled(self.judged(read.sample), read.rows, read.bad | bad)

    def columns(
        self,
        messages: MessageBatch,
        fields: Collection[str],
        label: str | None = None,
        settings: Settings | None = None,
    ) -> Columns:
        fitting, bad = self.checked(messages)
        read = self._json.columns(fitting, fields, label, settings)
        return replace(read, bad=read.bad | bad)

    def rewriter(self, scheme: Scheme, observer: Observer | None = None) -> MessageRewriter:
        output = JsonSchema(self.output_schema(OutputPlan.of(scheme)))
        return _Rewriter(self, output, self._json.rewriter(scheme, observer))

    def output_schema(self, plan: OutputPlan) -> Document:
        text = json.dumps(output_schema(self._references, plan), separators=(",", ":"))
        # A copied part of a reference may name that one's references.
        nested = [one for one in self._document.all_references() if one.name in text]
        return Document(JSON, text, tuple(dict.fromkeys([*self._document.references, *nested])))

    def checked(
        self, messages: MessageBatch, misfit: Callable[[str], BadRecord] = misfit
    ) -> tuple[MessageBatch, dict[int, BadRecord]]:
        """The batch with None for each body that does not fit, and why."""
        values, bad = list(messages.values), {}
        for row, value in enumerate(values):
            if value is None:
                continue
            try:
                record = read_record(value)
                if not self._validator.is_valid(record):
                    # The value itself stays out of the logs, as it may be personal.
                    rule = next(self._validator.iter_errors(record)).schema_path
                    raise misfit(f"it breaks the rule {'/'.join(map(str, rule)):.200}")
            except BadRecord as error:
                values[row], bad[row] = None, error.stripped()
            except ValueError:  # Such as half of an emoji, which the validator cannot take
                values[row], bad[row] = None, misfit("it is not strict JSON")
        return MessageBatch(values), bad

    def judged(self, sample: Sample) -> Sample:
        return Sample(list(map(self._judged, sample.records)))

    def _judged(self, record: SampledRecord) -> SampledRecord:
        found = {name: why for name in record.names if (why := self._ruled_out(name))}
        return replace(record, ruled_out={**(record.ruled_out or {}), **found}) if found else record

    def _why_ruled_out(self, path: str) -> str | None:
        for facet in self._references.facets_at(path):
            if "enum" in facet or "const" in facet:
                return AN_ENUM
            if facet.get("format") in _TIME_FORMATS:
                return DECLARED_TIME
        for part in (*path_prefixes([path]), path):
            for facet in self._references.facets_at(part):
                is_map = facet.get("connect.type") == "map"
                if why := IN_A_MAP if is_map else why_never_picked(facet.get("title")):
                    return why
        return None

    def _scale_at(self, path: str) -> int | None:
        for facet in self._references.facets_at(path):
            if facet.get("title") == DECIMAL:
                return decimal_scale(DECIMAL, facet.get("connect.parameters"))
        return None


def _allowing_base64(part: dict[str, Any]) -> dict[str, Any]:
    """Connect declares a decimal as a number, and by default writes its bytes as text."""
    is_decimal = part.get("title") == DECIMAL and part.get("type") == "number"
    return part | {"type": ["number", "string"]} if is_decimal else part


def _misfit_of_output(why: str) -> BadRecord:
    return BadRecord(MISFIT, f"Binned, the value would not fit the output's schema: {why}.")


class _Rewriter:
    """Outputs are checked too, as a schema can forbid a bin in more ways than can be undone."""

    def __init__(self, schema: JsonSchema, output: JsonSchema, plain: MessageRewriter) -> None:
        self._schema, self._output, self._plain = schema, output, plain

    def rewrite(self, messages: MessageBatch) -> Rewritten:
        fitting, bad = self._schema.checked(messages)
        result = self._plain.rewrite(fitting)
        written, refused = self._output.checked(MessageBatch(result.values), _misfit_of_output)
        result.values = list(written.values)
        result.bad |= bad | refused
        result.unfamiliar = self._schema.judged(result.unfamiliar)
        return result
