"""Reading ranges of offsets, outside any group."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from confluent_kafka import KafkaError, Message, TopicPartition

from stream_mil._kafka.client.cluster import TIMEOUT, Cluster, Config
from stream_mil._kafka.client.errors import ClusterError, Expired, is_denied
from stream_mil._kafka.client.sizes import MessageSizes

_SILENCE = 30  # Seconds without a record or an end, after which a read is given up
_MOST_AT_ONCE = 20_000
_PIECE_BYTES = 4 * 2**20
_BULK = {"fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 5, "queued.max.messages.kbytes": 8192}
# What is fetched past the end of a short range is wasted.
_SHORT_RANGES = {**_BULK, "max.partition.fetch.bytes": 32_768, "queued.min.messages": 500}


class Range(NamedTuple):
    """The offsets of one partition from `start` up to, but without, `stop`."""

    partition: int
    start: int
    stop: int


class Reader:
    """Reads ranges of offsets of one topic, without joining a group or committing anything.

    It sees committed records only, and serves one thread at a time. It gives them in pieces of
    at most 4 MiB, or one message. `short_ranges` makes it fetch little ahead, and `settings`
    overrule the user's.
    """

    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        *,
        short_ranges: bool = False,
        settings: Config | None = None,
    ) -> None:
        self._cluster, self._topic = cluster, topic
        self._consumer = cluster.reader(_SHORT_RANGES if short_ranges else _BULK, settings)
        self._sizes = MessageSizes()
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._consumer.close()

    def serve_callbacks(self, seconds: float = 0) -> None:
        """Only between reads, as it would drop a record."""
        self._consumer.poll(seconds)

    def span(self, partition: int) -> Range:
        """All that the partition holds."""
        self.serve_callbacks()
        with self._cluster.trying(f"read the offsets of {self._topic!r}"):
            at = TopicPartition(self._topic, partition)
            return Range(partition, *self._consumer.get_watermark_offsets(at, timeout=TIMEOUT))

    def in_order(self, ranges: Iterable[Range]) -> Iterator[list[Message]]:
        """One range after another, so that every replay gives the same order."""
        for wanted in ranges:
            for _, messages in self._together([wanted]):
                yield messages

    def side_by_side(self, ranges: Iterable[Range]) -> Iterator[tuple[Range, list[Message]]]:
        """Pieces of short ranges, each with its range. A range without records gives none.

        Each partition's pieces come in the order of their offsets. The partitions are mixed in
        an order that differs from one read to the next.
        """
        waiting = sorted(set(ranges))
        while waiting:
            turn = set({wanted.partition: wanted for wanted in reversed(waiting)}.values())
            waiting = [wanted for wanted in waiting if wanted not in turn]
            yield from self._together(turn)

    def _together(self, ranges: Iterable[Range]) -> Iterator[tuple[Range, list[Message]]]:
        unread = {wanted.partition: wanted for wanted in ranges if wanted.start < wanted.stop}
        left = {partition: wanted.stop - wanted.start for partition, wanted in unread.items()}
        with self._cluster.trying(f"read {self._topic!r}"):
            starts = [TopicPartition(self._topic, p, unread[p].start) for p in unread]
            self._consumer.assign(starts)
            try:
                while unread:
                    most = min(_MOST_AT_ONCE, sum(left[partition] for partition in unread))
                    arrived, ended = self._next(most)
                    for partition in unread.keys() & (arrived.keys() | ended):
                        wanted, messages = unread[partition], arrived[partition]
                        if messages:
                            left[partition] = wanted.stop - 1 - offset_of(messages[-1])
                        while messages and offset_of(messages[-1]) >= wanted.stop:
                            messages.pop()
                        if partition in ended or left[partition] <= 0:
                            del unread[partition]
                            done = TopicPartition(self._topic, partition)
                            self._consumer.incremental_unassign([done])
                        for piece in self._sizes.pieces(messages, _PIECE_BYTES):
                            yield wanted, piece
            finally:
                if not self._closed:  # A read that was left half done may be collected later.
                    self._consumer.unassign()

    def _next(self, most: int) -> tuple[defaultdict[int, list[Message]], set[int]]:
        """Some records by partition, and the partitions that have come to their end."""
        arrived: defaultdict[int, list[Message]] = defaultdict(list)
        ended: set[int] = set()
        deadline = time.monotonic() + _SILENCE
        while not arrived and not ended:
            self._cluster.raise_if_stopping()
            if time.monotonic() > deadline:
                raise ClusterError(f"Kafka gave nothing of {self._topic!r} for {_SILENCE} seconds.")
            count = min(most, self._sizes.count_for(_PIECE_BYTES))
            for message in self._consumer.consume(count, 0.01):
                if (error := message.error()) is None:
                    arrived[message.partition() or 0].append(message)
                elif error.code() == KafkaError._PARTITION_EOF:
                    ended.add(message.partition() or 0)
                else:
                    self._raise_if_lasting(error)
        self._sizes.measure(list(chain.from_iterable(arrived.values())))
        return arrived, ended

    def _raise_if_lasting(self, error: KafkaError) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise Expired(f"Records of {self._topic!r} expired before they could be read.")
        # A reader never uses its group, so it can do without the right to.
        denied = is_denied(error) and error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED
        if denied or error.fatal():
            raise self._cluster.failure(f"read {self._topic!r}", error)


def offset_of(message: Message) -> int:
    return message.offset() or 0
