"""Cuts and ranges that come from the order of the values."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from stream_mil._binning.arrays import Floats, Ints


def quantile_cuts(values: Floats, n_bins: int) -> list[float]:
    """Cuts for up to `n_bins` bins of counts as equal as the ties allow. No bin is empty.

    However common a value is, it uses up one bin's share at most, so a column that is mostly 0
    still has its other values told apart.

    >>> quantile_cuts(np.array([0.0] * 90 + [1, 2, 3, 4, 5, 6]), 4)
    [1.0, 3.0, 5.0]
    """
    if (values[1:] < values[:-1]).any():
        values = np.sort(values)
    differs = values[1:] != values[:-1]
    if len(values) > n_bins and differs.all():  # What follows then comes to this, but slowly.
        starts = (2 * len(values) * np.arange(1, n_bins) + n_bins) // (2 * n_bins)
        return [float(value) + 0.0 for value in values[starts]]
    starts = np.flatnonzero(np.concatenate([[True], differs, [True]]))
    return [float(values[at]) + 0.0 for at in starts[equal_share_starts(np.diff(starts), n_bins)]]


def target_cuts(targets: Floats) -> list[float]:
    """The classes of a numeric target: its quartiles, with the outer two split at their means.

    Quartiles alone would hide a few far targets among the ordinary ones.

    >>> target_cuts(np.array([*range(15), 900.0]))
    [2.0, 4.0, 8.0, 12.0, 900.0]
    """
    targets = np.sort(targets)
    cuts = quantile_cuts(targets, 4)
    for tail in (targets[targets < cuts[0]], targets[targets >= cuts[-1]]) if cuts else ():
        above = tail[tail > max(tail[0], (tail / len(tail)).sum())]
        cuts += (above[:1] + 0.0).tolist()
    return sorted(cuts)


def equal_share_starts(counts: Ints, n_bins: int) -> Ints:
    """Where each bin after the first starts, when runs of these sizes cannot be split."""
    if len(counts) <= n_bins:
        return np.arange(1, len(counts))
    # Counting a heavy value as just one bin's share frees the bins that it would swallow.
    heavy, rest = 0, int(counts.sum())
    largest = np.sort(counts[counts * n_bins > len(counts) - n_bins])[::-1]
    for count in largest[: n_bins - 1].tolist():
        if count * (n_bins - heavy) <= rest:
            break
        heavy, rest = heavy + 1, rest - count
    weights = np.minimum(counts * (n_bins - heavy), rest)
    reached = weights.cumsum()
    # A value starts a bin when the middle of its weight is past that bin's start.
    starts = np.searchsorted(2 * reached - weights, 2 * rest * np.arange(1, n_bins), side="right")
    return np.unique(starts[(starts > 0) & (starts < len(counts))])


def trimmed_range(values: Floats, trim: float) -> tuple[float, float]:
    """The least and greatest value once the share `trim` is gone from each tail."""
    low = int(Fraction(repr(trim)) * len(values))
    high = len(values) - 1 - low
    placed = np.partition(values, (low, high))
    return float(placed[low]) + 0.0, float(placed[high]) + 0.0
