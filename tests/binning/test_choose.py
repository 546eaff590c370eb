"""The dynamic programs against trying every row of bins, and the rounding of cuts."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from stream_mil._binning.choose import best_edges, best_rising_edges
from stream_mil._binning.rounding import rounded_cuts


@pytest.mark.parametrize("most", [None, 1, 2, 4])
def test_the_search_finds_the_best_of_all_rows_of_bins(most):
    rng = np.random.default_rng(0)
    rows = [
        (0, *inner, 7) for cuts in range(most or 7) for inner in combinations(range(1, 7), cuts)
    ]
    for _ in range(40):
        gains, levels = rng.integers(-3, 9, (8, 8)) * 1.0, rng.integers(6, size=(8, 8)) * 1.0
        worth = {row: sum(gains[ends] for ends in pairwise(row)) for row in rows}
        rising = {
            row: worth[row]
            for row in rows
            if all(levels[a] < levels[b] for a, b in pairwise(pairwise(row)))
        }
        assert worth[0, *best_edges(gains, most), 7] == max(worth.values())
        total, kept = best_rising_edges(gains, levels, most)
        assert total == rising[0, *kept, 7] == max(rising.values())


@pytest.mark.parametrize("scale", [1e-320, 1e-9, 1, 1e6, 1e307])
@pytest.mark.parametrize("whole", [False, True])
def test_rounding_keeps_the_order_and_moves_few_values(scale, whole):
    rng = np.random.default_rng(0)
    values = np.sort(rng.normal(size=5000) * scale)
    values = values.round() if whole else values
    for _ in range(20):
        cuts = np.setdiff1d(rng.choice(values, 30), values[0]).tolist()
        rounded = rounded_cuts(values, cuts[::2], whole, fixed=cuts[1::2])
        moved = values.searchsorted(rounded) - values.searchsorted(cuts[::2])
        assert np.abs(moved).max(initial=0) <= 10
        cuts[::2] = rounded
        assert (np.diff([0, *values.searchsorted(cuts), 5000]) > 0).all()
        assert not whole or all(cut.is_integer() for cut in rounded)
