"""Noticing that the client has jumped, as it does without a word when an offset is out of range."""

from __future__ import annotations

from collections.abc import Collection

from stream_mil._kafka.client.errors import ClusterError
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.worker.state import LoopState, Snapshot


class OffsetJumps:
    """Counts the records that expired unread, and stops the worker if a partition goes back.

    `expected` is where each partition's next batch should start. Negative means anywhere.
    """

    def __init__(self, topic: str, group: str, state: Snapshot[LoopState]) -> None:
        self.expected: dict[int, int] = {}
        self._topic, self._group, self._state = topic, group, state
        self._counted: dict[int, int] = {}  # So that a batch that is read again counts once
        self._log_limiter = LogLimiter()

    def keep_only(self, partitions: Collection[int]) -> None:
        self.expected = {p: offset for p, offset in self.expected.items() if p in partitions}

    def advance(self, partition: int, first: int, end: int, low: int) -> None:
        """A batch has the offsets from `first` up to `end`, and the partition starts at `low`."""
        expected = self.expected[partition]
        if first < expected:
            raise ClusterError(
                f"Partition {partition} of {self._topic!r} went back from offset {expected} to "
                f"{first}, as after a restore or a lost leader, so going on could double records; "
                f"reset the offsets of the group {self._group!r} to where it should continue."
            )
        # Transaction markers and compaction leave gaps too, but only above `low`.
        start, stop = max(expected, self._counted.get(partition, 0)), min(low, first)
        if expected >= 0 and start < stop:
            self._state.update(expired_records=self._state.now.expired_records + stop - start)
            self._counted[partition] = stop
            self._log_limiter.warn(
                partition,
                f"{stop - start:,} records of {self._topic!r}, from offset {start} of partition "
                f"{partition}, expired before they were read; raise its retention.",
            )
        self.expected[partition] = end
