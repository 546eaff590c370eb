"""The "optimal" method: the cuts that give the shortest description of the labels."""

import numpy as np
from numpy.typing import NDArray

MAX_CELLS = 128
PRIOR = 0.5
CUT_COST = 3.0

# Costs are whole multiples of 1 / UNIT nats. Integer sums are exact in any order, so the way
# classes are numbered cannot tip a close decision.
UNIT = 2**24


def optimal_cuts(values: NDArray[np.float64], labels: NDArray[np.intp]) -> list[float]:
    """Return ascending cuts for finite `values`, given a class number for each."""
    distinct, ranks, sizes = np.unique(values, return_inverse=True, return_counts=True)
    classes, labels = np.unique(labels, return_inverse=True)
    if len(distinct) < 2 or len(classes) < 2:
        return []
    edges = _cell_edges(sizes)
    cells = np.searchsorted(edges, ranks, side="right") - 1
    counts = np.bincount(cells * len(classes) + labels, minlength=(len(edges) - 1) * len(classes))
    kept = edges[_cheapest_edges(counts.reshape(-1, len(classes)))]
    return [_cut_between(float(distinct[i - 1]), float(distinct[i])) for i in kept]


def _cell_edges(sizes: NDArray[np.intp]) -> NDArray[np.intp]:
    if len(sizes) <= MAX_CELLS:
        return np.arange(len(sizes) + 1)
    ends = np.cumsum(sizes)
    targets = np.arange(1, MAX_CELLS) * ends[-1] // MAX_CELLS
    inner = [np.searchsorted(ends, targets, side) for side in ("left", "right")]
    return np.unique(np.concatenate([[0, len(sizes)], inner[0] + 1, inner[1]]))


def _log_rising(start: float, length: int) -> NDArray[np.int64]:
    steps = np.rint(np.log(start + np.arange(length)) * UNIT).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


def _cheapest_edges(counts: NDArray[np.intp]) -> list[int]:
    total = int(counts.sum())
    per_class, per_bin = _log_rising(PRIOR, total), _log_rising(PRIOR * counts.shape[1], total)
    below = np.vstack([np.zeros_like(counts[0]), counts.cumsum(axis=0)])
    best = np.zeros(len(below), dtype=np.int64)
    starts = [0]
    for end in range(1, len(below)):
        bins = below[end] - below[:end]
        costs = best[:end] + per_bin[bins.sum(axis=1)] - per_class[bins].sum(axis=1)
        starts.append(int(costs.argmin()))
        best[end] = costs[starts[end]] + round(CUT_COST * UNIT)
    kept = [starts[-1]]
    while kept[-1]:
        kept.append(starts[kept[-1]])
    return kept[-2::-1] if len(kept) > 1 else []


def _cut_between(below: float, above: float) -> float:
    middle = below / 2 + above / 2
    slack = above / 8 - below / 8
    for digits in range(17):
        cut = float(f"{middle:.{digits}e}") + 0.0
        if below < cut <= above and abs(cut - middle) <= slack:
            return cut
    return above + 0.0
