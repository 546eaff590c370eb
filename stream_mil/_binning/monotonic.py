"""The search of "optimal", among the bins whose event rate or mean target only rises or falls."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import gt, lt

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.choose import best_edges, best_rising_edges
from stream_mil._binning.extend import split_fullest
from stream_mil._settings import Settings

MONOTONIC_CELLS = 32  # Fewer than usual, as this search takes much longer for each
_SIGNS = {"increasing": (1,), "decreasing": (-1,), "auto": (1, -1)}


@dataclass(frozen=True)
class MonotonicSearch:
    """The cuts that a sample offers, and the gain of each bin that they could make.

    The choice waits for the counts of all the records, so that the order holds for those exactly.
    As many of the `old` cuts stay as the order allows.
    """

    offered: Sequence[float]
    gains: Floats
    old: Collection[float] = ()

    def cuts(self, counts: Ints, sums: Floats, settings: Settings, most: int | None) -> list[float]:
        """Given the labelled records between the offered cuts, and the sums of their targets."""
        assert settings.monotonic
        below, summed = (np.concatenate([[0], part.cumsum()]) for part in (counts, sums))
        sizes = below - below[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.nan_to_num((summed - summed[:, None]) / np.maximum(1, sizes))
        # Sums of floats differ in their last bits with the batching, which must not break a tie.
        levels = np.round(levels / (np.abs(levels).max() or 1), 9)
        is_old = np.array([False, *(cut in self.old for cut in self.offered), False])
        bonus = 4 * np.abs(self.gains).max() * is_old
        gains = np.where(sizes > 0, self.gains + bonus, -np.inf)
        signs = _SIGNS[settings.monotonic]

        def in_order(inner: Iterable[int]) -> bool:
            row = list(map(levels.item, pairwise([0, *inner, len(counts)])))
            return any(all(map(lt if sign > 0 else gt, row, row[1:])) for sign in signs)

        kept = best_edges(gains, most)  # If the best of all bins are in order, that settles it.
        if not in_order(kept):
            found = (best_rising_edges(gains, sign * levels, most) for sign in signs)
            kept = max(found, key=lambda result: result[0])[1]
        edge_at = {int(below[edge]): edge for edge in (*range(1, len(counts)), *kept)}

        def allowed(places: list[int]) -> bool:
            return in_order(map(edge_at.__getitem__, places))

        places, least = below[kept].tolist(), settings.min_bins or 1
        places = split_fullest(places, sorted(edge_at), int(below[-1]), least, allowed)
        return [self.offered[edge_at[place] - 1] for place in places]
