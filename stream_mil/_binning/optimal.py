"""The "optimal" method: the few bins that lose least of what a feature says about the label.

1. Sort the values into cells, and count each cell's classes.
2. Keep one bin unless cuts make the labels clearly more probable.
3. Estimate each cell's class shares, averaging over every way to merge the cells into bins.
4. Choose the bins that are closest to those estimates, at a price per cut.

The single most probable merge would put its cuts at lucky runs of labels. The average does not.
In the square tables here, `[i, j]` is about the bin from edge i to edge j.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.choose import best_edges
from stream_mil._binning.quantile import equal_share_starts
from stream_mil._binning.rounding import cut_between

CELLS = 128
LEAST_ODDS = 20  # For some cuts against none
TEST_PRIOR = 0.5  # Jeffreys': half an imagined record of each class
PRIOR_RECORDS = 2  # A bin starts from this many imagined records with the overall class shares.
LABEL_WEIGHT = 0.5  # Real shares do not change in steps, so a model of steps is trusted by half.
CUT_NATS = 3.0
CUT_PRICE = 0.4  # In squared error, summed over the records
LEAST_GAIN = 0.002  # Of all that cuts can gain. It keeps the bins few however many records come.
NEGLIGIBLE = 30  # Nats. Smaller terms change nothing, and their underflow is slow.


class Estimate:
    """What the labels say along one feature, given finite values and a small class number for each.

    A `price` is a multiple of the usual price of a cut.

    >>> Estimate(np.arange(100.0), np.repeat([0, 1, 0], [30, 45, 25])).cuts()
    [29.5, 74.5]
    """

    def __init__(self, values: Floats, labels: Ints, cells: int = CELLS) -> None:
        self.values, self._edges, below = _cells(values, labels, cells)
        self._expected: Floats | None = None  # None if the labels look like noise
        if below is not None and _cuts_are_likely(below, LEAST_ODDS):
            prior = PRIOR_RECORDS * below[:, -1] / len(values)
            evidence = _evidence_table(below, prior)
            self._expected = _expected_below(below, prior, LABEL_WEIGHT * evidence - CUT_NATS)

    def cuts(
        self, old: Sequence[float] = (), price: float = 1, most_bins: int | None = None
    ) -> list[float]:
        """The best cuts to add to the `old` ones, ascending."""
        if self._expected is None:
            return []
        forced = self.values.searchsorted(old)
        edges = np.union1d(self._edges, forced)
        gains = self.gains(edges[1:-1], price)
        for at in edges.searchsorted(forced):
            gains[:at, at + 1 :] = -np.inf
        return self._cuts_at(np.setdiff1d(edges[best_edges(gains, most_bins)], forced))

    def offered(self, old: Sequence[float]) -> list[float]:
        """Every cut that the search would consider beside the `old` ones."""
        return self._cuts_at(np.setdiff1d(self._edges[1:-1], self.values.searchsorted(old)))

    def gains(self, places: Ints, price: float = 1) -> Floats:
        """The fall in squared error less the price, for each bin between these sorted positions."""
        edges = np.concatenate([[0], places, [len(self.values)]])
        gains = np.zeros((len(edges), len(edges)))
        for expected in () if self._expected is None else self._expected:
            counts = np.interp(edges, self._edges, expected)
            gains += (counts - counts[:, None]) ** 2
        gains /= np.maximum(1, edges - edges[:, None])
        price *= max(CUT_PRICE, LEAST_GAIN * (gains.diagonal(1).sum() - gains[0, -1]))
        # Rounded, so that ties go to the left whatever the last bits of `exp` and `log` are.
        return np.rint((gains - price) * 2**16)

    def _cuts_at(self, places: Ints) -> list[float]:
        return [cut_between(float(self.values[at - 1]), float(self.values[at])) for at in places]


def depends_on_labels(values: Floats, labels: Ints, odds: float) -> bool:
    """Whether some cuts make the labels `odds` times as probable as no cuts do."""
    below = _cells(values, labels, CELLS)[2]
    return below is not None and _cuts_are_likely(below, odds)


def _cells(values: Floats, labels: Ints, cells: int) -> tuple[Floats, Ints, Ints | None]:
    """The sorted values, the cells' edges, and the counts below them if there is an inner one."""
    if not len(values):
        return values, np.zeros(1, np.intp), None
    values, labels = _in_order(values, labels)
    edges = _cell_edges(values, labels, cells)
    return values, edges, _counts_below(edges, labels) if len(edges) > 2 else None


def _in_order(values: Floats, labels: Ints) -> tuple[Floats, Ints]:
    """Sorted by value, then by class. Sorting each class and merging beats one `argsort`."""
    sizes = np.bincount(labels)
    small = np.min_scalar_type(len(sizes))
    values = values.take(labels.astype(small).argsort(kind="stable"))
    for of_class in np.split(values, sizes.cumsum()):
        of_class.sort()
    order = values.argsort(kind="stable")
    return values.take(order), np.arange(len(sizes), dtype=small).repeat(sizes).take(order)


def _cell_edges(values: Floats, labels: Ints, cells: int) -> Ints:
    """Positions in the sorted values, from 0 to the end. None splits a run of one class."""
    new_value = np.concatenate([[True], values[1:] != values[:-1], [True]])
    new_class = np.concatenate([[True], labels[1:] != labels[:-1], [True]])
    if not new_value.all():
        # Equal values of several classes are a run of their own.
        ties = np.flatnonzero(new_value)
        mixed = labels[ties[:-1]] != labels[ties[1:] - 1]
        new_class[ties[:-1][mixed]] = new_class[ties[1:][mixed]] = True
    starts = np.flatnonzero(new_value & new_class)
    sizes = np.diff(starts)
    long = np.flatnonzero(sizes * cells > 2 * len(values))
    inner = equal_share_starts(sizes, cells)
    return starts.take(np.unique(np.concatenate([[0, len(sizes)], inner, long, long + 1])))


def _counts_below(edges: Ints, labels: Ints) -> Ints:
    """For each class that occurs, how many of its records lie below each edge."""
    classes = int(labels.max()) + 1
    places = (classes * np.arange(1, len(edges))).repeat(np.diff(edges))
    places += labels
    below = np.bincount(places, minlength=classes * len(edges)).reshape(-1, classes).T
    below = below[below.any(axis=1)].cumsum(axis=1)
    # Sorted, so that the way classes are numbered cannot tip a sum of floats.
    return np.array(sorted(below.tolist()))


def _log_evidence(bins: Ints, prior: Floats) -> Floats:
    """The log probability of each bin's labels, from its class counts, with its shares unknown."""
    logs = -_log_rising(prior.sum(), bins.sum(axis=0))
    for counts, imagined in zip(bins, prior, strict=True):
        logs += _log_rising(imagined, counts)
    return logs


def _evidence_table(below: Ints, prior: Floats) -> Floats:
    edges = below.shape[1]
    low, high = np.triu_indices(edges, 1)
    table = np.full((edges, edges), -np.inf)
    table[low, high] = _log_evidence(below.take(high, axis=1) - below.take(low, axis=1), prior)
    return table


def _log_rising(prior: float, counts: Ints) -> Floats:
    """For each count, `log(prior * (prior + 1) * ...)` with that many factors."""
    table = _first_log_risings(prior)
    logs: Floats = table.take(counts, mode="clip")
    if (large := counts >= len(table)).any():
        x = prior + counts[large]
        stirling = (x - 0.5) * np.log(x) - x + 1 / (12 * x)
        logs[large] = stirling + (math.log(math.tau) / 2 - math.lgamma(prior))
    return logs


@lru_cache(maxsize=64)  # The features of one fit have the same priors.
def _first_log_risings(prior: float) -> Floats:
    return np.concatenate([[0.0], np.log(prior + np.arange(2048)).cumsum()])


def _log_sums(scores: Floats) -> Floats:
    """For each edge, the log of the summed weight of every row of bins that leads up to it."""
    sums = np.zeros(len(scores))
    with np.errstate(under="ignore"):
        for end in range(1, len(scores)):
            sums[end] = np.logaddexp.reduce(sums[:end] + scores[:end, end])
    return sums


def _cuts_are_likely(below: Ints, odds: float) -> bool:
    """Judge by the Bayes factor for any cuts against none, when about one cut is expected."""
    classes, places = len(below), below.shape[1] - 2
    # Noise would pass under a prior taken from these labels. So it would if the single bin did
    # not expect many classes to be about equally common.
    prior, even = np.full(classes, TEST_PRIOR), np.full(classes, classes / 4)
    whole = below[:, -1:]
    first_bins, last_bins = _log_evidence(np.stack([below, whole - below], axis=1), prior)
    none = max(first_bins[-1], _log_evidence(whole, even)[0])
    first_bins, last_bins = first_bins[1:-1], last_bins[1:-1]
    needed = none + math.log(odds * ((1 + 1 / places) ** places - 1))
    if (first_bins + last_bins).max() - math.log(places) > needed:
        return True  # One cut alone settles it, which saves the sum.
    up_to = _log_sums(_evidence_table(below, prior) - math.log(places))[1:-1]
    return bool(np.logaddexp.reduce(up_to + last_bins) > needed)


def _expected_below(below: Ints, prior: Floats, scores: Floats) -> Floats:
    """`below` with the noise smoothed out: every bin adds its shares, times its probability."""
    before, after = _log_sums(scores), _log_sums(scores.T[::-1, ::-1])[::-1]
    totals = below.sum(axis=0)
    chances = before[:, None] + scores + after - before[-1]
    weights = np.exp(chances, out=np.zeros_like(chances), where=chances > -NEGLIGIBLE)
    weights /= np.abs(totals - totals[:, None]) + PRIOR_RECORDS
    expected = np.zeros(below.shape)
    for row, counts, imagined in zip(expected, below, prior, strict=True):
        shares = weights * (counts - counts[:, None] + imagined)
        by_cell = (shares.sum(axis=1) - shares.sum(axis=0)).cumsum()[:-1]
        row[1:] = (by_cell * np.diff(totals)).cumsum()
    return expected
