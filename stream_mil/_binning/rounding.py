"""Which number stands for a cut, once it is known between which sorted values it goes."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from stream_mil._binning.arrays import Floats

_MOST_MOVED = 0.002  # The share of all values that rounding a cut may put in another bin


def cut_between(below: float, above: float) -> float:
    """A short decimal near the middle of the gap."""
    middle = below / 2 + above / 2
    slack = above / 8 - below / 8
    for digits in range(17):
        cut = float(f"{middle:.{digits}e}") + 0.0
        if below < cut <= above and abs(cut - middle) <= slack:
            return cut
    return above + 0.0


def rounded_cuts(
    values: Floats, cuts: Sequence[float], whole: bool, fixed: Collection[float] = ()
) -> list[float]:
    """Each cut as the shortest decimal that leaves nearly all the sorted `values` in their bins.

    No bin loses all its values, and no cut passes another or one of the `fixed` ones.

    >>> rounded_cuts(np.linspace(0, 1, 10_000), [0.2503, 0.61274], whole=False)
    [0.25, 0.613]
    >>> rounded_cuts(np.arange(100.0), [29.5], whole=True)
    [30.0]
    """
    places = values.searchsorted(cuts)
    ends = np.union1d(places, [0, *values.searchsorted(list(fixed)), len(values)])
    at = ends.searchsorted(places)
    room = np.minimum(places - ends[at - 1], ends[at + 1] - places)
    moved = np.minimum(int(_MOST_MOVED * len(values)), room // 4)
    near = values[np.array([places - 1 - moved, places - 1, places, places + moved])]
    return [_shortest(*four, whole=whole) for four in near.T.tolist()]


def _shortest(least: float, below: float, above: float, most: float, *, whole: bool) -> float:
    """A number in `(least, most]`, as near to the gap from `below` to `above` as is short."""
    middle, margin = below / 2 + above / 2, above / 4 - below / 4
    first = -math.floor(math.log10(max(abs(least), abs(most)))) - 1
    with suppress(OverflowError):
        for places in range(first, 1 if whole else first + 18):
            cut = round(middle, places) + 0.0
            if least < cut and least + margin <= cut <= most - margin:
                return cut
            # Between neighbours such as 5.4 and 5.5, only the upper one is as short as they are.
            if round(above, places) == above and 4 * margin < 1.5 * 10.0**-places:
                break
    return above + 0.0
