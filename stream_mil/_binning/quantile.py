"""Cuts and ranges that come from the order of the values."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from stream_mil._binning.arrays import Floats


def quantile_cuts(values: Floats, n_bins: int) -> list[float]:
    """Cuts for up to `n_bins` bins of counts as equal as the ties allow. No bin is empty.

    A value that fills more than a bin's share gets a bin to itself, and the rest share the
    other bins, so a column that is mostly 0 still has its other values told apart.

    >>> quantile_cuts(np.array([0.0] * 90 + [1, 2, 3, 4, 5, 6]), 4)
    [1.0, 3.0, 5.0]
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= n_bins:
        return [float(value) + 0.0 for value in distinct[1:]]
    # Counting a heavy value as just one bin's share frees the bins that it would swallow.
    heavy, rest = 0, len(values)
    for count in np.sort(counts)[::-1][: n_bins - 1].tolist():
        if count * (n_bins - heavy) <= rest:
            break
        heavy, rest = heavy + 1, rest - count
    weights = np.minimum(counts * (n_bins - heavy), rest)
    reached = weights.cumsum()
    # A value starts a bin when the middle of its weight is past that bin's start.
    starts = np.searchsorted(2 * reached - weights, 2 * rest * np.arange(1, n_bins), side="right")
    return [float(distinct[i]) + 0.0 for i in np.unique(starts) if 0 < i < len(distinct)]


def trimmed_range(values: Floats, trim: float) -> tuple[float, float]:
    """The least and greatest value once the share `trim` is gone from each tail."""
    low = int(Fraction(repr(trim)) * len(values))
    high = len(values) - 1 - low
    placed = np.partition(values, (low, high))
    return float(placed[low]) + 0.0, float(placed[high]) + 0.0
