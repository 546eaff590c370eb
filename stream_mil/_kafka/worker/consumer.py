"""The group's consumer: batches in, and back to the committed offsets when one is given up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import error_of, is_denied
from stream_mil._kafka.client.log_limit import Throttle
from stream_mil._kafka.client.offsets import as_partitions, unpacked
from stream_mil._kafka.client.reader import Appetite, offset_of
from stream_mil._kafka.worker.continuity import Continuity
from stream_mil._kafka.worker.status import Status

_GATHER_SECONDS = 0.02
_DEFAULTS = {
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 100,
    "fetch.max.bytes": 4 * 2**20,
    "queued.max.messages.kbytes": 16_384,
}
# The newer protocol takes these from the broker.
_CLASSIC = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1000}


@dataclass(frozen=True)
class Taken:
    """Records, where they start and end, and the membership under which they were read."""

    messages: list[Message]
    firsts: dict[int, int]
    offsets: dict[int, int]
    membership: Any


class Intake:
    def __init__(self, cluster: Cluster, topic: str, status: Status) -> None:
        self._cluster, self._topic, self._status = cluster, topic, status
        classic = cluster.settings.get("group.protocol", "classic") == "classic"
        room = {"fetch.max.bytes": int(cluster.settings.get("message.max.bytes", 0))}
        larger = room if room["fetch.max.bytes"] > _DEFAULTS["fetch.max.bytes"] else {}
        self.consumer = cluster.member(_DEFAULTS | larger | (_CLASSIC if classic else {}))
        self._owned: set[int] = set()
        self._paused: set[int] = set()
        self._ahead: set[int] = set()  # Read past what is committed, and not in a batch
        self._continuity = Continuity(topic, cluster.group, status.counts)
        self._appetite = Appetite()
        self._rebalanced = False
        self._throttle = Throttle()
        self.consumer.subscribe([topic], self._assigned, self._revoked, self._lost)

    def close(self) -> None:
        self.consumer.close()

    def wait(self) -> None:
        """Stay in the group, and take nothing."""
        if running := self._owned - self._paused:
            self.consumer.pause(self._named(running))
            self._paused |= running
        self.give_up(self._consume(1, 0.05))

    def take(self, most: int) -> Taken | None:
        if paused := self._owned & self._paused:
            self.consumer.resume(self._named(paused))
            self._paused -= paused
            self._ahead |= paused  # A resumed partition may start again from anywhere.
        rewound = self._rewind()
        self._rebalanced = False
        taken = self._consume(min(most, self._appetite.messages), _GATHER_SECONDS)
        if self._rebalanced or not rewound:
            self.give_up(taken)
            return None
        committed = self._status.committed
        if not taken.messages and taken.offsets.items() <= committed.items():
            return None
        try:
            self._check_continuity(taken)
        except KafkaException:
            self.give_up(taken)
            raise
        return taken

    def give_up(self, taken: Taken) -> None:
        """Have these records read again, by this worker or by their partition's next owner."""
        self._ahead.update(taken.offsets)

    def _consume(self, most: int, seconds: float) -> Taken:
        # Noted first: if the partitions change hands after this, the broker refuses the commit.
        membership = self.consumer.consumer_group_metadata()
        messages = self.consumer.consume(most, seconds)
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
        self._appetite.adjust(messages)
        partitions: list[Any] = list(map(Message.partition, messages))
        firsts, row = dict(ends), 0
        for partition, last in dict(zip(partitions, messages, strict=True)).items():
            row = partitions.index(partition, row)
            firsts[partition] = offset_of(messages[row])
            ends[partition] = max(offset_of(last) + 1, ends.get(partition, 0))
        return Taken(messages, firsts, ends, membership)

    def _rewind(self) -> bool:
        """Go back to what the broker has as committed: it alone knows how a commit ended."""
        self._ahead &= self._owned
        if not self._ahead:
            return True
        try:
            for partition, offset in self._committed(self._ahead).items():
                start = offset if offset >= 0 else OFFSET_BEGINNING
                self.consumer.seek(TopicPartition(self._topic, partition, start))
                self._continuity.expected[partition] = offset
                self._ahead.discard(partition)
        except KafkaException as exception:
            # A partition that was just assigned cannot seek until it has begun to fetch.
            if (error := error_of(exception)).code() != KafkaError._STATE:
                self._report(error)
        return not self._ahead

    def _check_continuity(self, taken: Taken) -> None:
        if new := taken.offsets.keys() - self._continuity.expected.keys():
            self._continuity.expected |= self._committed(new)
        for partition, end in taken.offsets.items():
            at = TopicPartition(self._topic, partition)
            low = self.consumer.get_watermark_offsets(at, cached=True)[0]
            self._continuity.advance(partition, taken.firsts[partition], end, low)

    def _committed(self, partitions: set[int]) -> dict[int, int]:
        return unpacked(self.consumer.committed(self._named(partitions), timeout=5))

    def _report(self, error: KafkaError) -> None:
        failure = self._cluster.failure(f"read {self._topic!r} as {self._cluster.group!r}", error)
        refused = (KafkaError.INVALID_SESSION_TIMEOUT, KafkaError.INCONSISTENT_GROUP_PROTOCOL)
        if error.fatal() or is_denied(error) or error.code() in refused:
            raise failure
        self._throttle.warn(error.code(), f"{failure} Trying again.")

    def _named(self, partitions: set[int]) -> list[TopicPartition]:
        return as_partitions(self._topic, dict.fromkeys(partitions, -1001))

    def _assigned(self, _: object, partitions: list[TopicPartition]) -> None:
        self._own(self._owned | {at.partition for at in partitions})
        self._status.joined = True

    def _revoked(self, _: object, partitions: list[TopicPartition]) -> None:
        self._own(self._owned - {at.partition for at in partitions})

    def _lost(self, consumer: object, partitions: list[TopicPartition]) -> None:
        self._throttle.warn("lost", "The group gave this worker up for dead; joining again.")
        self._revoked(consumer, partitions)

    def _own(self, partitions: set[int]) -> None:
        status = self._status
        self._owned, self._rebalanced = partitions, True
        self._continuity.keep_only(partitions)
        status.committed = {p: offset for p, offset in status.committed.items() if p in partitions}
        status.is_fitter = 0 in partitions
