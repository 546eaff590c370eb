"""Adding cuts to a row of bins, and taking them away, by the counts alone.

`below` gives, for each cut that may be used, how many of the `total` values lie below it.
"""

from __future__ import annotations

from bisect import bisect, bisect_left, insort
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._binning.rounding import cut_between

_LEAST_SHARE = 0.02  # Of the window, on each side of an added cut
_MOST_TRIED = 64  # Places on each side of a median


def counts_of(cuts: Sequence[float], below: Mapping[float, int], total: int) -> list[int]:
    return [high - low for low, high in pairwise([0, *(below[cut] for cut in cuts), total])]


def split_crowded(
    cuts: Sequence[float],
    offered: Iterable[float],
    below: Mapping[float, int],
    total: int,
    limit: float,
) -> list[float]:
    """While a bin holds more than `limit` values, add the offered cut nearest to its median.

    >>> split_crowded([1], [2, 3, 4], {1: 10, 2: 30, 3: 60, 4: 99}, total=100, limit=50)
    [1, 3]
    """
    least = max(1, min(_LEAST_SHARE * total, limit / 4))
    places = sorted(offered)
    reached = [below[cut] for cut in places]
    found = list(cuts)
    bins = list(pairwise([0, *(below[cut] for cut in cuts), total]))
    while bins:
        low, high = bins.pop()
        usable = range(bisect_left(reached, low + least), bisect(reached, high - least))
        if high - low > limit and usable:
            at = min((abs(2 * reached[at] - low - high), at) for at in usable)[1]
            found.append(places[at])
            bins += [(low, reached[at]), (reached[at], high)]
    return sorted(found)


def merge_emptiest(
    cuts: Sequence[float], counts: Sequence[int], ages: Sequence[int], most_bins: int
) -> list[float]:
    """Above `most_bins`, drop the cut whose two bins hold the fewest values.

    Among equals it is the cut whose bins have the lowest `ages`, such as their codes. So a trend
    in either direction first merges the bins that it left longest ago.

    >>> merge_emptiest([1, 2, 3], [9, 0, 1, 9], [1, 2, 3, 4], most_bins=3)
    [1, 3]
    """
    kept, bins = list(cuts), list(zip(counts, ages, strict=True))
    while len(bins) > most_bins:
        merged = [(left[0] + right[0], max(left[1], right[1])) for left, right in pairwise(bins)]
        at = merged.index(min(merged))
        bins[at : at + 2] = [merged[at]]
        del kept[at]
    return kept


def split_fullest(
    places: Sequence[int],
    offered: Sequence[int],
    total: int,
    least_bins: int,
    allowed: Callable[[list[int]], bool] | None = None,
) -> list[int]:
    """While the bins are too few, split the fullest one that can be split, at its median.

    Here a cut is the number of values below it.

    >>> split_fullest([20], range(1, 100), total=100, least_bins=4)
    [20, 40, 60]
    """
    found = list(places)
    while len(found) + 1 < least_bins:
        bins = sorted(pairwise([0, *found, total]), key=lambda ends: ends[0] - ends[1])
        splits = (place for ends in bins for place in _middle_first(offered, *ends))
        place = next((at for at in splits if not allowed or allowed(sorted([*found, at]))), None)
        if place is None:
            break
        insort(found, place)
    return found


def _middle_first(offered: Sequence[int], low: int, high: int) -> list[int]:
    middle = bisect(offered, (low + high) / 2)
    near = offered[max(0, middle - _MOST_TRIED) : middle + _MOST_TRIED]
    return sorted((at for at in near if low < at < high), key=lambda at: abs(2 * at - low - high))


def with_least_bins(values: Floats, cuts: Sequence[float], least_bins: int) -> list[float]:
    """The cuts, and as many more as give the sorted `values` that many bins."""
    if len(cuts) + 1 >= least_bins:
        return list(cuts)
    places = values.searchsorted(cuts).tolist()
    starts = (np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()
    added = set(split_fullest(places, starts, len(values), least_bins)) - set(places)
    return sorted([*cuts, *(cut_between(*values[at - 1 : at + 1].tolist()) for at in added)])
