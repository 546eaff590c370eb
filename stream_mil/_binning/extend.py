"""Adding cuts to a row of bins, and taking them away, by the counts alone.

`below` gives, for each cut that may be used, how many of the `total` values lie below it.
"""

from __future__ import annotations

from bisect import bisect, bisect_left, insort
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise, repeat
from operator import add
from typing import NamedTuple

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._binning.rounding import cut_between

_LEAST_SHARE = 0.02  # Of the window, on each side of an added cut
_MOST_TRIED = 64  # Places on each side of a median
_VALUES_PER_ERROR = 20  # What a unit of squared error in the class shares weighs in a merge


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
    cuts: Sequence[float],
    counts: Sequence[int],
    ages: Sequence[int],
    most_bins: int,
    mixes: Sequence[Sequence[int]] = (),
) -> list[float]:
    """Above `most_bins`, drop the cut whose two bins hold the fewest values.

    Among equals it is the cut whose bins have the lowest `ages`, such as their codes. So a trend
    in either direction first merges the bins that it left longest ago. Given each bin's class
    counts in `mixes`, a cut that parts the classes counts for more.

    >>> merge_emptiest([1, 2, 3], [9, 1, 2, 9], [1, 2, 3, 4], most_bins=3)
    [1, 3]
    >>> merge_emptiest([1, 2, 3], [9, 1, 2, 9], [1, 2, 3, 4], 3, [[9, 0], [1, 0], [0, 2], [0, 9]])
    [2, 3]
    """
    kept, bins = list(cuts), list(map(_Bin, counts, ages, mixes or repeat(())))
    while len(bins) > most_bins:
        costs = [_cost_of_merging(*pair) for pair in pairwise(bins)]
        at = costs.index(min(costs))
        left, right = bins[at : at + 2]
        mix = list(map(add, left.mix, right.mix))
        bins[at : at + 2] = [_Bin(left.values + right.values, max(left.age, right.age), mix)]
        del kept[at]
    return kept


class _Bin(NamedTuple):
    values: int
    age: int
    mix: Sequence[int]


def _cost_of_merging(left: _Bin, right: _Bin) -> tuple[int, int]:
    """Their values and the rise in squared error, in whole numbers; and then their age."""
    m, n = sum(left.mix), sum(right.mix)
    apart = sum((a * n - b * m) ** 2 for a, b in zip(left.mix, right.mix, strict=True))
    error = _VALUES_PER_ERROR * apart // max(1, m * n * (m + n))
    return left.values + right.values + error, max(left.age, right.age)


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
