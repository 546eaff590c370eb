"""The second pass over a window: the counts, and from them each feature's new bins."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.grid import cell_edges
from stream_mil._binning.locate import count_into
from stream_mil._binning.methods import method_of
from stream_mil._binning.quantile import trimmed_range
from stream_mil._binning.sample import uniform_draws
from stream_mil._errors import FitError
from stream_mil._refit.batch import Batch
from stream_mil._refit.codes import carry_codes
from stream_mil._refit.drift import baseline_edges
from stream_mil._refit.survey import Survey, without_markers
from stream_mil._scheme.feature import Baseline, Feature
from stream_mil._scheme.names import name_text
from stream_mil._settings import MAX_CELLS, MAX_CLASSES, Settings


@dataclass(frozen=True)
class Candidate:
    """New bins for a feature, and how the same window falls into its old bins."""

    feature: Feature
    old_counts: tuple[int, ...]


def fit_candidates(
    batches: Iterable[Batch],
    survey: Survey,
    settings: Settings,
    parents: Mapping[Hashable, Feature],
) -> dict[Hashable, Candidate]:
    """New bins for the features in `parents`, each of which has a finite value in the window."""
    cells = settings.c * (settings.n_classes or min(max(2, len(survey.classes)), MAX_CLASSES))
    if cells > MAX_CELLS:
        raise FitError(
            f"c times the number of classes gives {cells:,} cells, over the limit of "
            f"{MAX_CELLS:,}; lower c or n_classes."
        )
    classes = [] if survey.too_many_classes else sorted(survey.classes)
    column_of = {text: at for at, text in enumerate(classes)}
    tallies = {
        name: _Tally(name, survey, settings, parent, cells, classes)
        for name, parent in parents.items()
    }
    for batch in batches:
        columns = batch.labels.mapped(lambda text: column_of.get(text, len(classes)), len(classes))
        for name, tally in tallies.items():
            values = batch.columns.get(name)
            values = np.full(len(batch), np.nan) if values is None else values
            tally.add(values, columns)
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
        seen, settings = survey.features[name], settings.for_field(name)
        sample = seen.sample.values()
        self._settings, self._parent, self._classes = settings, parent, classes
        self._low, self._high = seen.low, seen.high
        if settings.trim:
            self._low, self._high = trimmed_range(sample, settings.trim)
        self._grid = cell_edges(self._low, self._high, cells)[1:-1]
        self._cuts: list[float] | None = None
        if search := (method := method_of(settings)).search:
            values, labels = sample, np.empty(0, np.intp)
            if method.needs_labels:
                values, labels = (
                    seen.labelled.values(),
                    survey.class_numbers(seen.labelled.labels()),
                )
            self._cuts = search(values.clip(self._low, self._high), labels, settings)
        self._groups = baseline_edges(sample, self._low, self._high)
        self._edges = np.array(
            sorted({*self._grid, *(self._cuts or ()), *parent.cuts, *self._groups})
        )
        # A row per interval and one for missing values; a column per class and one for no label.
        self._present = np.zeros((len(self._edges) + 2, len(classes) + 1), dtype=np.intp)
        self._drawn = np.zeros_like(self._present) if settings.missing == "random" else None
        self._seed = settings.seed << 32 | zlib.crc32(name_text(name).encode())

    def add(self, values: Floats, columns: Ints) -> None:
        values = without_markers(values, self._settings)
        missing_before = int(self._present[-1].sum())
        count_into(self._present, values, self._edges, columns)
        if self._drawn is not None:
            # The paper's step 2.1. The nth missing value gets the nth draw, so that the cuts
            # do not depend on the order of the records.
            columns = columns[np.isnan(values)]
            shares = uniform_draws(self._seed, missing_before, len(columns))
            drawn = self._low * (1 - shares) + self._high * shares
            count_into(self._drawn, drawn.clip(self._low, self._high), self._edges, columns)

    def candidate(self) -> Candidate:
        present = self._present[:-1].sum(axis=1)
        by_class = self._present[:-1] + (0 if self._drawn is None else self._drawn[:-1])
        cts = self._between(self._grid, by_class.sum(axis=1)).tolist()
        cuts = self._merged(cts) if self._cuts is None else self._cuts
        counts = self._between(cuts, by_class)
        parent = self._parent
        overlaps = self._overlaps(cuts, present) if parent.codes else {}
        codes, changed = carry_codes(parent, len(cuts) + 1, overlaps)
        feature = Feature(
            cuts=tuple(cuts),
            codes=codes,
            min=self._low,
            max=self._high,
            cts=tuple(cts),
            counts=tuple(counts.sum(axis=1).tolist()),
            class_counts=dict(zip(self._classes, map(tuple, counts.T.tolist()), strict=False)),
            missing=int(self._present[-1].sum()),
            baseline=Baseline(self._groups, tuple(self._between(self._groups, present).tolist())),
            next_code=parent.next_code,
            changed=changed,
        )
        return Candidate(feature, tuple(self._between(parent.cuts, present).tolist()))

    def _between(self, edges: Sequence[float], fine: Ints) -> Ints:
        """Fine counts summed into the intervals that `edges` make."""
        ends = self._edges.searchsorted(edges, side="right")
        reached = np.concatenate([np.zeros_like(fine[:1]), fine.cumsum(axis=0)])
        return np.diff(reached[[0, *ends.tolist(), len(fine)]], axis=0)

    def _merged(self, cts: list[int]) -> list[float]:
        merge = method_of(self._settings).merge
        assert merge
        cuts = {self._grid[edge - 1] for edge in merge(cts, self._settings.k)}
        return sorted(cut for cut in cuts if cut > self._low)

    def _overlaps(self, cuts: list[float], present: Ints) -> dict[tuple[int, int], float]:
        old_cuts, new_cuts = set(self._parent.cuts), set(cuts)
        edges = sorted(old_cuts | new_cuts)
        old = new = 0
        overlaps: dict[tuple[int, int], float] = {}
        for edge, count in zip([None, *edges], self._between(edges, present).tolist(), strict=True):
            old, new = old + (edge in old_cuts), new + (edge in new_cuts)
            overlaps[old, new] = count
        return overlaps
