"""The thread that fits, in the worker that owns input partition 0."""

from __future__ import annotations

import logging
import time
from contextlib import closing

from stream_mil._errors import StreamMILError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, Expired, Refused, Stopping
from stream_mil._kafka.client.log_limit import Throttle
from stream_mil._kafka.client.offsets import first_offsets
from stream_mil._kafka.client.reader import Reader
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.refits import Refits
from stream_mil._kafka.fitting.warmup import Warmup
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.status import Progress, Status

log = logging.getLogger("stream_mil")

_PAUSE_AFTER_FAILURE = 5
# When this many records arrive between checks, checking gives way to the records.
_BUSY = 50_000
_SHARE_OF_TIME_WHEN_BUSY = 0.02
_LONGEST_REST = 30


class Fitter:
    def __init__(self, job: Job, cluster: Cluster, schemes: SchemesTopic, status: Status) -> None:
        self._job, self._cluster, self._schemes, self._status = job, cluster, schemes, status
        self._warmup: Warmup | None = None
        self._refits: Refits | None = None
        self._rest_until = 0.0
        self._throttle = Throttle()

    def run(self) -> None:
        status = self._status
        reader = Reader(self._cluster, self._job.input, sparing=True)
        with closing(reader):
            while not status.stop.wait(0.1):
                if not status.is_fitter:
                    self._warmup, status.fitter_problem, status.psi = None, None, {}
                elif progress := status.progress:
                    try:
                        self._turn(reader, progress)
                    except Stopping:
                        raise
                    except Exception as error:
                        self._failed(error)

    def _turn(self, reader: Reader, progress: Progress) -> None:
        serving, current = self._status.entry, self._schemes.ledger.current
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

    def _warm_up(self, reader: Reader, progress: Progress) -> None:
        if self._warmup is None:
            firsts = first_offsets(self._cluster, self._job.input)
            starts = {p: max(first, progress.positions.get(p, 0)) for p, first in firsts.items()}
            self._warmup = Warmup(self._job, reader, starts)
        scheme = self._warmup.advance(progress)
        self._status.warmup_progress = self._warmup.ratio
        if scheme:
            # The warm-up's own records do not count towards the first refit.
            ends = {part["partition"]: part["stop"] for part in scheme.source["ranges"]}
            self._schemes.append("fit", scheme, None, positions={**progress.positions, **ends})
        self._status.fitter_problem = None

    def _refit_if_due(self, reader: Reader, current: Entry, progress: Progress) -> None:
        status, positions = self._status, progress.positions
        if self._refits is None or self._refits.entry is not current:
            self._refits = Refits(self._job, self._cluster, reader, self._schemes, current)
            status.fitter_problem = None
        if not self._refits.is_due(positions):
            status.settled = progress
        elif time.monotonic() >= self._rest_until or not progress.lag:
            started, busy = time.monotonic(), self._refits.new_records(positions) >= _BUSY
            status.refits[self._refits.check(positions)] += 1
            status.psi, status.fitter_problem = self._refits.psi, None
            rest = min(_LONGEST_REST, (time.monotonic() - started) / _SHARE_OF_TIME_WHEN_BUSY)
            self._rest_until = time.monotonic() + rest * busy

    def _failed(self, error: Exception) -> None:
        status = self._status
        outage = isinstance(error, ClusterError) and not isinstance(error, Refused)
        if status.entry is None and not outage:
            raise error  # With no scheme there is nothing to keep serving.
        if isinstance(error, Expired):
            self._warmup = None
        if not isinstance(error, StreamMILError) and status.fitter_problem is None:
            log.error("The fitter met a fault of stream-mil's own.", exc_info=error)
        status.fitter_problem = str(error) or type(error).__name__
        status.refits["failed"] += 1
        serving = "; the scheme in force keeps serving" if status.entry else ""
        sentence = f"The fitter failed and will try again{serving}. {status.fitter_problem}"
        self._throttle.warn(type(error).__name__, sentence)
        status.stop.wait(_PAUSE_AFTER_FAILURE if status.entry else 1)
