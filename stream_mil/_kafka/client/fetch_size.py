"""How many bytes to fetch at a time.

The client has one fetch under way from each broker, and unpacks all of it at once. So a small fetch
is slow where the brokers are far away, and a large one takes too much memory where the input is
highly compressed. A client's size cannot be changed, so both are measured before it is made.
"""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

from stream_mil._kafka.client.cluster import FETCH_BYTES, TIMEOUT, Cluster, usual_fetch
from stream_mil._kafka.client.errors import ClusterError
from stream_mil._kafka.client.offsets import (
    Positions,
    end_offsets,
    first_offsets,
    partition_count,
)
from stream_mil._kafka.client.reader import Range, Reader

log = logging.getLogger("stream_mil")

_MOST_UNPACKED = 300 * FETCH_BYTES  # From all brokers together
_BYTES_A_SECOND = 128 * 2**20  # Unpacked. More than a worker can bin.
_SMALLEST, _LARGEST = 2**10, 4 * 2**20
_SAMPLE_BYTES, _NEWEST_OFFSETS = 256 * 2**10, 5000
_PROBE = {"fetch.max.bytes": 16 * 2**10, "queued.max.messages.kbytes": 64}


def fetch_size(brokers: int, round_trip: float, compression: float | None) -> int:
    """The bytes to ask each of `brokers` for. `compression` is None if it is not known."""
    if compression is None:
        return usual_fetch(brokers)
    fast_enough = max(usual_fetch(brokers), round_trip * _BYTES_A_SECOND / compression)
    return int(max(_SMALLEST, min(fast_enough, _LARGEST, _MOST_UNPACKED / compression / brokers)))


def size_fetches(cluster: Cluster, topic: str, positions: Positions) -> None:
    """Suit the cluster's next consumers to a topic's newest records and those at `positions`."""
    if "fetch.max.bytes" in cluster.settings:
        return
    with suppress(ClusterError):  # The real read reports it, or outlasts it.
        firsts = first_offsets(cluster, topic, skip_leaderless=True)
        ends = end_offsets(cluster, topic, skip_leaderless=True)
        newest = {p: end - _NEWEST_OFFSETS for p, end in ends.items()}
        samples = {
            tuple(Range(p, max(firsts[p], at.get(p, 0)), ends[p]) for p in firsts if p in ends)
            for at in (positions, newest)
        }
        ratios = [_compression(cluster, topic, ranges) for ranges in samples]
        compression = max(filter(None, ratios), default=None)
        brokers = max(1, min(cluster.broker_count, partition_count(cluster, topic)))
        round_trip = min(_round_trip(cluster, topic) for _ in range(3))
        cluster.fetch_bytes = size = fetch_size(brokers, round_trip, compression)
        if not 0.5 < size / usual_fetch(brokers) < 4:
            log.info(
                "Fetching %s kB at a time, as a round trip takes %.0f ms and the input unpacks to "
                "%.0f times its size.",
                *(f"{size / 1000:,.0f}", 1000 * round_trip, compression),
            )


def _round_trip(cluster: Cluster, topic: str) -> float:
    began = time.monotonic()
    partition_count(cluster, topic)
    return time.monotonic() - began


def _compression(cluster: Cluster, topic: str, ranges: Sequence[Range]) -> float | None:
    """Roughly, from the first records of some ranges. None if they hold too little to tell."""
    reports: list[dict[str, Any]] = []
    watched = {"statistics.interval.ms": 20, "stats_cb": lambda s: reports.append(json.loads(s))}
    with closing(Reader(cluster, topic, settings={**_PROBE, **watched})) as reader:
        size = 0
        for _, messages in reader.side_by_side(ranges):
            if (size := size + sum(map(len, messages))) >= _SAMPLE_BYTES:
                break
        deadline = time.monotonic() + TIMEOUT
        while size >= _SAMPLE_BYTES and time.monotonic() < deadline:
            if reports and reports[-1]["rxmsg_bytes"] >= size:
                return max(1.0, float(reports[-1]["rxmsg_bytes"] / reports[-1]["rx_bytes"]))
            reader.serve_callbacks(0.01)
    return None
