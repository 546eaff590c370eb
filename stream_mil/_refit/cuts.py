"""One feature's next cuts: from the method, its bounds, and the old cuts that a refit keeps."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.extend import counts_of, merge_emptiest, split_crowded, with_least_bins
from stream_mil._binning.methods import method_of
from stream_mil._binning.monotonic import MONOTONIC_CELLS, MonotonicSearch
from stream_mil._binning.optimal import CELLS, Estimate
from stream_mil._binning.quantile import quantile_cuts
from stream_mil._binning.rounding import rounded_cuts
from stream_mil._refit.drift import learned_nothing
from stream_mil._refit.survey import FeatureSurvey
from stream_mil._scheme.feature import Feature
from stream_mil._settings import EXTENDED_BINS, Settings

_PRICE_OF_ADDING = 12  # Times the usual price of a cut, as the values beside it change their code
_PILE = 0.4  # The share of a window that values may not gather in one bin
_GROWTH = 3  # In a bin's odds. Its share would not do, as a large one cannot grow threefold.
_PLACES_IN_A_PILE = 20

# For ascending cuts: the labelled records between them, and the sums of their targets
TargetSums = Callable[[Sequence[float]], tuple[Ints, Floats]]


class CutFinder:
    """Finds cuts in two steps. The first pass's sample gives the `places` where cuts may go, and
    `cuts` chooses among them once the second pass has counted every value.
    """

    def __init__(
        self,
        seen: FeatureSurvey,
        classes: Ints,
        settings: Settings,
        parent: Feature,
        fixed: Sequence[float] | None,
    ) -> None:
        self._settings, self._parent, self._whole = settings, parent, seen.whole
        self._method, self._fixed = method_of(settings), fixed
        self._monotonic: MonotonicSearch | None = None
        self._found: Sequence[float] = fixed or ()
        self._spare: Sequence[float] = ()  # For a bin in which the values pile up
        self.extends = settings.refit_mode == "extend" and bool(parent.codes) and not fixed
        self.old = parent.cuts if self.extends else ()  # The cuts that stay
        if fixed or self._method.merge:
            return
        low, high = seen.range()
        sample = seen.ordered.clip(low, high)
        if self._method.needs_labels:
            labelled, others = (
                s.values().clip(low, high) for s in (seen.labelled, seen.unlabelled)
            )
            self._search_labels(labelled, classes, others)
        else:
            self._found = self._rounded(sample, quantile_cuts(sample, settings.n_bins))
        if self.old and not self._monotonic:
            spare = quantile_cuts(sample, _PLACES_IN_A_PILE)
            self._spare = rounded_cuts(sample, spare, self._whole)

    @property
    def places(self) -> Collection[float]:
        ends = (self._parent.min, self._parent.max) if self.extends else ()
        return {*self._found, *self._spare, *self.old, *(end for end in ends if end is not None)}

    def cuts(
        self,
        grid: Sequence[float],
        low: float,
        below: Mapping[float, int],
        sums: TargetSums,
        by_class: Callable[[Sequence[float]], Ints],
    ) -> list[float]:
        """`below` has the number of values below infinity, each place and each edge of `grid`."""
        if self._fixed:
            return list(self._fixed)
        settings, total = self._settings, below[math.inf]
        most = self._most_bins()
        if self._monotonic:
            bound = most if self.old else settings.max_bins
            return self._monotonic.cuts(*sums(self._found), settings, bound)
        cuts, spare = list(self._found), self._spare
        if merge := self._method.merge:
            kept = {grid[edge - 1] for edge in merge(counts_of(grid, below, total), settings.k)}
            cuts, spare = sorted(cut for cut in kept if cut > low), grid
        if not self.extends:
            return cuts
        if self.old and not self._method.needs_labels:
            squares = sum(count**2 for count in counts_of(cuts, below, total))
            usual = squares / total if merge else total / settings.n_bins
            cuts = split_crowded(self.old, cuts, below, total, 2 * usual)
        piled = self._piled_up(below, total)
        spare = [cut for cut in spare if bisect(self.old, cut) in piled]
        cuts = split_crowded(cuts, spare, below, total, _PILE * total)
        ages = [self._parent.codes[bisect(self.old, cut)] for cut in (-math.inf, *cuts)]
        mixes = by_class(cuts).tolist() if self._method.needs_labels else ()
        return merge_emptiest(cuts, counts_of(cuts, below, total), ages, most, mixes)

    def _most_bins(self) -> int:
        """The cap on extending. A first fit that may pass `max_bins` keeps its number of bins."""
        settings, olds = self._settings, len(self.old) + 1
        asked = (settings.min_bins or 1) if self._method.needs_labels else settings.n_bins
        if settings.max_bins is None:
            return max(EXTENDED_BINS, olds, asked)
        return max(settings.max_bins, olds if self._method.merge else min(olds, asked))

    def _search_labels(self, values: Floats, classes: Ints, unlabelled: Floats) -> None:
        settings, old = self._settings, self.old
        estimate = Estimate(values, classes, MONOTONIC_CELLS if settings.monotonic else CELLS)
        dear = old and not learned_nothing(self._parent, settings)
        price = _PRICE_OF_ADDING if dear else 1
        values = estimate.values
        if settings.monotonic and len(values):
            self._found = sorted([*old, *self._rounded(values, estimate.offered(old))])
            gains = estimate.gains(values.searchsorted(self._found), price)
            self._monotonic = MonotonicSearch(self._found, gains, old)
            return
        cuts = sorted([*old, *estimate.cuts(old, price, None if old else settings.max_bins)])
        if len(unlabelled):  # They may lie elsewhere, as when only suspect records get a label.
            values = np.sort(np.concatenate([values, unlabelled]))
        cuts = with_least_bins(values, cuts, settings.min_bins or 1)
        self._found = sorted([*old, *self._rounded(values, sorted(set(cuts) - set(old)))])

    def _rounded(self, values: Floats, cuts: list[float]) -> list[float]:
        if not self._settings.round_cuts:
            return cuts
        return rounded_cuts(values, cuts, self._whole, self.old)

    def _piled_up(self, below: Mapping[float, int], total: int) -> set[int]:
        """The old bins whose odds of holding a value have tripled, or beyond which many lie."""
        parent, counts = self._parent, counts_of(self.old, below, total)
        fitted = sum(parent.counts)
        piled = {
            at
            for at, (now, then) in enumerate(zip(counts, parent.counts, strict=False))
            if now * (fitted - then) > _GROWTH * then * (total - now)
        }
        if parent.min is not None and parent.max is not None:
            # Values equal to the maximum are not beyond it, but no cut could part them anyway.
            beyond = (0, below[parent.min]), (len(self.old), total - below[parent.max])
            piled |= {at for at, count in beyond if count > _PILE / 2 * total}
        return piled
