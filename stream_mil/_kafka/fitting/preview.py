"""A look at the input, before any work is done on it."""

from __future__ import annotations

from collections.abc import Sequence

from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.fitting.ranges import equal_shares

_PER_END = 1000


def sample_values(reader: Reader, ranges: Sequence[Range]) -> list[bytes | None]:
    """The oldest and the newest messages of some ranges, one range per partition."""
    shares = equal_shares(_PER_END, {part.partition: part.stop - part.start for part in ranges})
    ends = []
    for partition, start, stop in ranges:
        head = Range(partition, start, start + shares[partition])
        ends += [head, Range(partition, max(head.stop, stop - shares[partition]), stop)]
    return [message.value() for part in reader.whole(ends).values() for message in part]
