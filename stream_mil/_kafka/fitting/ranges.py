"""Which offsets make a window. No I/O."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from stream_mil._kafka.client.offsets import Positions
from stream_mil._kafka.client.reader import Range

# With this many runs, a burst that fills one of them stays well under the drift threshold.
_RUNS = 64
_SHORTEST_RUN = 8


def equal_shares(total: int, available: Mapping[int, int]) -> dict[int, int]:
    """As equal as can be. What a partition lacks, the others make up."""
    shares = {}
    for place, partition in enumerate(sorted(available, key=lambda p: (available[p], -p))):
        shares[partition] = min(available[partition], total // (len(available) - place))
        total -= shares[partition]
    return shares


def shares_by_traffic(total: int, traffic: Mapping[int, int]) -> dict[int, int]:
    everything = sum(traffic.values())
    if total >= everything:
        return dict(traffic)
    shares, reached, given = {}, 0, 0
    for partition in sorted(traffic):
        reached += traffic[partition]
        shares[partition] = reached * total // everything - given
        given += shares[partition]
    return shares


def traffic_between(earlier: Positions, later: Positions) -> dict[int, int]:
    return {p: max(0, offset - earlier.get(p, 0)) for p, offset in later.items()}


def refit_ranges(since: Positions, until: Positions, size: int, spread: int) -> list[Range]:
    """`size` offsets, in runs spread over the last `spread` of those between two positions."""
    spans = shares_by_traffic(max(size, spread), traffic_between(since, until))
    shares = {p: share for p, share in shares_by_traffic(size, spans).items() if share}
    ranges = []
    for place, (partition, share) in enumerate(sorted(shares.items())):
        runs = max(1, min(-(-_RUNS * share // size), share // _SHORTEST_RUN))
        skipped = spans[partition] - share
        # Each partition's runs lie a little further back, so that they sample other moments.
        stops = [
            until[partition]
            - share * run // runs
            - skipped * (2 * (run * len(shares) + place) + 1) // (2 * runs * len(shares))
            for run in range(runs)
        ]
        for run, stop in enumerate(stops):
            offsets = share * (run + 1) // runs - share * run // runs
            ranges.append(Range(partition, stop - offsets, stop))
    return _joined(sorted(ranges))


def latest_ranges(since: Positions, until: Positions, size: int) -> list[Range]:
    """The last `size` offsets of those between two positions, one range per partition."""
    shares = shares_by_traffic(size, traffic_between(since, until))
    return [Range(p, until[p] - share, until[p]) for p, share in sorted(shares.items()) if share]


def length(ranges: Iterable[Range]) -> int:
    return sum(part.stop - part.start for part in ranges)


def _joined(ranges: list[Range]) -> list[Range]:
    joined: list[Range] = []
    for later in ranges:
        if joined and (joined[-1].partition, joined[-1].stop) == (later.partition, later.start):
            later = later._replace(start=joined.pop().start)
        joined.append(later)
    return joined
