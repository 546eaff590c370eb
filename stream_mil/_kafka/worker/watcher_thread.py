"""The thread that follows the schemes topic and the group's progress."""

from __future__ import annotations

import logging
import time

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, NoSuchTopic, Refused
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import (
    GroupProgress,
    committed_offsets,
    end_offsets,
    require_partitions,
)
from stream_mil._kafka.client.topics import dead_letters_name
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.state import WorkerState

log = logging.getLogger("stream_mil")

_FOLLOW_EVERY = 0.25
_MEASURE_EVERY, _MEASURE_SELDOM = 0.5, 2
_SUMMARY_EVERY = 60
_GONE_AFTER = 5
_WHY = {"pin": "pinned", "unpin": "unpinned", "rollback": "rolled back", "restore": "restored"}


class WatcherThread:
    """Tells the other threads which scheme is in force and where the group stands.

    It asks Kafka so that the loop never has to. It also stops the worker if a topic is deleted.
    """

    def __init__(
        self, job: Job, cluster: Cluster, schemes: SchemesTopic, state: WorkerState
    ) -> None:
        self._job, self._cluster, self._schemes, self._state = job, cluster, schemes, state
        self._own = state.watcher
        self._log_limiter = LogLimiter()
        self._missing_since: float | None = None
        self._differences: list[str] = []
        self._summed_up = (time.monotonic(), 0)

    def run(self) -> None:
        stop = self._state.lifecycle.stop
        while not stop.is_set():
            try:
                self.follow()
                self._measure()
                self._require_topics()
            except ClusterError as error:
                refused_at_start = self._own.now.entry is None and isinstance(error, Refused)
                if refused_at_start or self._is_gone(error):
                    raise
                self._log_limiter.warn("watch", f"{error} Trying again.")
            stop.wait(_FOLLOW_EVERY)

    def follow(self) -> None:
        history = self._schemes.catch_up()
        self._own.update(foreign_entries=self._schemes.foreign_entries)
        entry, serving = history.current, self._own.now.entry
        if history.too_new:
            self._report_newer_format(history.too_new, entry or serving)
        if entry is None or entry is serving:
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
        self._own.update(entry=entry, overruled_options=len(differences))

    def _report_newer_format(self, why: str, kept: Entry | None) -> None:
        name = self._schemes.name
        if kept is None:
            self._state.lifecycle.fail(ClusterError(f"Cannot read {name!r}: {why}."))
        elif self._log_limiter.allows("newer format"):
            log.warning("Keeping scheme %s, as %r has a newer entry: %s.", kept.id, name, why)

    def _require_topics(self) -> None:
        """A producer would wait for a deleted topic for ever."""
        if self._missing_since or self._log_limiter.allows("topics", _GONE_AFTER):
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
        loop, last, warming_up = (
            self._state.loop.now,
            self._own.now.progress,
            not self._own.now.entry,
        )
        keen = loop.is_fitter or warming_up or self._job.until_idle is not None
        now = time.monotonic()
        if last and now - last.seen_at < (_MEASURE_EVERY if keen else _MEASURE_SELDOM):
            return
        own = loop.committed  # The embedded cluster forgets offsets sent in a transaction.
        committed = committed_offsets(self._cluster, self._job.input)
        ends = end_offsets(self._cluster, self._job.input)
        positions = {p: max(committed.get(p, 0), own.get(p, 0)) for p in ends}
        still = last and (last.positions, last.ends) == (positions, ends)
        since = last.still_since if last and still else time.monotonic()
        progress = GroupProgress(positions, ends, max(now, since), since)
        self._own.update(progress=progress)
        if warming_up and not loop.is_fitter:
            self._estimate_warmup(progress)
        self._sum_up(progress)

    def _estimate_warmup(self, progress: GroupProgress) -> None:
        """Only the fitter reads the records; the others go by offsets."""
        size = self._job.first_settings().warmup
        ratio = min(progress.lag, size - 1) / size
        if self._state.loop.now.joined and self._log_limiter.allows("warm-up", seconds=10):
            log.info("Warming up: about %d%%, in the worker that owns partition 0.", 100 * ratio)
        self._own.update(warmup_estimate=ratio)

    def _sum_up(self, progress: GroupProgress) -> None:
        counts, (then, before) = self._state.loop.now.counts, self._summed_up
        if progress.seen_at - then >= _SUMMARY_EVERY:
            self._summed_up = (progress.seen_at, counts.records_in)
            if counts.records_in > before:
                rate = (counts.records_in - before) / (progress.seen_at - then)
                log.info("%s; %s a second; lag %s.", counts, f"{rate:,.0f}", f"{progress.lag:,}")
