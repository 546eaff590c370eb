"""The thread that follows the schemes topic and the group's progress."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

from stream_mil._errors import SchemeError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, NoSuchTopic, Refused
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import (
    GroupProgress,
    Positions,
    commits,
    end_offsets,
    high_watermarks,
    require_partitions,
)
from stream_mil._kafka.client.topics import dead_letters_name
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.commit_notes import lacked_bins_at
from stream_mil._kafka.worker.state import WorkerState

log = logging.getLogger("stream_mil")

_FOLLOW_EVERY = 0.25
_MEASURE_EVERY, _MEASURE_SELDOM = 0.5, 2
_SUMMARY_EVERY = 60
_GONE_AFTER = 5
_HELD_AFTER = 5  # Seconds. Transactions that are open for less are ordinary traffic.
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
        self._refused: Entry | None = None
        self._open_since: dict[tuple[int, int], float] = {}  # By partition and first offset
        self._summed_up = (time.monotonic(), 0)

    def run(self) -> None:
        stop = self._state.lifecycle.stop
        while not stop.is_set():
            # Each is tried by itself: the schemes topic may be out of reach while the input is not.
            for task in (self.follow, self._measure, self._require_topics):
                self._try(task)
            stop.wait(_FOLLOW_EVERY)

    def _try(self, task: Callable[[], None]) -> None:
        try:
            task()
        except ClusterError as error:
            refused_at_start = self._own.now.entry is None and isinstance(error, Refused)
            if refused_at_start or self._is_gone(error):
                raise
            self._log_limiter.warn(task.__name__, f"{error} Trying again.")

    def follow(self) -> None:
        history = self._schemes.catch_up()
        entry, serving = history.current, self._own.now.entry
        if history.too_new:
            self._report_newer_format(history.too_new, entry or serving)
        is_new = entry is not serving and entry is not self._refused
        if entry and is_new:
            self._switch_to(entry, serving)
        self._own.update(
            foreign_entries=self._schemes.foreign_entries,
            followed_at=time.monotonic(),
            refuses_scheme=bool(history.too_new or (entry and entry is self._refused)),
        )

    def _switch_to(self, entry: Entry, serving: Entry | None) -> None:
        try:
            self._job.codec.rewriter(entry.scheme)
        except SchemeError as error:
            if serving is None:
                raise
            self._refused = entry
            log.warning(
                "Keeping scheme %s, as this worker cannot apply %s: %s "
                "Run 'stream-mil schemes rollback', or it will not start again.",
                *(serving.id, entry.id, error),
            )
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
        committed = commits(self._cluster, self._job.input)
        ends = end_offsets(self._cluster, self._job.input, skip_leaderless=True)
        written = dict(last.written if last else {})
        written |= high_watermarks(self._cluster, self._job.input)
        positions = {at.partition: max(at.offset, own.get(at.partition, 0)) for at in committed}
        # A partition may have been added between the questions.
        ends, written = ({p: part[p] for p in positions if p in part} for part in (ends, written))
        all_in_reach = ends == written and len(ends) == len(positions)
        still = last and all_in_reach and (last.positions, last.ends) == (positions, ends)
        since = last.still_since if last and still else time.monotonic()
        progress = GroupProgress(
            positions, ends, max(now, since), since, written, lacked_bins_at(committed)
        )
        self._own.update(progress=progress, held_back=self._held_back(ends, written))
        if progress.leaderless and self._log_limiter.allows("leaderless"):
            log.warning(
                "Partition %d of %r has no leader (%d in all), so its records wait, and checks "
                "for drift go on without them.",
                *(progress.leaderless[0], self._job.input, len(progress.leaderless)),
            )
        if warming_up and not loop.is_fitter:
            self._estimate_warmup(progress)
        self._sum_up(progress)

    def _held_back(self, ends: Positions, written: Positions) -> int:
        """The offsets that cannot be read as a transaction stays open before them."""
        now = time.monotonic()
        blocked = [(p, end) for p, end in ends.items() if written.get(p, end) > end]
        self._open_since = {at: self._open_since.get(at, now) for at in blocked}
        held = [at for at, since in self._open_since.items() if now - since >= _HELD_AFTER]
        count = sum(written[partition] - offset for partition, offset in held)
        if held and self._log_limiter.allows("held"):
            log.warning(
                "Another producer's open transaction holds back %s records of %r, first at "
                "partition %d, offset %d; they follow once it commits, aborts or times out.",
                *(f"{count:,}", self._job.input, *held[0]),
            )
        return count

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
