"""The worker: take a batch, bin it, commit it, and again."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from threading import Thread

from confluent_kafka import KafkaError, KafkaException

from stream_mil._errors import FitError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import Stopping, error_of, is_denied, unmasked, will_pass
from stream_mil._kafka.client.log_limit import Throttle
from stream_mil._kafka.client.offsets import require_partitions
from stream_mil._kafka.client.topics import check_names
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.consumer import Intake, Taken
from stream_mil._kafka.worker.delivery import AtLeastOnce, Delivery, ExactlyOnce
from stream_mil._kafka.worker.fit_thread import Fitter
from stream_mil._kafka.worker.limits import Limits
from stream_mil._kafka.worker.producer import Outbox
from stream_mil._kafka.worker.start import prepare
from stream_mil._kafka.worker.status import Status
from stream_mil._kafka.worker.watcher import Watcher

log = logging.getLogger("stream_mil")

_ENTRIES_KEPT = 8
_MOST_FAILURES_IN_A_ROW = 20
_SMALLEST_BATCH = 100
_JOIN_PATIENCE = 30


def run_worker(job: Job, cluster: Cluster, status: Status) -> None:
    """Work until `status.stop` is set or, with `until_idle`, until there is nothing to do."""
    check_names(job.input, job.output)
    job.first_settings()
    cluster.stop = status.stop
    with suppress(Stopping), ExitStack() as parts:
        require_partitions(cluster, job.input)
        schemes = SchemesTopic(cluster, job.output, keep=_ENTRIES_KEPT)
        parts.enter_context(schemes)
        prepare(job, cluster, schemes, status)
        watcher = Watcher(job, cluster, schemes, status)
        log.info("Reading %s and writing %s, %s.", job.input, job.output, job.delivery)
        watcher.follow()
        kind = ExactlyOnce if job.delivery == "exactly-once" else AtLeastOnce
        delivery = parts.enter_context(closing(kind(job, cluster, status)))
        parts.enter_context(_in_background(watcher.run, status))
        parts.enter_context(_in_background(Fitter(job, cluster, schemes, status).run, status))
        intake = parts.enter_context(closing(Intake(cluster, job.input, status)))
        _Loop(job, cluster, status, intake, delivery).run()
    if status.failure:
        raise status.failure
    log.info("Stopped after %s.", status.counts)


@contextmanager
def _in_background(work: Callable[[], None], status: Status) -> Iterator[None]:
    def guarded() -> None:
        try:
            work()
        except Stopping:
            pass
        except BaseException as error:
            status.fail(error)

    thread = Thread(target=guarded, daemon=True)
    thread.start()
    try:
        yield
    finally:
        status.stop.set()
        thread.join()


class _Loop:
    def __init__(
        self, job: Job, cluster: Cluster, status: Status, intake: Intake, delivery: Delivery
    ) -> None:
        self._job, self._cluster, self._status = job, cluster, status
        self._intake, self._delivery = intake, delivery
        self._limits = Limits(cluster, job.output)
        self._outbox = Outbox(job, self._limits, status)
        self._batch_size = job.batch_size
        self._failures = 0
        self._started_at = time.monotonic()
        self._throttle = Throttle()

    def run(self) -> None:
        while not self._status.stop.is_set() and not self._is_idle():
            self._status.beat()
            taken = None
            try:
                with unmasked():
                    # Before any read: a restarted instance's open transaction holds its offsets.
                    self._delivery.producer(self._limits.producer_sizes())
                    if self._status.entry is None:
                        self._intake.wait()
                    elif taken := self._intake.take(self._batch_size):
                        self._deliver(taken)
            except KafkaException as exception:
                self._recover(taken, error_of(exception))
            except Exception:
                self._delivery.abandon(None)
                raise

    def _deliver(self, taken: Taken) -> None:
        status, started = self._status, time.monotonic()
        assert status.entry
        producer = self._delivery.producer(self._limits.producer_sizes())
        self._delivery.begin(producer)
        dead = self._outbox.send(producer, taken.messages, status.entry.scheme)
        self._delivery.commit(producer, self._intake.consumer, taken)
        status.committed = {**status.committed, **taken.offsets}
        if taken.messages:
            status.counts.add_batch(len(taken.messages), dead, time.monotonic() - started)
            self._failures = 0
            self._batch_size = min(self._job.batch_size, 2 * self._batch_size)

    def _recover(self, taken: Taken | None, error: KafkaError) -> None:
        # 1. Take back what can be taken back, and have the records read again.
        self._delivery.abandon(error)
        if taken:
            self._intake.give_up(taken)
            self._outbox.expect_repeats()
            self._status.counts.retried += 1
        # 2. Stop if that cannot help. A message's own report says more than the batch's error.
        rejected = self._delivery.take_rejected()
        cause = rejected[0][0] if rejected else error
        failure = self._cluster.failure(f"commit a batch to {self._job.output!r}", cause)
        self._failures += not will_pass(cause)
        if is_denied(cause) or self._failures >= _MOST_FAILURES_IN_A_ROW:
            raise failure
        self._throttle.warn(cause.code(), f"{failure} It will be done again.")
        # 3. Make the next try likelier to succeed.
        self._limits.learn([report for report in rejected if not will_pass(report[0])])
        if taken:
            self._batch_size = min(self._batch_size, max(_SMALLEST_BATCH, len(taken.messages) // 2))
        self._status.stop.wait(min(1, 0.05 * self._failures))

    def _is_idle(self) -> bool:
        status, progress, seconds = self._status, self._status.progress, self._job.until_idle
        if seconds is None or status.entry is None or progress is None:
            return False
        if progress.positions != progress.ends or progress.still_for < seconds:
            return False
        if not status.is_fitter:
            return status.joined or time.monotonic() - self._started_at > _JOIN_PATIENCE
        if status.fitter_problem and progress.still_for > seconds + _JOIN_PATIENCE:
            raise FitError(f"The refit that was due failed. {status.fitter_problem}")
        return status.settled is not None and status.settled.still_since == progress.still_since
