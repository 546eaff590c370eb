"""What the passing records say about the features: missing values, range, and new fields."""

from __future__ import annotations

import logging
import time
from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.provenance import left_alone
from stream_mil._messages.codec import MessageBatch, Observer, Rewritten, TryAgainLater
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.picking import listing
from stream_mil._refit.survey import without_markers
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, GroupedName, Groups, fields_behind
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import settings_from

log = logging.getLogger("stream_mil")

# The shares are over the current period and the one before. A period ends once it has both.
_PERIOD_SECONDS, _PERIOD_RECORDS = 30, 1000
_MOST_NEW_FIELDS = 200
_ANY = (-np.inf, np.inf)


class FeatureWatch:
    """Measures the features of passing records for the metrics, and warns of new numeric fields."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._reported: set[str] = set()
        self._sampled_at = 0.0
        self._before, self._now = _Period(), _Period()

    def start(self, scheme: Scheme) -> Observer:
        """Begin again, for a new scheme. Gives the callback for each feature's numbers."""
        self._scheme = scheme
        self._fields = tuple(map(str, fields_behind(scheme.features)))
        plan = OutputPlan.of(scheme)
        self._known = {
            *map(str, (*plan.fields, *plan.by)),
            *left_alone(scheme),
            scheme.label,
            self._job.label,
        }
        self._ranges: defaultdict[object, dict[Group, tuple[float, float]]] = defaultdict(dict)
        for name, feature in scheme.features.items():
            field, group = name if isinstance(name, GroupedName) else (name, None)
            self._ranges[field][group] = _range_of(feature)
        ours = self._job.first_settings()
        excluded = {*(ours.exclude or ()), *(scheme.settings.exclude or ())}
        self._settings = settings_from({"exclude": tuple(excluded)}, ours)
        # A user who names each field has no use for news of others.
        self._expects_new_fields = FieldChoice.of(ours, self._fields).is_open
        self._before, self._now = _Period(), _Period()
        return self._observe

    def see(self, messages: MessageBatch, result: Rewritten) -> None:
        self._now.records += len(list(filter(None, result.values)))
        sample = result.unfamiliar
        now = time.monotonic()
        if now - self._sampled_at >= 1:
            # A field that was null until now brings no new key.
            self._sampled_at = now
            with suppress(TryAgainLater):
                sample += self._job.codec.sample(messages.take([len(messages) - 1])).sample
        if sample and self._expects_new_fields:
            self._report_new_fields(sample)
        if self._now.records >= _PERIOD_RECORDS and now - self._now.began_at >= _PERIOD_SECONDS:
            self._before, self._now = self._now, _Period()

    def shares(self) -> dict[str, tuple[float, float]]:
        """Each field's shares of recent values that are missing, and that are out of range.

        Under `by`, a value is out of range if it is outside that of its own group. A field may be
        absent from some kinds of record by design, so only groups with bins for it can miss it.
        """
        periods = self._before, self._now
        if not any(period.records for period in periods):
            return {}
        shares = {}
        for name in self._fields:
            present = sum(period.present[name] for period in periods)
            outside = sum(period.outside[name] for period in periods)
            records = sum(period.expected.get(name, period.records) for period in periods)
            missing = max(0, 1 - present / records) if records else 0
            shares[name] = missing, min(1, outside / max(1, present))
        return shares

    def _observe(self, name: str, numbers: Floats, groups: Groups | None = None) -> None:
        numbers = without_markers(numbers, self._scheme.settings.for_field(name))
        ranges = self._ranges[name]
        if groups is None:
            low, high = ranges[None]
        else:
            has_bins = np.array([group in ranges for group in groups.names])[groups.positions]
            bounds = np.array([ranges.get(group, _ANY) for group in groups.names])
            numbers, (low, high) = numbers[has_bins], bounds[groups.positions[has_bins]].T
            self._now.expected[name] += len(numbers)
        self._now.present[name] += len(numbers) - int(np.count_nonzero(np.isnan(numbers)))
        self._now.outside[name] += int(np.count_nonzero((numbers < low) | (numbers > high)))

    def _report_new_fields(self, sample: Sample) -> None:
        if len(self._reported) >= _MOST_NEW_FIELDS:
            return
        if new := sample.new_fields(self._known | self._reported, self._settings):
            self._reported.update(new)
            log.warning(
                "The scheme does not name the numeric %s, so it passes through; "
                "'stream-mil refit --fields' adds it.",
                f"field {listing([repr(name[:100]) for name in new])}",
            )


def _range_of(feature: Feature) -> tuple[float, float]:
    return _ANY if feature.min is None or feature.max is None else (feature.min, feature.max)


class _Period:
    def __init__(self) -> None:
        self.began_at = time.monotonic()
        self.records = 0
        self.expected: Counter[str] = Counter()  # Under `by` only
        self.present: Counter[str] = Counter()
        self.outside: Counter[str] = Counter()
