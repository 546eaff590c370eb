"""Reading and appending to `<output>.schemes`."""

from __future__ import annotations

from collections.abc import Mapping
from threading import RLock
from typing import Self

from confluent_kafka import KafkaError, Message

from stream_mil._errors import SchemeError
from stream_mil._kafka.client.cluster import TIMEOUT, Cluster
from stream_mil._kafka.client.errors import ClusterError
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import partition_count
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.client.topics import LARGEST_ENTRY, create_schemes_topic, schemes_name
from stream_mil._kafka.history.entries import Entry, History, entry_key, entry_value
from stream_mil._scheme.scheme import Scheme

_READER = {"fetch.max.bytes": 2**20}  # Unlike the input, entries never unpack to much more.
_PRODUCER = {"compression.type": "gzip", "linger.ms": 0}
_FIXED = {"message.max.bytes": 8 * LARGEST_ENTRY, "message.timeout.ms": int(3000 * TIMEOUT)}


class SchemesTopic:
    """Reads the schemes topic into a `History`, and appends entries to it.

    A topic that does not exist reads as empty, and the first entry creates it. Threads may share
    one. With `keep`, only that many of the latest entries stay in memory.
    """

    def __init__(self, cluster: Cluster, output: str, *, keep: int | None = None) -> None:
        self.name = schemes_name(output)
        self.history = History(keep=keep)
        self.foreign_entries = 0
        self._cluster, self._keep = cluster, keep
        self._exists = bool(partition_count(cluster, self.name))
        self._reader = Reader(cluster, self.name, settings=_READER)
        self._position = 0
        self._lock = RLock()
        self._log_limiter = LogLimiter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._reader.close()

    def catch_up(self) -> History:
        """Read to the end of the topic."""
        with self._lock:
            held = self._span()
            history, position = self.history, self._position
            if held.start != history.start or held.stop < position:
                # Entries were deleted. A worker that starts now sees only the rest, so all must.
                history, position = History(held.start, self._keep), held.start
            for messages in self._reader.in_order([Range(0, position, held.stop)]):
                for message in messages:
                    self._add(history, message)
                if history is self.history:
                    self._position = offset_of(messages[-1]) + 1
            self.history, self._position = history, held.stop
            return history

    def in_force(self) -> Entry:
        """The last entry that was read. It is an error if there is none."""
        if (entry := self.history.current) is None:
            raise SchemeError(
                f"There is no scheme in {self.name!r}; check that --output is the workers' "
                "output topic, or wait for their warm-up to end."
            )
        return entry

    def append(
        self,
        kind: str,
        scheme: Scheme,
        after: Entry | None,
        *,
        pinned: bool | None = None,
        positions: Mapping[int, int] | None = None,
    ) -> Entry | None:
        """Put a scheme in force, following `after`. None if another writer got there first.

        `pinned` and `positions` are those of `after` unless given.
        """
        if self.history.too_new:
            raise ClusterError(
                f"Cannot follow the last entry of {self.name!r}: {self.history.too_new}."
            )
        if not self._exists:
            create_schemes_topic(self._cluster, self.name)
        follows = after.offset if after and kind != "restore" else None
        value = entry_value(
            kind, scheme, after, follows=follows, pinned=pinned, positions=positions
        )
        offset = self._write(scheme, value)
        with self._lock:
            entries = self.catch_up().entries
            if self._position <= offset:
                raise ClusterError(
                    f"An open transaction on {self.name!r} hides the new entry; "
                    "see 'stream-mil schemes list' once it has ended."
                )
        return next((entry for entry in entries if entry.offset == offset), None)

    def _span(self) -> Range:
        try:
            self._exists = self._exists or bool(partition_count(self._cluster, self.name))
            return self._reader.span(0) if self._exists else Range(0, 0, 0)
        except ClusterError:
            if partition_count(self._cluster, self.name):
                raise
            self._exists = False
            return Range(0, 0, 0)

    def _add(self, history: History, message: Message) -> None:
        offset = offset_of(message)
        if why := history.add(offset, message.key(), message.value()):
            self.foreign_entries += 1
            self._log_limiter.warn(why[:20], f"Ignoring offset {offset} of {self.name!r}: {why}.")

    def _write(self, scheme: Scheme, value: bytes) -> int:
        reports: list[tuple[KafkaError | None, Message]] = []
        action = f"write the scheme ({len(value):,} bytes) to {self.name!r}"
        producer = self._cluster.producer(_PRODUCER, _FIXED)
        with self._cluster.trying(action):
            key = entry_key(scheme.id, value)
            producer.produce(self.name, value, key, 0, lambda *report: reports.append(report))
            while not reports:
                self._cluster.raise_if_stopping()
                producer.poll(0.1)
        error, message = reports[0]
        if error:
            raise self._cluster.failure(action, error)
        return offset_of(message)
