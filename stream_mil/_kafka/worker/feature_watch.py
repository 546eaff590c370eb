"""What the passing records say about the features: missing values, range, and new fields."""

from __future__ import annotations

import logging
import time
from collections import Counter

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._kafka.fitting.job import Job, fields_of
from stream_mil._kafka.fitting.provenance import left_alone
from stream_mil._messages.codec import MessageBatch, Observer, Rewritten
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.picking import listing
from stream_mil._refit.survey import without_markers
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import settings_from

log = logging.getLogger("stream_mil")

# The shares are over the current period and the one before. A period ends once it has both.
_PERIOD_SECONDS, _PERIOD_RECORDS = 30, 1000
_MOST_NEW_FIELDS = 200


class FeatureWatch:
    """Measures the features of passing records for the metrics, and warns of new numeric fields."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._reported: set[str] = set()
        self._sampled_at = 0.0

    def start(self, scheme: Scheme) -> Observer:
        """Begin again, for a new scheme. Gives the callback for each feature's numbers."""
        self._scheme = scheme
        self._known = {*fields_of(scheme), *left_alone(scheme), scheme.label, self._job.label}
        ours = self._job.first_settings()
        excluded = {*(ours.exclude or ()), *(scheme.settings.exclude or ())}
        self._settings = settings_from({"exclude": tuple(excluded)}, ours)
        # A user who names each field has no use for news of others.
        self._expects_new_fields = FieldChoice.of(ours, scheme.features).is_open
        self._before, self._now = _Period(), _Period()
        return self._observe

    def see(self, messages: MessageBatch, result: Rewritten) -> None:
        self._now.records += len(list(filter(None, result.values)))
        sample = result.unfamiliar
        now = time.monotonic()
        if now - self._sampled_at >= 1:
            # A field that was null until now brings no new key.
            self._sampled_at = now
            sample += self._job.codec.sample(messages.take([len(messages) - 1])).sample
        if sample and self._expects_new_fields:
            self._report_new_fields(sample)
        if self._now.records >= _PERIOD_RECORDS and now - self._now.began_at >= _PERIOD_SECONDS:
            self._before, self._now = self._now, _Period()

    def shares(self) -> dict[str, tuple[float, float]]:
        """Each feature's shares of recent values that are missing, and that are out of range."""
        periods = self._before, self._now
        records = sum(period.records for period in periods)
        shares = {}
        for name in fields_of(self._scheme) if records else ():
            present = sum(period.present[name] for period in periods)
            outside = sum(period.outside[name] for period in periods)
            shares[name] = max(0, 1 - present / records), min(1, outside / max(1, present))
        return shares

    def _observe(self, name: str, numbers: Floats) -> None:
        feature = self._scheme.features[name]
        numbers = without_markers(numbers, self._scheme.settings)
        self._now.present[name] += len(numbers) - int(np.count_nonzero(np.isnan(numbers)))
        if feature.min is not None and feature.max is not None:
            outside = (numbers < feature.min) | (numbers > feature.max)
            self._now.outside[name] += int(np.count_nonzero(outside))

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


class _Period:
    def __init__(self) -> None:
        self.began_at = time.monotonic()
        self.records = 0
        self.present: Counter[str] = Counter()
        self.outside: Counter[str] = Counter()
