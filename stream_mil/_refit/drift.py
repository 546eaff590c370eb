"""Whether a feature has drifted since its bins were fitted."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._binning.grid import just_above
from stream_mil._scheme.feature import Feature

_GROUPS = 10
_NOISE_DEVIATIONS = 3
_BEYOND_BY_CHANCE = 12
_NEVER_SEEN = 1e-6
ENOUGH_VALUES = 30


def baseline_edges(sample: Floats, low: float, high: float) -> tuple[float, ...]:
    """Edges at the ends of the range and at the deciles. A common value is a group of its own."""
    ranks = np.arange(_GROUPS + 1) * (len(sample) - 1) // _GROUPS
    deciles = Counter((np.partition(sample, ranks)[ranks].clip(low, high) + 0.0).tolist())
    common = (just_above(value) for value, times in deciles.items() if times > 1)
    inner = (value for value, times in deciles.items() if times > 1 or value < high)
    return tuple(sorted({low, *inner, *common, just_above(high)}))


def psi(old: Feature, group_counts: Sequence[int]) -> float | None:
    """The population stability index of a window, less what sampling noise could give.

    None if there is nothing to compare.
    """
    if old.baseline is None or not sum(group_counts) or not sum(old.baseline.counts):
        return None
    then, now = sum(old.baseline.counts), sum(group_counts)
    # An empty group counts as half a value of the smaller sample, so its logarithm is finite.
    floors = [0.5 / min(then, now)] * len(group_counts)
    # The open end bins hide whatever lies beyond the range, so that weighs more, once there is
    # more of it than chance could give.
    for end in (0, -1):
        if group_counts[end] / now > _BEYOND_BY_CHANCE * (1 / then + 1 / now):
            floors[end] = min(floors[end], _NEVER_SEEN)
    shares = [
        (max(a / then, floor), max(b / now, floor))
        for a, b, floor in zip(old.baseline.counts, group_counts, floors, strict=True)
        if a or b
    ]
    index = sum((a - b) * math.log(a / b) for a, b in shares)
    # Without drift, the index over this factor is about chi-squared.
    freedom = len(shares) - 1
    noise = (1 / then + 1 / now) * (freedom + _NOISE_DEVIATIONS * math.sqrt(2 * freedom))
    return max(0.0, index - noise)


def needs_refit(old: Feature, values: int, drift: float | None, threshold: float) -> bool:
    """Whether to fit a candidate for a feature that has `values` finite values in the window."""
    if threshold == 0 or not old.codes:
        return True
    if drift is None or old.baseline is None:
        return False  # Bins written without a baseline are left as their author made them.
    # Against a handful of values no drift could ever show, so more values are reason enough.
    fitted_on = sum(old.baseline.counts)
    return drift > threshold or (fitted_on < ENOUGH_VALUES and values >= 4 * ENOUGH_VALUES)
