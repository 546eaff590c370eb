"""The thread that follows the schemes topic and the group's progress."""

from __future__ import annotations

import logging
import time

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, NoSuchTopic, Refused
from stream_mil._kafka.client.log_limit import Throttle
from stream_mil._kafka.client.offsets import committed_offsets, end_offsets, require_partitions
from stream_mil._kafka.client.topics import dead_letters_name
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.status import Progress, Status

log = logging.getLogger("stream_mil")

_FOLLOW_EVERY = 0.25
_MEASURE_EVERY, _MEASURE_SELDOM = 0.5, 2
_SUMMARY_EVERY = 60
_GONE_AFTER = 5
_WHY = {"pin": "pinned", "unpin": "unpinned", "rollback": "rolled back", "restore": "restored"}


class Watcher:
    def __init__(self, job: Job, cluster: Cluster, schemes: SchemesTopic, status: Status) -> None:
        self._job, self._cluster, self._schemes, self._status = job, cluster, schemes, status
        self._throttle = Throttle()
        self._missing_since: float | None = None
        self._differences: list[str] = []
        self._summed_up = (time.monotonic(), 0)

    def run(self) -> None:
        status = self._status
        while not status.stop.is_set():
            try:
                self.follow()
                self._measure()
                self._require_topics()
            except ClusterError as error:
                if (status.entry is None and isinstance(error, Refused)) or self._is_gone(error):
                    raise
                self._throttle.warn("watch", f"{error} Trying again.")
            status.stop.wait(_FOLLOW_EVERY)

    def follow(self) -> None:
        status = self._status
        ledger = self._schemes.catch_up()
        status.foreign_entries = self._schemes.foreign_entries
        entry = ledger.current
        if entry is None and status.entry is None and ledger.too_new:
            status.fail(ClusterError(f"Cannot read {self._schemes.name!r}: {ledger.too_new}."))
        if entry is None or entry is status.entry:
            return
        scheme = entry.scheme
        why = _WHY.get(entry.kind) or scheme.reason or entry.kind
        log.info("Scheme %s is in force (%s).", scheme.id, why)
        differences = self._job.differences(scheme)
        if differences and differences != self._differences:
            log.warning(
                "The scheme in force overrules this worker's options: %s. "
                "To change the scheme, run 'stream-mil refit' with them.",
                "; ".join(differences),
            )
        self._differences = differences
        status.entry, status.differences = entry, len(differences)

    def _require_topics(self) -> None:
        """A producer would wait for a deleted topic for ever."""
        if self._missing_since or self._throttle.allows("topics", _GONE_AFTER):
            for topic in (self._job.input, self._job.output, dead_letters_name(self._job.output)):
                require_partitions(self._cluster, topic)
            self._missing_since = None

    def _is_gone(self, error: ClusterError) -> bool:
        """One answer is not enough, as a broker may be behind on its metadata."""
        if not isinstance(error, NoSuchTopic):
            self._missing_since = None
            return False
        self._missing_since = self._missing_since or time.monotonic()
        return time.monotonic() - self._missing_since > _GONE_AFTER

    def _measure(self) -> None:
        status, last = self._status, self._status.progress
        keen = status.is_fitter or status.entry is None or self._job.until_idle is not None
        now = time.monotonic()
        if last and now - last.seen_at < (_MEASURE_EVERY if keen else _MEASURE_SELDOM):
            return
        own = status.committed  # The embedded cluster forgets offsets sent in a transaction.
        committed = committed_offsets(self._cluster, self._job.input)
        ends = end_offsets(self._cluster, self._job.input)
        positions = {p: max(committed.get(p, 0), own.get(p, 0)) for p in ends}
        still = last and (last.positions, last.ends) == (positions, ends)
        since = last.still_since if last and still else time.monotonic()
        status.progress = progress = Progress(positions, ends, max(now, since), since)
        if status.entry is None and not status.is_fitter:
            self._estimate_warmup(progress)
        self._sum_up(progress)

    def _estimate_warmup(self, progress: Progress) -> None:
        """Only the fitter reads the records; the others go by offsets."""
        size = self._job.first_settings().warmup
        ratio = min(progress.lag, size - 1) / size
        if self._status.joined and self._throttle.allows("warm-up", seconds=10):
            log.info("Warming up: about %d%%, in the worker that owns partition 0.", 100 * ratio)
        self._status.warmup_progress = ratio

    def _sum_up(self, progress: Progress) -> None:
        counts, (then, before) = self._status.counts, self._summed_up
        if progress.seen_at - then >= _SUMMARY_EVERY:
            self._summed_up = (progress.seen_at, counts.records_in)
            if counts.records_in > before:
                rate = (counts.records_in - before) / (progress.seen_at - then)
                log.info("%s; %s a second; lag %s.", counts, f"{rate:,.0f}", f"{progress.lag:,}")
