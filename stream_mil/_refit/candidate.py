"""The second pass over a window: the counts, and from them each feature's new bins."""

from __future__ import annotations

import math
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.grid import cell_edges
from stream_mil._binning.locate import count_into, locate
from stream_mil._binning.methods import method_of
from stream_mil._binning.sample import uniform_draws
from stream_mil._errors import FitError
from stream_mil._refit.batch import Batch
from stream_mil._refit.codes import Overlaps, carry_codes, claims_by_meaning, misleading
from stream_mil._refit.cuts import CutFinder
from stream_mil._refit.drift import baseline_edges, watches_labels
from stream_mil._refit.survey import Survey, targets_of, without_markers
from stream_mil._scheme.feature import Baseline, Feature
from stream_mil._scheme.names import name_text
from stream_mil._scheme.weights import in_order
from stream_mil._settings import MAX_CELLS, MAX_CLASSES, Settings


@dataclass(frozen=True)
class Candidate:
    """New bins for a feature, and how the same window falls into its old bins and its own cells."""

    feature: Feature
    old_counts: tuple[int, ...]
    cells: tuple[int, ...]  # Empty unless the method merges cells
    extends: bool


def fit_candidates(
    batches: Iterable[Batch],
    survey: Survey,
    settings: Settings,
    parents: Mapping[Hashable, Feature],
) -> dict[Hashable, Candidate]:
    """New bins for the features in `parents`, each of which has a finite value in the window."""
    labels, numeric = survey.labels, settings.target == "numeric"
    cells = settings.c * (settings.n_classes or min(max(2, len(labels.classes)), MAX_CLASSES))
    if cells > MAX_CELLS:
        raise FitError(
            f"c times the number of classes gives {cells:,} cells, over the limit of "
            f"{MAX_CELLS:,}; lower c or n_classes."
        )
    classes = [] if labels.too_many_classes else sorted(labels.classes)
    if numeric:
        classes = [str(at) for at in range(len(survey.target_edges) + 1)]
    column_of = {text: at for at, text in enumerate(classes)}
    tallies = {
        name: _Tally(name, survey, settings, parent, cells, classes)
        for name, parent in parents.items()
    }
    for batch in filter(len, batches):
        targets, columns = None, np.zeros(len(batch), np.intp)
        if numeric:
            targets = targets_of(batch.labels)
            columns, targets = locate(targets, survey.target_edges), np.nan_to_num(targets)
        elif classes:
            columns = batch.labels.mapped(lambda c: column_of.get(c, len(classes)), len(classes))
        for name, tally in tallies.items():
            values = batch.columns.get(name)
            values = np.full(len(batch), np.nan) if values is None else values
            tally.add(values, columns, targets)
    return {name: tally.candidate() for name, tally in tallies.items()}


class _Tally:
    """One feature's values, counted by class between all the edges that anything needs.

    Cells, bins, old bins and the baseline's groups are then all sums of these fine counts.
    """

    def __init__(
        self,
        name: Hashable,
        survey: Survey,
        settings: Settings,
        parent: Feature,
        cells: int,
        classes: Sequence[str],
    ) -> None:
        seen, self._fixed = survey.features[name], settings.own(name).get("cuts")
        settings = settings.for_field(name)
        self._settings, self._parent, self._classes = settings, parent, classes
        self._whole, self._target_edges = seen.whole, survey.target_edges
        self._low, self._high = seen.range()
        self._finder = CutFinder(seen, survey.class_numbers(seen), settings, parent, self._fixed)
        # The method's cells span the window. Those that are stored span every cut as well.
        self._range = self._widened(self._fixed or self._finder.old)
        self._grid = self._stored_grid = cell_edges(self._low, self._high, cells)[1:-1]
        if self._range != (self._low, self._high):
            self._stored_grid = cell_edges(*self._range, cells)[1:-1]
        self._groups = baseline_edges(seen.ordered, self._low, self._high)
        grids = {*self._grid, *self._stored_grid}
        self._edges = np.array(sorted({*grids, *self._finder.places, *parent.cuts, *self._groups}))
        # A row per interval and one for missing values; a column per class and one for no label.
        self._present = np.zeros((len(self._edges) + 2, len(classes) + 1), dtype=np.intp)
        self._drawn = np.zeros_like(self._present) if settings.missing == "random" else None
        self._sums = np.zeros(len(self._present)) if settings.target == "numeric" else None
        self._seed = settings.seed << 32 | zlib.crc32(name_text(name).encode())

    def add(self, values: Floats, columns: Ints, targets: Floats | None) -> None:
        values = without_markers(values, self._settings)
        missing_before = int(self._present[-1].sum())
        count_into(self._present, values, self._edges, columns)
        if self._sums is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                self._sums += np.bincount(locate(values, self._edges), targets, len(self._sums))
        if self._drawn is not None:
            # The paper's step 2.1. The nth missing value gets the nth draw, so that the cuts
            # do not depend on the order of the records.
            columns = columns[np.isnan(values)]
            shares = uniform_draws(self._seed, missing_before, len(columns))
            drawn = self._low * (1 - shares) + self._high * shares
            count_into(self._drawn, drawn.clip(self._low, self._high), self._edges, columns)

    def candidate(self) -> Candidate:
        present, by_class = self._present[:-1].sum(axis=1), self._by_class()
        fine = by_class.sum(axis=1)
        below = dict(zip([*self._edges.tolist(), math.inf], fine.cumsum().tolist(), strict=True))
        labelled = partial(self._between, fine=by_class[:, :-1])
        cuts = self._finder.cuts(self._grid, self._low, below, self._target_sums, labelled)
        counts = self._between(cuts, by_class)
        parent, extends = self._parent, self._finder.extends
        overlaps = self._overlaps(cuts, present) if parent.codes else {}
        claims: Overlaps | None = overlaps if extends or self._fixed else None
        if extends and watches_labels(self._settings):
            now = self._named(counts)
            claims = claims_by_meaning(overlaps, parent.class_counts, now)
            if self._settings.encode in ("code", "onehot"):  # No other output shows the codes.
                lapsed = misleading(overlaps, parent, now)
                claims = {pair: claims[pair] for pair in claims if pair not in lapsed}
        codes, changed = carry_codes(parent, len(cuts) + 1, overlaps, claims=claims)
        feature = Feature(
            cuts=tuple(cuts),
            codes=codes,
            min=self._range[0],
            max=self._range[1],
            cts=tuple(self._between(self._stored_grid, fine).tolist()),
            counts=tuple(counts.sum(axis=1).tolist()),
            missing=int(self._present[-1].sum()),
            baseline=self._baseline(),
            next_code=parent.next_code,
            changed=changed,
            whole=self._whole,
            fixed=bool(self._fixed),
        )
        old_counts = tuple(self._between(parent.cuts, present).tolist())
        merges = method_of(self._settings).merge
        cells = tuple(self._between(self._grid, fine).tolist()) if merges else ()
        return Candidate(self._with_labels(feature, counts), old_counts, cells, extends)

    def _widened(self, cuts: Sequence[float]) -> tuple[float, float]:
        """The window's range. Where it leaves an outer bin empty, the range that the bin had."""
        low, high, parent = self._low, self._high, self._parent
        if cuts and low >= cuts[0]:
            low = cuts[0] if parent.min is None else min(cuts[0], parent.min)
        if cuts and high < cuts[-1]:
            high = cuts[-1] if parent.max is None else max(cuts[-1], parent.max)
        return low, high

    def _by_class(self) -> Ints:
        return self._present[:-1] + (0 if self._drawn is None else self._drawn[:-1])

    def _named(self, counts: Ints) -> dict[str, tuple[int, ...]]:
        return dict(zip(self._classes, map(tuple, counts.T.tolist()), strict=False))

    def _with_labels(self, feature: Feature, counts: Ints) -> Feature:
        missing = self._present[-1, :-1].tolist()
        if self._sums is None:
            by_class = {text: n for text, n in zip(self._classes, missing, strict=True) if n}
            return replace(feature, class_counts=self._named(counts), missing_class_counts=by_class)
        sizes, sums = self._target_sums(feature.cuts)
        means = tuple(map(_mean, sums.tolist(), sizes.tolist()))
        of_missing = _mean(float(self._sums[-1]), sum(missing))
        return replace(feature, target_means=means, missing_target_mean=of_missing)

    def _baseline(self) -> Baseline:
        counts = self._between(self._groups, self._present[:-1])
        baseline = Baseline(self._groups, tuple(counts.sum(axis=1).tolist()))
        if not watches_labels(self._settings):
            return baseline
        return replace(baseline, class_counts=self._named(counts), target_edges=self._target_edges)

    def _target_sums(self, cuts: Sequence[float]) -> tuple[Ints, Floats]:
        """Per bin, the labelled records and the sum of their targets, or their events."""
        if self._sums is None:
            counts = self._between(cuts, self._by_class())[:, :-1]
            event = self._classes.index(in_order(self._classes)[-1])
            return counts.sum(axis=1), counts[:, event].astype(np.float64)
        bins = np.concatenate([[0], np.searchsorted(cuts, self._edges, side="right")])
        sizes = self._between(cuts, self._present[:-1, :-1].sum(axis=1))
        return sizes, np.bincount(bins, self._sums[:-1], len(cuts) + 1).astype(np.float64)

    def _between(self, edges: Sequence[float], fine: Ints) -> Ints:
        """Fine counts summed into the intervals that `edges` make."""
        ends = self._edges.searchsorted(edges, side="right")
        reached = np.concatenate([np.zeros_like(fine[:1]), fine.cumsum(axis=0)])
        return np.diff(reached[[0, *ends.tolist(), len(fine)]], axis=0)

    def _overlaps(self, cuts: list[float], present: Ints) -> dict[tuple[int, int], float]:
        old_cuts, new_cuts = set(self._parent.cuts), set(cuts)
        edges = sorted(old_cuts | new_cuts)
        old = new = 0
        overlaps: dict[tuple[int, int], float] = {}
        for edge, count in zip([None, *edges], self._between(edges, present).tolist(), strict=True):
            old, new = old + (edge in old_cuts), new + (edge in new_cuts)
            overlaps[old, new] = count
        return overlaps


def _mean(total: float, count: int) -> float | None:
    """To twelve digits, as the last bits of a sum depend on how the records were batched."""
    return float(f"{total / count:.12g}") if count and math.isfinite(total) else None
