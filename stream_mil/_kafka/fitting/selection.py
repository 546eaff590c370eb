"""From --since, --until and --last to ranges of offsets."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import Positions, end_offsets, first_offsets, offsets_at
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.ranges import shares_by_traffic, traffic_between
from stream_mil._messages.codec import MessageBatch

# Gives the rows of the messages that are records to fit on.
UsableRows = Callable[[MessageBatch], Sequence[int]]

_LONGEST_SLICE = 500_000
_YEAR_2500 = 2**44


@dataclass(frozen=True)
class Selection:
    """Times are milliseconds since 1970. `since` is included and `until` is not."""

    since: int | None = None
    until: int | None = None
    last: int | None = None


def select_ranges(
    cluster: Cluster, reader: Reader, topic: str, selection: Selection, usable: UsableRows
) -> list[Range]:
    """The ends are read once, so a replay ends even if the topic is still being written."""
    since, until = selection.since, selection.until
    stops = end_offsets(cluster, topic) if until is None else offsets_at(cluster, topic, until)
    found = first_offsets(cluster, topic) if since is None else offsets_at(cluster, topic, since)
    starts = {p: min(found[p], stop) for p, stop in stops.items()}
    if selection.last is not None:
        starts = _last_records(cluster, reader, topic, starts, stops, selection.last, usable)
    return [Range(p, starts[p], stops[p]) for p in sorted(stops) if starts[p] < stops[p]]


def _last_records(
    cluster: Cluster,
    reader: Reader,
    topic: str,
    floor: Positions,
    stops: Positions,
    count: int,
    usable: UsableRows,
) -> dict[int, int]:
    """Where the last `count` usable records start. Offsets alone cannot say, as they have gaps."""
    starts, found, searched = dict(stops), 0, 0
    while found < count and starts != floor:
        size = min(_LONGEST_SLICE, max(count - found, searched - found))
        earlier = _last_offsets(cluster, topic, floor, starts, size)
        lanes = [_newest_first(reader, Range(p, earlier[p], starts[p]), usable) for p in starts]
        newest = heapq.merge(*lanes, key=lambda record: -record[0])
        for _, partition, offset in islice(newest, count - found):
            starts[partition], found = offset, found + 1
        if found < count:
            starts, searched = earlier, searched + size
    return starts


def _last_offsets(
    cluster: Cluster, topic: str, floor: Positions, stops: Positions, size: int
) -> dict[int, int]:
    """Where the latest `size` offsets start, found by halving the time."""
    enough, too_few = floor, stops
    early, late = 0, _YEAR_2500
    while late - early > 1 and sum(traffic_between(enough, stops).values()) > size:
        middle = (early + late) // 2
        at = offsets_at(cluster, topic, middle)
        starts = {p: min(max(at[p], enough[p]), too_few[p]) for p in stops}
        if sum(traffic_between(starts, stops).values()) >= size:
            early, enough = middle, starts
        else:
            late, too_few = middle, starts
    # What lies between the two has one timestamp.
    short_by = size - sum(traffic_between(too_few, stops).values())
    shares = shares_by_traffic(short_by, traffic_between(enough, too_few))
    return {p: too_few[p] - shares[p] for p in stops}


def _newest_first(reader: Reader, wanted: Range, usable: UsableRows) -> list[tuple[int, int, int]]:
    """The timestamp, partition and offset of each usable record."""
    records = []
    for messages in reader.in_order([wanted]):
        records += [
            (messages[row].timestamp()[1], wanted.partition, offset_of(messages[row]))
            for row in usable(as_batch(messages))
        ]
    return records[::-1]
