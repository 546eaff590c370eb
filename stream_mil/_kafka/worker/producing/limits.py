"""What the output and dead-letter topics will take, learned from their settings and refusals."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from confluent_kafka import KafkaError, Message

from stream_mil._kafka.client.cluster import Cluster, Config
from stream_mil._kafka.client.errors import ClusterError
from stream_mil._kafka.client.topics import TopicLimits, dead_letters_name, topic_limits
from stream_mil._messages.codec import BadRecord, Headers

_BATCH_BYTES = 1_000_000  # The client's default
_QUEUE_KBYTES = 65_536
# The most that Kafka's format adds to a record that is sent alone, and to each of its headers
_PER_RECORD, _PER_HEADER = 128, 10
_CLOCK_SLACK = 5000
_FRESH_FOR = 10


class OutputLimits:
    """Knows which records the output and dead-letter topics accept, before they are sent.

    The broker refuses a whole batch for one record. Where the worker may not read a topic's
    settings, the size limit is learned from those refusals.
    """

    def __init__(self, cluster: Cluster, output: str) -> None:
        self._cluster = cluster
        self._configured = {
            name: topic_limits(cluster, name) for name in (output, dead_letters_name(output))
        }
        self._asked_at = time.monotonic()
        self._learned: dict[str, int] = {}
        self._users_largest = int(cluster.settings.get("message.max.bytes", 10**9))
        self._queue_kbytes = int(cluster.settings.get("queue.buffering.max.kbytes", _QUEUE_KBYTES))
        self._batch_bytes = int(cluster.settings.get("batch.size", _BATCH_BYTES))

    def of(self, topic: str) -> TopicLimits:
        told = self._configured[topic]
        largest = min(
            told.largest,
            self._learned.get(topic, told.largest),
            self._users_largest,
            1024 * self._queue_kbytes,
        )
        return told if largest == told.largest else replace(told, largest=largest)

    def producer_sizes(self) -> Config:
        """The broker's limit is on a whole batch of messages."""
        smallest = min(self.of(topic).largest for topic in self._configured)
        return {
            "message.max.bytes": self._users_largest,
            "queue.buffering.max.kbytes": self._queue_kbytes,
            "batch.size": max(1, min(self._batch_bytes, smallest - _PER_RECORD)),
        }

    def refresh(self, *, force: bool = False) -> bool:
        """Whether a limit has changed, as it does when an operator answers a dead letter."""
        before = self._configured
        if force or time.monotonic() - self._asked_at > _FRESH_FOR:
            self._asked_at = time.monotonic()
            with suppress(ClusterError):
                self._configured = {name: topic_limits(self._cluster, name) for name in before}
        if self._configured != before:
            self._learned.clear()
        return self._configured != before

    def learn(self, rejected: Sequence[tuple[KafkaError, Message]]) -> None:
        """Narrow in on a size limit that the cluster does not tell."""
        if not rejected or self.refresh(force=True):
            return
        sizes = {
            # A report lacks the headers, so the limit that is learned may be a little low.
            (size_of(message.value(), message.key(), ()), message.topic() or "")
            for error, message in rejected
            if error.code() == KafkaError.MSG_SIZE_TOO_LARGE
        }
        if sizes:
            size, topic = max(sizes)
            batch_bytes = self.producer_sizes()["batch.size"]
            if size < batch_bytes:  # The batch may have been too large, and not the message.
                self._batch_bytes = max(size, batch_bytes // 4)
            else:
                self._learned[topic] = min(size, self.of(topic).largest) - 1


def size_of(value: bytes | None, key: bytes | None, headers: Headers) -> int:
    listed = sum(len(name.encode()) + len(text or b"") + _PER_HEADER for name, text in headers)
    return _PER_RECORD + len(value or b"") + len(key or b"") + listed


def timestamp_bounds(topic: TopicLimits) -> tuple[int, int]:
    now = int(time.time() * 1000)
    slack = min(_CLOCK_SLACK, topic.oldest // 2, topic.newest // 2)
    return now - topic.oldest + slack, now + topic.newest - slack


def refusal(topic: TopicLimits, size: int, key: bytes | None, timestamp: int) -> BadRecord | None:
    """Why the broker would refuse a record, and with it the whole batch."""
    if size > topic.largest:
        why = f"The output takes {size:,} bytes, and its topic accepts {topic.largest:,}."
        return BadRecord("output-too-large", why)
    if key is None and topic.needs_keys:
        return BadRecord("no-key", "The record has no key, and the output topic is compacted.")
    earliest, latest = timestamp_bounds(topic)
    if timestamp > 0 and not earliest <= timestamp <= latest:
        return BadRecord("bad-timestamp", "The output topic refuses a timestamp so far from now.")
    return None
