"""A look at the input, before any work is done on it."""

from __future__ import annotations

from collections.abc import Sequence

from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.fitting.ranges import equal_shares
from stream_mil._messages.codec import MessageBatch

_PER_END = 1000


def oldest_and_newest(reader: Reader, ranges: Sequence[Range]) -> MessageBatch:
    """The messages at both ends of some ranges, one range per partition."""
    shares = equal_shares(_PER_END, {part.partition: part.stop - part.start for part in ranges})
    ends = []
    for partition, start, stop in ranges:
        head = Range(partition, start, start + shares[partition])
        ends += [head, Range(partition, max(head.stop, stop - shares[partition]), stop)]
    return as_batch([message for part in reader.whole(ends).values() for message in part])
