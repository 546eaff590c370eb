"""The codec for plain JSON."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from stream_mil._messages.codec import (
    KEY_CLASH,
    NOT_A_NUMBER,
    Columns,
    MessageBatch,
    Observer,
    Sampled,
)
from stream_mil._messages.format_guard import FormatGuard
from stream_mil._messages.json.batches import read_columns
from stream_mil._messages.json.connect import UNDECLARABLE
from stream_mil._messages.json.foreign import name_formats
from stream_mil._messages.json.numbers import NO_SCALES, Scales
from stream_mil._messages.json.rewriter import JsonRewriter
from stream_mil._messages.json.sampling import read_sample
from stream_mil._messages.json.text import SCHEMA_REGISTRY
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings


class JsonCodec:
    """Reads messages that each hold one JSON object, which may be Connect's or Debezium's.

    It looks at keys only to find key columns, and at headers only to name another format.
    """

    reasons = (
        *("not-json", "not-utf8", "not-object", NOT_A_NUMBER, SCHEMA_REGISTRY, KEY_CLASH),
        *("too-large", "too-deep", "too-many-fields", UNDECLARABLE),
    )

    def __init__(self, scales: Scales = NO_SCALES) -> None:
        self._scales = scales

    def sample(self, messages: MessageBatch) -> Sampled:
        return read_sample(messages, self._scales)

    def columns(
        self,
        messages: MessageBatch,
        fields: Collection[str],
        label: str | None = None,
        settings: Settings | None = None,
    ) -> Columns:
        read = read_columns(messages.values, fields, label, settings, scales=self._scales)
        return replace(read, bad=name_formats(messages, read.bad))

    def rewriter(self, scheme: Scheme, observer: Observer | None = None) -> JsonRewriter:
        return JsonRewriter(scheme, observer, self._scales)

    def format_guard(self, topic: str) -> FormatGuard:
        return FormatGuard(topic)
