"""Periodic refits: when one is due, which records it looks at, and what comes of it."""

from __future__ import annotations

import logging
import time
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import Positions, first_offsets
from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.fitting.job import Job, fields_of
from stream_mil._kafka.fitting.provenance import source_of
from stream_mil._kafka.fitting.ranges import refit_ranges, traffic_between
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._refit.batch import Batch
from stream_mil._refit.fitter import SchemeFitter

log = logging.getLogger("stream_mil")

_FULL_ENOUGH = 0.9
_MOST_WIDENING = 64  # A window reads at most this many offsets per record that it wants.
_CHECKS_REMEMBERED = 100


class Refits:
    """Checks the input for drift on schedule, and publishes the schemes that follow `entry`.

    It tries each append once. If another writer's entry gets in, the caller makes a new `Refits`.
    """

    def __init__(
        self, job: Job, cluster: Cluster, reader: Reader, schemes: SchemesTopic, entry: Entry
    ) -> None:
        self.entry = entry
        self.psi: dict[str, float] = {}
        self._job, self._cluster, self._reader, self._schemes = job, cluster, reader, schemes
        self._settings = job.refit_settings(entry.scheme)
        self._label = entry.scheme.label or job.label
        self._fitter = SchemeFitter(self._settings, entry.scheme)
        self._checks: deque[Positions] = deque([entry.positions], _CHECKS_REMEMBERED)
        self._checked_at = time.monotonic() - (datetime.now(UTC) - entry.at).total_seconds()

    def new_records(self, positions: Positions) -> int:
        last = self._checks[-1]
        behind = sum(traffic_between(positions, last).values())
        if behind > max(self._settings.warmup, self.entry.scheme.records):
            # More than the warm-up explains, so the group was moved back. Count from here.
            self._checks = deque([positions], _CHECKS_REMEMBERED)
            return 0
        return sum(traffic_between(last, positions).values())

    def is_due(self, positions: Positions) -> bool:
        new = self.new_records(positions)
        waited = time.monotonic() - self._checked_at
        return 0 < self._job.refit_every <= new or (
            new > 0 and 0 < self._job.seconds_between_checks <= waited
        )

    def check(self, positions: Positions) -> str:
        """Look for drift before `positions`, publish if there is any, and name the outcome."""
        new = self.new_records(positions)
        ranges, batch = self._window(positions, new)
        outcome = self._refit(ranges, batch, positions, new) if len(batch) else "unchanged"
        self._checks.append(positions)
        self._checked_at = time.monotonic()
        return outcome

    def _refit(self, ranges: list[Range], batch: Batch, positions: Positions, new: int) -> str:
        old = self.entry
        if old.pinned:
            result = self._fitter.fit_all(lambda: [batch], only=())  # Measures drift, and no more.
        else:
            result = self._fitter.fit_drifted(lambda: [batch], new, old.next_codes)
        self.psi = {str(name): value for name, value in result.psi.items()}
        if old.pinned or result.scheme == old.scheme:
            log.debug("Checked %s records for drift; the scheme stays.", f"{len(batch):,}")
            return "pinned" if old.pinned else "held" if result.held else "unchanged"
        source = source_of(self._job.input, ranges, None, old.scheme)
        scheme = replace(result.scheme, label=self._label, source=source)
        entry = None
        try:
            entry = self._schemes.append("refit", scheme, old, positions=positions)
        finally:
            if entry is None:  # The fitter has moved on to a scheme that is not in force.
                self._fitter = SchemeFitter(self._settings, old.scheme)
        if entry is None:
            return "lost"
        self.entry = entry
        self.psi |= {str(name): 0.0 for name, part in scheme.features.items() if part.refitted}
        return "published"

    def _window(self, positions: Positions, new: int) -> tuple[list[Range], Batch]:
        """Markers, tombstones and bad records take up offsets, so a first try may fall short."""
        firsts = first_offsets(self._cluster, self._job.input)
        wanted = size = self._settings.window_size
        while True:
            since = self._since(firsts, positions, size)
            ranges = refit_ranges(since, positions, size, min(new, self._job.refit_every or new))
            found = self._reader.whole(ranges).values()
            messages = as_batch([message for part in found for message in part])
            fields = fields_of(self.entry.scheme)
            batch = self._job.codec.columns(messages, fields, self._label).batch
            exhausted = sum(part.stop - part.start for part in ranges) < size
            if len(batch) >= _FULL_ENOUGH * wanted or exhausted or size >= _MOST_WIDENING * wanted:
                return ranges, batch
            size = min(_MOST_WIDENING * wanted, 8 * size, size * wanted // max(1, len(batch)) + 1)

    def _since(self, firsts: Positions, positions: Positions, size: int) -> Positions:
        """The latest check that leaves enough records, so that shares follow recent traffic."""
        for check in reversed(self._checks):
            since = {p: max(first, check.get(p, 0)) for p, first in firsts.items()}
            if sum(traffic_between(since, positions).values()) >= size:
                return since
        return firsts
