"""The thread that fits, in the worker that owns input partition 0."""

from __future__ import annotations

import logging
import time
from contextlib import closing

from stream_mil._errors import StreamMILError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, Expired, Refused, Stopping
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import GroupProgress, first_offsets
from stream_mil._kafka.client.reader import Reader
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.refits import Refits
from stream_mil._kafka.fitting.warmup import Warmup
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.codec import TryAgainLater

log = logging.getLogger("stream_mil")

_PAUSE_AFTER_FAILURE = 5
# When this many records arrive between checks, checking gives way to the records.
_BUSY = 50_000
_SHARE_OF_TIME_WHEN_BUSY = 0.02
_LONGEST_REST = 30


class FitterThread:
    """Runs the warm-up and then the periodic refits, while this worker owns input partition 0.

    Once a scheme is in force, a failure here is reported and tried again, and records flow on.
    """

    def __init__(
        self, job: Job, cluster: Cluster, schemes: SchemesTopic, state: WorkerState
    ) -> None:
        self._job, self._cluster, self._schemes, self._state = job, cluster, schemes, state
        self._own = state.fitter
        self._warmup: Warmup | None = None
        self._refits: Refits | None = None
        self._rest_until = 0.0
        self._log_limiter = LogLimiter()

    def run(self) -> None:
        state = self._state
        reader = Reader(self._cluster, self._job.input, short_ranges=True)
        with closing(reader):
            while not state.lifecycle.stop.wait(0.1):
                if not state.loop.now.is_fitter:
                    self._warmup = None
                    self._own.update(warmup_progress=0, problem=None, psi={})
                elif progress := state.watcher.now.progress:
                    try:
                        self._turn(reader, progress)
                    except Stopping:
                        raise
                    except Exception as error:
                        self._failed(error)

    def _turn(self, reader: Reader, progress: GroupProgress) -> None:
        serving, current = self._state.watcher.now.entry, self._schemes.history.current
        if current:
            self._warmup = None
            self._refit_if_due(reader, current, progress)
        elif serving:
            log.warning(
                "%r was emptied, so earlier outputs can no longer be traced; "
                "writing the scheme in force to it again.",
                self._schemes.name,
            )
            self._schemes.append("restore", serving.scheme, serving)
        else:
            self._warm_up(reader, progress)

    def _warm_up(self, reader: Reader, progress: GroupProgress) -> None:
        if self._warmup is None:
            firsts = first_offsets(self._cluster, self._job.input)
            starts = {p: max(first, progress.positions.get(p, 0)) for p, first in firsts.items()}
            self._warmup = Warmup(self._job, reader, starts)
        scheme = self._warmup.advance(progress)
        self._own.update(warmup_progress=self._warmup.ratio)
        if scheme:
            # The warm-up's own records do not count towards the first refit.
            ends = {part["partition"]: part["stop"] for part in scheme.source["ranges"]}
            self._schemes.append("fit", scheme, None, positions={**progress.positions, **ends})
        self._own.update(problem=None)

    def _refit_if_due(self, reader: Reader, current: Entry, progress: GroupProgress) -> None:
        positions = progress.positions
        if self._refits is None or self._refits.entry is not current:
            self._refits = Refits(self._job, self._cluster, reader, self._schemes, current)
            self._own.update(problem=None)
        if not self._refits.is_due(positions):
            self._own.update(settled=progress)
        elif time.monotonic() >= self._rest_until or not progress.lag:
            started, busy = time.monotonic(), self._refits.new_records(positions) >= _BUSY
            outcome = self._refits.check(positions)
            self._count(outcome, psi=self._refits.psi, problem=None)
            rest = min(_LONGEST_REST, (time.monotonic() - started) / _SHARE_OF_TIME_WHEN_BUSY)
            self._rest_until = time.monotonic() + rest * busy

    def _count(self, outcome: str, **changes: object) -> None:
        checks = self._own.now.checks
        self._own.update(checks={**checks, outcome: checks[outcome] + 1}, **changes)

    def _failed(self, error: Exception) -> None:
        entry = self._state.watcher.now.entry
        outage = isinstance(error, ClusterError | TryAgainLater) and not isinstance(error, Refused)
        if entry is None and not outage:
            raise error  # With no scheme there is nothing to keep serving.
        if isinstance(error, Expired):
            self._warmup = None
        if not isinstance(error, StreamMILError) and self._own.now.problem is None:
            log.error("The fitter met a fault of stream-mil's own.", exc_info=error)
        problem = str(error) or type(error).__name__
        self._count("failed", problem=problem)
        serving = "; the scheme in force keeps serving" if entry else ""
        sentence = f"The fitter failed and will try again{serving}. {problem}"
        self._log_limiter.warn(type(error).__name__, sentence)
        self._state.lifecycle.stop.wait(_PAUSE_AFTER_FAILURE if entry else 1)
