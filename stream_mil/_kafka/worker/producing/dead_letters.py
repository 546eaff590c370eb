"""What a dead letter holds. No I/O."""

from __future__ import annotations

from typing import NamedTuple

from confluent_kafka import Message

from stream_mil._kafka.client.topics import TopicLimits
from stream_mil._kafka.worker.producing.limits import size_of
from stream_mil._messages.codec import BadRecord, Headers

# Those that come from Kafka, whatever the format. The codec has its own.
KAFKA_REASONS = ("output-too-large", "no-key", "bad-timestamp", "bad-header")
_LONGEST_DETAIL = 300


class DeadLetter(NamedTuple):
    value: bytes | None
    key: bytes | None
    headers: Headers


def dead_letter(
    message: Message, headers: Headers, why: BadRecord, topic: TopicLimits
) -> DeadLetter:
    """The record as it came. If that is too large, as much as fits, and where to find the rest."""
    notes = {
        "mil-reason": why.reason,
        "mil-detail": str(why)[:_LONGEST_DETAIL],
        "mil-topic": message.topic(),
        "mil-partition": message.partition(),
        "mil-offset": message.offset(),
        "mil-timestamp": message.timestamp()[1],
    }
    ours = [(name, str(note).encode(errors="replace")) for name, note in notes.items()]
    value, key = message.value(), message.key()
    if key is None and topic.needs_keys:
        key = f"{message.partition()}.{message.offset()}".encode()
    whole = DeadLetter(value, key, [*headers, *ours])
    if size_of(*whole) <= topic.largest:
        return whole
    ours.append(("mil-truncated", str(len(value or b"")).encode()))
    kept = [*headers, *ours]
    if size_of(None, key, kept) > topic.largest:
        key, kept = key and key[:100], list(ours)
    room = max(0, topic.largest - size_of(None, key, kept))
    return DeadLetter(value and value[:room], key, kept)
