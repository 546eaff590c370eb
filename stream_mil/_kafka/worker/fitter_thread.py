"""The thread that fits, in the worker that owns input partition 0."""

from __future__ import annotations

import logging
import time
from contextlib import ExitStack, closing

from stream_mil._errors import StreamMILError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, Expired, Refused, Stopping
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import GroupProgress, first_offsets
from stream_mil._kafka.client.reader import Reader
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.refits import Refits
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._kafka.fitting.warmup import Warmup
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._settings import Settings

log = logging.getLogger("stream_mil")

_PAUSE_AFTER_FAILURE = 5
# When this many records arrive between checks, checking gives way to the records.
_BUSY = 50_000
_SHARE_OF_TIME_WHEN_BUSY = 0.02
_LONGEST_REST = 30
# Under `by`, a rare or a new group can make the fitter read far more than a window.
_SHARE_OF_TIME_FOR_GROUPS = 0.1
_SHORTEST_REST_FOR_GROUPS, _LONGEST_REST_FOR_GROUPS = 0.5, 5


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
        self._rest_until = self._rest_under_lag_until = self._groups_rest_until = 0.0
        self._log_limiter = LogLimiter()
        self._codec = WaitingCodec(job.codec, cluster, self._waiting_for)
        self._readers: dict[bool, Reader] = {}
        self._to_close = ExitStack()

    def run(self) -> None:
        state = self._state
        with self._to_close:
            self._to_close.callback(self._end_warmup)
            while not state.lifecycle.stop.wait(0.1):
                if not state.loop.now.is_fitter:
                    self._end_warmup()
                    self._own.update(warmup_progress=0, problem=None, psi={}, groups_past_limit=0)
                elif progress := state.watcher.now.progress:
                    try:
                        self._turn(progress)
                    except Stopping:
                        raise
                    except Exception as error:
                        self._failed(error)

    def _reader(self, settings: Settings) -> Reader:
        """One window is read in short runs, and those of many groups in long ones."""
        short = settings.by is None
        if short not in self._readers:
            reader = Reader(self._cluster, self._job.input, short_ranges=short)
            self._readers[short] = self._to_close.enter_context(closing(reader))
        return self._readers[short]

    def _waiting_for(self, why: str | None) -> None:
        self._own.update(codec_problem=why)

    def _end_warmup(self) -> None:
        if self._warmup:
            self._warmup.close()
        self._warmup = None

    def _turn(self, progress: GroupProgress) -> None:
        serving, current = self._state.watcher.now.entry, self._schemes.history.current
        if current:
            self._end_warmup()
            self._refit_if_due(current, progress)
        elif serving:
            log.warning(
                "%r was emptied, so earlier outputs can no longer be traced; "
                "writing the scheme in force to it again.",
                self._schemes.name,
            )
            self._schemes.append("restore", serving.scheme, serving)
        else:
            self._warm_up(progress)

    def _warm_up(self, progress: GroupProgress) -> None:
        if self._warmup is None:
            firsts = first_offsets(self._cluster, self._job.input, skip_leaderless=True)
            starts = {p: max(firsts.get(p, 0), at) for p, at in progress.positions.items()}
            reader = self._reader(self._job.first_settings())
            self._warmup = Warmup(self._job, reader, self._codec, {**firsts, **starts})
        scheme = self._warmup.advance(progress)
        self._own.update(warmup_progress=self._warmup.ratio)
        if scheme:
            # The warm-up's own records do not count towards the first refit. Under `by` they do,
            # as its ranges also hold many that it passed over.
            ranges = scheme.source["ranges"] if scheme.settings.by is None else ()
            ends = {part["partition"]: part["stop"] for part in ranges}
            self._schemes.append("fit", scheme, None, positions={**progress.positions, **ends})
        self._own.update(problem=None)

    def _refit_if_due(self, current: Entry, progress: GroupProgress) -> None:
        refits = self._refits
        if refits is None or refits.entry is not current:
            reader = self._reader(current.scheme.settings)
            parts = self._job, self._cluster, reader, self._codec, self._schemes
            refits = self._refits = Refits(*parts, current)
            self._own.update(problem=None)
        now, has_new_groups = time.monotonic(), refits.has_new_groups(progress)
        rest_until = self._rest_under_lag_until if progress.lag else self._rest_until
        is_due = refits.is_due(progress.positions)
        if has_new_groups and now >= self._groups_rest_until:
            self._fit_new_groups(refits, progress)
        elif is_due and (now >= rest_until or (progress.still_for and not progress.lag)):
            self._check(refits, progress)
        elif not (is_due or has_new_groups):
            self._own.update(settled=progress)
        self._own.update(groups_past_limit=refits.groups_past_limit)

    def _check(self, refits: Refits, progress: GroupProgress) -> None:
        started, busy = time.monotonic(), refits.new_records(progress.positions) >= _BUSY
        outcome = refits.check(progress.positions)
        now = time.monotonic()
        drifts = {kind: n + (kind in refits.drift) for kind, n in self._own.now.drifts.items()}
        self._count(outcome, psi=refits.psi, drifts=drifts, checked_at=now, problem=None)
        self._rest_until = now
        if refits.entry.scheme.settings.by is not None and busy:
            self._rest_until += min(_LONGEST_REST, (now - started) / _SHARE_OF_TIME_FOR_GROUPS)
        rest = min(_LONGEST_REST, (now - started) / _SHARE_OF_TIME_WHEN_BUSY)
        self._rest_under_lag_until = now + rest * busy

    def _fit_new_groups(self, refits: Refits, progress: GroupProgress) -> None:
        started = time.monotonic()
        if outcome := refits.fit_new_groups(progress.positions):
            self._count(outcome)
        self._own.update(problem=None)
        longest = _LONGEST_REST if refits.groups_past_limit else _LONGEST_REST_FOR_GROUPS
        rest = min(longest, (time.monotonic() - started) / _SHARE_OF_TIME_FOR_GROUPS)
        self._groups_rest_until = time.monotonic() + max(_SHORTEST_REST_FOR_GROUPS, rest)

    def _count(self, outcome: str, **changes: object) -> None:
        checks = self._own.now.checks
        self._own.update(checks={**checks, outcome: checks[outcome] + 1}, **changes)

    def _failed(self, error: Exception) -> None:
        entry = self._state.watcher.now.entry
        outage = isinstance(error, ClusterError) and not isinstance(error, Refused)
        if entry is None and not outage:
            raise error  # With no scheme there is nothing to keep serving.
        if isinstance(error, Expired):
            self._end_warmup()
        if not isinstance(error, StreamMILError) and self._own.now.problem is None:
            log.error("The fitter met a fault of stream-mil's own.", exc_info=error)
        problem = str(error) or type(error).__name__
        self._count("failed", problem=problem)
        serving = "; the scheme in force keeps serving" if entry else ""
        sentence = f"The fitter failed and will try again{serving}. {problem}"
        self._log_limiter.warn(type(error).__name__, sentence)
        self._state.lifecycle.stop.wait(_PAUSE_AFTER_FAILURE if entry else 1)
