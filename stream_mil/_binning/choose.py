"""Choosing the best row of bins by dynamic programming, perhaps under a constraint.

`gains[i, j]` is the worth of the bin from edge i to edge j, in whole numbers so that ties are
exact, or -inf if there may be no such bin. Each function gives the inner edges to keep.
"""

from __future__ import annotations

import numpy as np

from stream_mil._binning.arrays import Floats


def best_edges(gains: Floats, most_bins: int | None = None) -> list[int]:
    """The bins of the greatest total gain. Ties go to the left."""
    best, starts = np.zeros(len(gains)), [0]
    for end in range(1, len(gains)):
        totals = best[:end] + gains[:end, end]
        starts.append(int(totals.argmax()))
        best[end] = totals[starts[end]]
    kept = [starts[-1]]
    while kept[-1]:
        kept.append(starts[kept[-1]])
    if most_bins is None or len(kept) <= most_bins:
        return kept[:-1][::-1]
    return _best_few(gains, most_bins)


def _best_few(gains: Floats, most_bins: int) -> list[int]:
    gains = np.where(np.tri(len(gains), dtype=bool), -np.inf, gains)
    gains[0, 0] = 0  # Empty bins at the start make up the number.
    best, layers = gains[0], []
    for _ in range(most_bins - 1):
        totals = best[:, None] + gains
        layers.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    kept = [len(gains) - 1]
    for starts in reversed(layers):
        kept.append(int(starts[kept[-1]]))
    return [edge for edge in kept[:0:-1] if edge]


def best_rising_edges(
    gains: Floats, levels: Floats, most_bins: int | None = None
) -> tuple[float, list[int]]:
    """The greatest total gain, and its bins, among those whose `levels[i, j]` strictly rise."""
    total, kept = _rising(gains, levels, 1, counted=False)
    if most_bins is None or len(kept) < most_bins:
        return total, kept
    return _rising(gains, levels, most_bins, counted=True)


def _rising(
    gains: Floats, levels: Floats, layers: int, *, counted: bool
) -> tuple[float, list[int]]:
    """`best[n, i, j]` is for rows that end in the bin from i to j, after n others if counted."""
    edges = len(gains)
    best = np.full((layers, edges, edges), -np.inf)
    best[0, 0, 1:] = gains[0, 1:]
    before, after = (slice(None, -1), slice(1, None)) if counted else (slice(None), slice(None))
    for middle in range(1, edges - 1):
        order = levels[:middle, middle].argsort()
        lower = levels[order, middle].searchsorted(levels[middle, middle + 1 :])
        so_far = np.maximum.accumulate(best[before, order, middle], axis=1)[:, lower - 1]
        so_far[:, lower == 0] = -np.inf
        best[after, middle, middle + 1 :] = so_far + gains[middle, middle + 1 :]
    layer, start = divmod(int(best[:, :, -1].argmax()), edges)
    total, end, kept = float(best[layer, start, -1]), edges - 1, []
    while start:
        kept.append(start)
        layer -= counted
        is_lower = levels[:start, start] < levels[start, end]
        start, end = int(np.where(is_lower, best[layer, :start, start], -np.inf).argmax()), start
    return total, kept[::-1]
