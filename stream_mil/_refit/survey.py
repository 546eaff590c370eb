"""The first pass over a window: each feature's range, a sample, and the classes."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import locate
from stream_mil._binning.methods import method_of
from stream_mil._binning.sample import Sample
from stream_mil._refit.batch import NO_LABEL, Batch, refuse_too_many
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Baseline, Feature
from stream_mil._settings import MAX_CLASSES, Settings

SAMPLE_SIZE = 131_072  # Up to this many values, what needs quantiles is exact.
_BASELINE_SAMPLE_SIZE = 4096


class FeatureSurvey:
    """What one pass tells about one feature."""

    def __init__(self, settings: Settings, baseline: Baseline | None) -> None:
        self.low, self.high = math.inf, -math.inf
        self.finite = 0
        needs_quantiles = settings.trim or method_of(settings).needs_quantiles
        size = SAMPLE_SIZE if needs_quantiles else _BASELINE_SAMPLE_SIZE
        self.sample = Sample(size, settings.seed)
        self.labelled = Sample(SAMPLE_SIZE, settings.seed)
        self._baseline, self._settings = baseline, settings
        # The window in the groups of the parent's baseline
        self.group_counts = np.zeros(len(baseline.counts) if baseline else 0, dtype=np.intp)

    def add(self, values: Floats, labels: Ints | None) -> None:
        values = without_markers(values, self._settings)
        if self._baseline:
            groups = locate(values, self._baseline.edges)
            self.group_counts += np.bincount(groups, minlength=len(self.group_counts) + 1)[:-1]
        low, high = values.min(), values.max()
        if not (math.isfinite(low) and math.isfinite(high)):
            finite = np.isfinite(values)
            values, labels = values[finite], None if labels is None else labels[finite]
            low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        self.low, self.high = min(self.low, float(low) + 0.0), max(self.high, float(high) + 0.0)
        self.finite += len(values)
        self.sample.add(values)
        if labels is not None:
            known = labels != NO_LABEL
            if not known.all():
                values, labels = values[known], labels[known]
            self.labelled.add(values, labels)


class Survey:
    """What one pass tells about all of a window."""

    def __init__(
        self, batches: Iterable[Batch], settings: Settings, parents: Mapping[Hashable, Feature]
    ) -> None:
        self.records = 0
        self.classes: set[str] = set()
        self.text: set[Hashable] = set()
        self.features: dict[Hashable, FeatureSurvey] = {}
        self._settings = settings
        self._parents = parents
        # Whoever made the batches has left out what is excluded.
        self._choice = FieldChoice(settings.fields, known=parents)
        for name in FieldChoice.of(settings, parents).resolve(parents):
            self._feature(name)
        for batch in filter(len, batches):
            self._add(batch)

    @property
    def too_many_classes(self) -> bool:
        return len(self.classes) > MAX_CLASSES

    def class_numbers(self, label_hashes: Ints) -> Ints:
        """Small numbers for hashed labels. Past the limit, classes share numbers."""
        if self.too_many_classes:
            return label_hashes % MAX_CLASSES
        known = np.sort(np.array([_label_hash(text) for text in self.classes], dtype=np.intp))
        return known.searchsorted(label_hashes)

    def _add(self, batch: Batch) -> None:
        self.records += len(batch)
        self.text |= batch.text
        if not self.too_many_classes:
            self.classes.update(batch.labels.present())
        labels = None
        if method_of(self._settings).needs_labels:
            labels = batch.labels.mapped(_label_hash, NO_LABEL)
        for name, column in batch.columns.items():
            if self._choice.takes(name, batch.columns):
                self._feature(name).add(column, labels)
        refuse_too_many(self.features)

    def _feature(self, name: Hashable) -> FeatureSurvey:
        if name not in self.features:
            parent = self._parents.get(name)
            baseline = parent.baseline if parent else None
            self.features[name] = FeatureSurvey(self._settings.for_field(name), baseline)
        return self.features[name]


def without_markers(values: Floats, settings: Settings) -> Floats:
    """The values, with NaN for the numbers that mean missing."""
    if not settings.missing_values:
        return values
    return np.where(np.isin(values, settings.missing_values), np.nan, values)


def _label_hash(text: str) -> int:
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:7])
