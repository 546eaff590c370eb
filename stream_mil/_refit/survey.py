"""The first pass over a window: each feature's range, a sample, and the classes."""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import count_into, locate
from stream_mil._binning.methods import method_of
from stream_mil._binning.narrow import narrowed, widened
from stream_mil._binning.quantile import target_cuts, trimmed_range
from stream_mil._binning.sample import Sample
from stream_mil._refit.batch import NO_LABEL, Batch, Labels, refuse_too_many
from stream_mil._refit.drift import watches_labels
from stream_mil._refit.labels import LabelSurvey
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Baseline, Feature
from stream_mil._settings import MAX_CLASSES, Settings, needs_labels

SAMPLE_SIZE = 131_072  # Up to this many values, what needs quantiles is exact.
_BASELINE_SAMPLE_SIZE = 4096


class FeatureSurvey:
    """What one pass tells about one feature."""

    def __init__(self, settings: Settings, baseline: Baseline | None) -> None:
        self.low, self.high = math.inf, -math.inf
        self.finite = 0
        self.whole = True
        needs_quantiles = settings.trim or method_of(settings).needs_quantiles
        size = SAMPLE_SIZE if needs_quantiles else _BASELINE_SAMPLE_SIZE
        self.sample = Sample(size, settings.seed)
        self.labelled = Sample(SAMPLE_SIZE, settings.seed)
        self.unlabelled = Sample(SAMPLE_SIZE, settings.seed)
        self._baseline, self._settings = baseline, settings
        # The window in the groups of the parent's baseline, in all and for each class
        groups = len(baseline.counts) if baseline else 0
        self.group_counts = np.zeros(groups, dtype=np.intp)
        self.class_counts: dict[str, Ints] = defaultdict(lambda: np.zeros(groups, dtype=np.intp))

    def add(self, values: Floats, labels: Ints | None) -> None:
        values = without_markers(values, self._settings)
        if self._baseline:
            groups = locate(values, self._baseline.edges)
            self.group_counts += np.bincount(groups, minlength=len(self.group_counts) + 1)[:-1]
        labels = labels if method_of(self._settings).needs_labels else None
        low, high = values.min(), values.max()
        if not (math.isfinite(low) and math.isfinite(high)):
            finite = np.isfinite(values)
            values, labels = values[finite], None if labels is None else labels[finite]
            low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        low, high = widened(np.array([low, high], values.dtype))
        self.low, self.high = min(self.low, float(low) + 0.0), max(self.high, float(high) + 0.0)
        self.finite += len(values)
        self.whole = self.whole and _are_whole(values[:16]) and _are_whole(values)
        self.sample.add(values)
        if labels is not None:
            known = labels != NO_LABEL
            if not known.all():
                self.unlabelled.add(values[~known])
                values, labels = values[known], labels[known]
            self.labelled.add(values, labels)

    def count_classes(self, values: Floats, labels: Labels) -> None:
        """For the test of the labels, where the settings ask for it."""
        if not (self._baseline and watches_labels(self._settings)):
            return
        classes, columns = labels.classes, labels.positions % (len(labels.classes) + 1)
        if self._settings.target == "numeric":
            classes = [str(at) for at in range(len(self._baseline.target_edges) + 1)]
            columns = locate(targets_of(labels), self._baseline.target_edges)
        table = np.zeros((len(self.group_counts) + 1, len(classes) + 1), dtype=np.intp)
        values = without_markers(values, self._settings)
        count_into(table, values, np.array(self._baseline.edges), columns)
        for at in np.flatnonzero(table[:-1, :-1].any(axis=0)).tolist():
            self.class_counts[classes[at]] += table[:-1, at]

    @cached_property
    def ordered(self) -> Floats:
        """The sample, sorted once the pass is over."""
        values = self.sample.values()
        values.sort()
        return values

    def range(self) -> tuple[float, float]:
        """The least and the greatest value that `trim` leaves."""
        trim = self._settings.trim
        return trimmed_range(self.ordered, trim) if trim else (self.low, self.high)


class Survey:
    """What one pass tells about all of a window."""

    def __init__(
        self, batches: Iterable[Batch], settings: Settings, parents: Mapping[Hashable, Feature]
    ) -> None:
        self.labels = LabelSurvey()
        self.text: set[Hashable] = set()
        self.text_kinds: dict[Hashable, str] = {}
        self.features: dict[Hashable, FeatureSurvey] = {}
        self._settings, self._needs_labels = settings, needs_labels(settings)
        self._parents = parents
        self._targets = Sample(SAMPLE_SIZE, settings.seed)
        # Whoever made the batches has left out what is excluded.
        self._choice = FieldChoice(settings.fields, known=parents)
        for name in FieldChoice.of(settings, parents).resolve(parents):
            self._feature(name)
        for batch in filter(len, batches):
            self._add(batch)

    @cached_property
    def target_edges(self) -> tuple[float, ...]:
        """What parts a numeric target into classes, if the method looks at it."""
        return tuple(target_cuts(self._targets.values()))

    def class_numbers(self, feature: FeatureSurvey) -> Ints:
        """A small number for the class of each labelled value. Past the limit, classes share."""
        keys = feature.labelled.labels()
        if not len(keys):
            return keys
        if self._settings.target == "numeric":
            return locate(keys.view(np.float64), self.target_edges)
        if self.labels.too_many_classes:
            return keys % MAX_CLASSES
        hashes = [_label_hash(text) for text in self.labels.classes]
        return np.sort(np.array(hashes, dtype=np.intp)).searchsorted(keys)

    def _add(self, batch: Batch) -> None:
        self.labels.add(batch.labels)
        self.text |= batch.text
        self.text_kinds |= batch.text_kinds
        labels, keys = batch.labels, None
        numeric = self._settings.target == "numeric"
        if self._needs_labels and numeric:
            targets = targets_of(labels)
            self._targets.add(targets[~np.isnan(targets)])
            keys = np.where(np.isnan(targets), NO_LABEL, targets.view(np.intp))  # Their bits
        elif self._needs_labels:
            labels = labels.as_texts()
            keys = labels.mapped(_label_hash, NO_LABEL)
        for name, column in batch.columns.items():
            if self._choice.takes(name, batch.columns):
                self._feature(name).add(column, keys)
                if numeric or not self.labels.too_many_classes:
                    self.features[name].count_classes(column, labels)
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
    markers = (
        narrowed(settings.missing_values) if values.dtype == np.float32 else settings.missing_values
    )
    return np.where(np.isin(values, markers), np.nan, values)


def targets_of(labels: Labels) -> Floats:
    """Each record's numeric target. It is NaN where the label is not a finite number."""
    numbers = labels.numbers(others=math.nan)
    assert numbers is not None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _are_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def _label_hash(text: str) -> int:
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:7])
