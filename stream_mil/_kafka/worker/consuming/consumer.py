"""The group's consumer: batches in, and back to the committed offsets when one is given up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import error_of, is_denied
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import as_partitions, unpacked
from stream_mil._kafka.client.reader import offset_of
from stream_mil._kafka.client.sizes import MessageSizes
from stream_mil._kafka.worker.consuming.consumer_statistics import ConsumerStatistics
from stream_mil._kafka.worker.consuming.offset_jumps import OffsetJumps
from stream_mil._kafka.worker.state import LoopState, Snapshot

_GATHER_SECONDS = 0.02
_CHUNK_BYTES = 2 * 2**20  # What a codec parses at once, which can take many times as much
_DEFAULTS = {
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,
    "queued.max.messages.kbytes": 16_384,
}
# The newer protocol takes these from the broker.
_CLASSIC = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1000}


@dataclass(frozen=True)
class ConsumedBatch:
    """Messages, each partition's first and next offset, and the group metadata of the read."""

    messages: list[Message]
    firsts: dict[int, int]
    offsets: dict[int, int]
    membership: Any
    size: int  # In bytes

    def offsets_after(self, count: int) -> dict[int, int]:
        """Where the messages after the first `count` begin, in the partitions that have any."""
        return {one.partition() or 0: offset_of(one) for one in reversed(self.messages[count:])}

    def before(self, stops: Mapping[int, int]) -> ConsumedBatch:
        """What lies before an offset in some partitions, and all of the others."""
        if not stops:
            return self
        offsets = {p: min(end, stops.get(p, end)) for p, end in self.offsets.items()}
        kept = [one for one in self.messages if offset_of(one) < offsets[one.partition() or 0]]
        moved = {p: end for p, end in offsets.items() if end >= self.firsts[p]}
        size = self.size * (1 + sum(map(len, kept))) // (1 + sum(map(len, self.messages)))
        return replace(self, messages=kept, offsets=moved, size=size)


class GroupConsumer:
    """The worker's member of the consumer group. It gives the input in batches, and never commits.

    A batch that is given up, or that a rebalance cuts across, is read again from the committed
    offsets.
    """

    def __init__(self, cluster: Cluster, topic: str, state: Snapshot[LoopState]) -> None:
        self._cluster, self._topic, self._state = cluster, topic, state
        classic = cluster.settings.get("group.protocol", "classic") == "classic"
        self.statistics = ConsumerStatistics(cluster, state)
        self.client = cluster.group_consumer(
            {**_DEFAULTS, **self.statistics.settings, **(_CLASSIC if classic else {})}
        )
        self._owned: set[int] = set()
        self._paused: set[int] = set()
        self._to_rewind: set[int] = set()  # Partitions read past their committed offset
        self._jumps = OffsetJumps(topic, cluster.group, state)
        self._sizes = MessageSizes()
        self._rebalanced = False
        self._log_limiter = LogLimiter()
        self.client.subscribe([topic], self._assigned, self._revoked, self._lost)

    @property
    def owned(self) -> frozenset[int]:
        return frozenset(self._owned)

    def close(self) -> None:
        self.client.close()

    def wait(self) -> None:
        """Poll with the partitions paused, so as to stay in the group."""
        if running := self._owned - self._paused:
            self.client.pause(self._named(running))
            self._paused |= running
        self.read_again(self._consume(1, 0.05))

    def next_batch(self, most: int, size: int) -> ConsumedBatch | None:
        """Up to `most` messages that take about `size` bytes, or one that is larger."""
        if paused := self._owned & self._paused:
            self.client.resume(self._named(paused))
            self._paused -= paused
            self._to_rewind |= paused  # A resumed partition may start again from anywhere.
        rewound = self._rewind()
        self._rebalanced = False
        batch = self._consume(min(most, self._sizes.count_for(size)), _GATHER_SECONDS)
        if self._rebalanced or not rewound:
            self.read_again(batch)
            return None
        committed = self._state.now.committed
        if not batch.messages and batch.offsets.items() <= committed.items():
            return None
        try:
            self._check_for_jumps(batch)
        except KafkaException:
            self.read_again(batch)
            raise
        if batch.size > 2 * size:  # The messages have grown, so the count was too high.
            fitting = next(self._sizes.pieces(batch.messages, size))
            return self.shorten(batch, batch.offsets_after(len(fitting)))
        return batch

    def chunks(self, batch: ConsumedBatch, most: int) -> Iterator[list[Message]]:
        """The batch in parts of up to `most` messages, each small enough to parse at once."""
        for start in range(0, len(batch.messages), most):
            yield from self._sizes.pieces(batch.messages[start : start + most], _CHUNK_BYTES)

    def shorten(self, batch: ConsumedBatch, stops: Mapping[int, int]) -> ConsumedBatch:
        """Keep what lies before `stops`. The rest is read again once that is committed."""
        self._to_rewind.update(stops.keys() & batch.offsets.keys())
        return batch.before(stops)

    def read_again(self, batch: ConsumedBatch) -> None:
        """Have these records read again, by this worker or by their partition's next owner."""
        self._to_rewind.update(batch.offsets)

    def _consume(self, most: int, seconds: float) -> ConsumedBatch:
        # Noted first: if the partitions change hands after this, the broker refuses the commit.
        membership = self.client.consumer_group_metadata()
        messages = self.client.consume(most, seconds)
        ends: dict[int, int] = {}
        errors = list(map(Message.error, messages))
        if any(errors):
            for message, error in zip(messages, errors, strict=True):
                if error and error.code() == KafkaError._PARTITION_EOF:
                    # It may lie past the last record, behind transaction markers.
                    ends[message.partition() or 0] = offset_of(message)
                elif error:
                    self._report(error)
            messages = [m for m, error in zip(messages, errors, strict=True) if error is None]
        partitions: list[Any] = list(map(Message.partition, messages))
        firsts, row = dict(ends), 0
        for partition, last in dict(zip(partitions, messages, strict=True)).items():
            row = partitions.index(partition, row)
            firsts[partition] = offset_of(messages[row])
            ends[partition] = max(offset_of(last) + 1, ends.get(partition, 0))
        return ConsumedBatch(messages, firsts, ends, membership, self._sizes.measure(messages))

    def _rewind(self) -> bool:
        """Seek to the committed offsets. Only the broker knows whether a commit went through."""
        self._to_rewind &= self._owned
        if not self._to_rewind:
            return True
        try:
            for partition, offset in self._committed(self._to_rewind).items():
                start = offset if offset >= 0 else OFFSET_BEGINNING
                self.client.seek(TopicPartition(self._topic, partition, start))
                self._jumps.expected[partition] = offset
                self._to_rewind.discard(partition)
        except KafkaException as exception:
            # A partition that was just assigned cannot seek until it has begun to fetch.
            if (error := error_of(exception)).code() != KafkaError._STATE:
                self._report(error)
        return not self._to_rewind

    def _check_for_jumps(self, batch: ConsumedBatch) -> None:
        if new := batch.offsets.keys() - self._jumps.expected.keys():
            self._jumps.expected |= self._committed(new)
        for partition, end in batch.offsets.items():
            at = TopicPartition(self._topic, partition)
            low = self.client.get_watermark_offsets(at, cached=True)[0]
            self._jumps.advance(partition, batch.firsts[partition], end, low)

    def _committed(self, partitions: set[int]) -> dict[int, int]:
        return unpacked(self.client.committed(self._named(partitions), timeout=5))

    def _report(self, error: KafkaError) -> None:
        failure = self._cluster.failure(f"read {self._topic!r} as {self._cluster.group!r}", error)
        refused = (KafkaError.INVALID_SESSION_TIMEOUT, KafkaError.INCONSISTENT_GROUP_PROTOCOL)
        if error.fatal() or is_denied(error) or error.code() in refused:
            raise failure
        self._log_limiter.warn(error.code(), f"{failure} Trying again.")

    def _named(self, partitions: set[int]) -> list[TopicPartition]:
        return as_partitions(self._topic, dict.fromkeys(partitions, -1001))

    def _assigned(self, _: object, partitions: list[TopicPartition]) -> None:
        self._own(self._owned | {at.partition for at in partitions})
        self.statistics.joined()

    def _revoked(self, _: object, partitions: list[TopicPartition]) -> None:
        self._own(self._owned - {at.partition for at in partitions})

    def _lost(self, consumer: object, partitions: list[TopicPartition]) -> None:
        self._log_limiter.warn("lost", "The group gave this worker up for dead; joining again.")
        self._revoked(consumer, partitions)

    def _own(self, partitions: set[int]) -> None:
        self._owned, self._rebalanced = partitions, True
        self._jumps.keep_only(partitions)
        committed = {p: at for p, at in self._state.now.committed.items() if p in partitions}
        self._state.update(committed=committed, is_fitter=0 in partitions)
