"""From input messages to the producer: each becomes an output or a dead letter."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress, repeat
from operator import itemgetter
from typing import Any

from confluent_kafka import Message, Producer

from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.messages import read_headers
from stream_mil._kafka.client.topics import SCHEME_HEADER, dead_letters_name
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.feature_watch import FeatureWatch
from stream_mil._kafka.worker.producing.dead_letters import dead_letter
from stream_mil._kafka.worker.producing.format_stop import FormatStop
from stream_mil._kafka.worker.producing.limits import (
    OutputLimits,
    refusal,
    size_of,
    timestamp_bounds,
)
from stream_mil._kafka.worker.state import Lifecycle
from stream_mil._messages.codec import BadRecord, Headers, MessageBatch
from stream_mil._scheme.scheme import Scheme

log = logging.getLogger("stream_mil")

_BY_KEY = -1


@dataclass
class Written:
    """What has come of a batch so far."""

    dead: Counter[str] = field(default_factory=Counter)  # By reason
    without_bins: int = 0


class BatchWriter:
    """Bins a batch, and queues each message for the output or as a dead letter.

    Keys, headers, timestamps and the order within a partition are kept. It commits nothing.
    """

    def __init__(self, job: Job, limits: OutputLimits, lifecycle: Lifecycle) -> None:
        self._job, self._limits, self._lifecycle = job, limits, lifecycle
        self._dead_topic = dead_letters_name(job.output)
        self.format_stop = FormatStop(job.codec.format_guard(job.input))
        self.features = FeatureWatch(job)
        self._log_limiter = LogLimiter()
        self._scheme: Scheme | None = None
        self._warned: set[str] = set()

    def send(
        self, producer: Producer, messages: list[Message], scheme: Scheme, written: Written
    ) -> None:
        """Queue a chunk, less what lies past a `format_stop`, and add to `written`.

        If the codec says to try again later, none of the chunk has been queued.
        """
        if scheme is not self._scheme:
            self._rewriter = self._job.codec.rewriter(scheme, self.features.start(scheme))
            self._scheme = scheme
            self._header: Headers = [(SCHEME_HEADER, scheme.id.encode())]
        if self.format_stop.offsets:
            messages = list(filter(self.format_stop.allows, messages))
        if messages:
            self._send_chunk(producer, messages, written)
            producer.poll(0)

    def _send_chunk(self, producer: Producer, messages: list[Message], written: Written) -> None:
        keys = list(map(Message.key, messages))
        timestamps = list(map(itemgetter(1), map(Message.timestamp, messages)))
        theirs, unreadable = read_headers(messages)
        inputs = MessageBatch(
            list(map(Message.value, messages)), keys=lambda: keys, headers=lambda: theirs
        )
        result = self._rewriter.rewrite(inputs)
        for sentence in result.warnings:
            if sentence not in self._warned:  # Each refit makes a new rewriter, which repeats it.
                self._warned.add(sentence)
                log.warning("%s", sentence)
        self.format_stop.check(messages, inputs, result.bad)
        self.features.see(inputs, result)
        values, bad = result.values, result.bad
        for row in unreadable:
            bad[row] = BadRecord("bad-header", "The name of a header is not UTF-8.")
        kept, ours = theirs, self._header
        if result.headers:
            kept = [result.headers.get(row, own) for row, own in enumerate(theirs)]
        headers = [[*own, *ours] if own else ours for own in kept] if any(kept) else None
        if self._may_be_refused(values, keys, timestamps, headers):
            self._limits.refresh()
            topic = self._limits.of(self._job.output)
            for row, own in enumerate(headers or repeat(ours, len(values))):
                size = size_of(values[row], keys[row], own)
                if row not in bad and (why := refusal(topic, size, keys[row], timestamps[row])):
                    bad[row] = why
        columns: list[Iterable[Any]] = [
            values,
            keys,
            self._partitions(messages, keys),
            timestamps,
            headers or [ours] * len(values),
        ]
        past: set[int] = set()
        if self.format_stop.offsets:
            past = {row for row, one in enumerate(messages) if not self.format_stop.allows(one)}
        if bad or past:
            good = [row not in bad and row not in past for row in range(len(values))]
            columns = [list(compress(column, good)) for column in columns]
        self._produce(producer, self._job.output, *columns)
        dead = {row: why for row, why in bad.items() if row not in past}
        written.dead += self._send_dead(producer, messages, theirs, dead)
        written.without_bins += result.without_bins

    def _may_be_refused(
        self,
        values: list[bytes | None],
        keys: list[bytes | None],
        timestamps: list[int],
        headers: list[Headers] | None,
    ) -> bool:
        """A quick test of the whole chunk, which spares nearly every chunk the test by record."""
        topic = self._limits.of(self._job.output)
        size = size_of(None, None, self._header)
        size += sum(max(map(len, filter(None, part)), default=0) for part in (values, keys))
        if headers:
            size += max(size_of(None, None, own) for own in headers)
        earliest, latest = timestamp_bounds(topic)
        in_time = max(timestamps) <= latest and (earliest < 0 or earliest <= min(timestamps))
        return size > topic.largest or not in_time or (topic.needs_keys and None in keys)

    def _partitions(self, messages: list[Message], keys: list[bytes | None]) -> list[int]:
        """A record with no key follows its input partition, which keeps the order of those too."""
        if all(keys):
            return [_BY_KEY] * len(keys)
        count = self._limits.of(self._job.output).partitions
        sources: Iterator[Any] = map(Message.partition, messages)
        return [p % count if key is None else _BY_KEY for p, key in zip(sources, keys, strict=True)]

    def _send_dead(
        self,
        producer: Producer,
        messages: list[Message],
        headers: list[Any],
        bad: dict[int, BadRecord],
    ) -> Counter[str]:
        counts = Counter(why.reason for why in bad.values())
        if not bad:
            return counts
        topic = self._limits.of(self._dead_topic)
        letters = [dead_letter(messages[r], headers[r] or (), bad[r], topic) for r in sorted(bad)]
        values, keys, notes = zip(*letters, strict=True)
        # Timestamp 0 is now: the original may be what was wrong.
        anywhere, now = [_BY_KEY] * len(bad), [0] * len(bad)
        self._produce(producer, self._dead_topic, values, keys, anywhere, now, notes)
        for reason, row in {why.reason: row for row, why in reversed(bad.items())}.items():
            where = f"partition {messages[row].partition()}, offset {messages[row].offset()}"
            sentence = f"Dead letter ({reason}) from {where}: {bad[row]}"
            self._log_limiter.warn(reason, sentence, counts[reason])
        return counts

    def _produce(self, producer: Producer, topic: str, *columns: Any) -> None:
        """Produce through `map`, which is faster than a loop. Wait whenever the queue is full."""
        queued: list[None] = []
        while len(queued) < len(columns[0]):
            values, keys, partitions, timestamps, headers = (c[len(queued) :] for c in columns)
            none = repeat(None)
            arguments = repeat(topic), values, keys, partitions, none, none, timestamps, headers
            try:
                queued.extend(map(producer.produce, *arguments))
            except BufferError:
                self._lifecycle.keep_alive()
                producer.poll(0.05)
