"""The record path: consume a batch, bin it, commit it, and again."""

from __future__ import annotations

import time

from confluent_kafka import KafkaError, KafkaException

from stream_mil._errors import FitError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import error_of, is_denied, will_pass
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.consumer import ConsumedBatch, GroupConsumer
from stream_mil._kafka.worker.delivery import Delivery
from stream_mil._kafka.worker.limits import OutputLimits
from stream_mil._kafka.worker.producer import BatchWriter
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.codec import TryAgainLater

_PAUSE_FOR_CODEC = 1
_MOST_FAILURES_IN_A_ROW = 20
_SMALLEST_BATCH = 100
_JOIN_PATIENCE = 30


class BatchLoop:
    """Moves batches from the input to the output, each binned by one scheme.

    A batch is either committed or read again from the committed offsets, so none is skipped.
    Until there is a scheme, the loop stays in the group and consumes nothing.
    """

    def __init__(
        self,
        job: Job,
        cluster: Cluster,
        state: WorkerState,
        consumer: GroupConsumer,
        delivery: Delivery,
    ) -> None:
        self._job, self._cluster, self._state = job, cluster, state
        self._consumer, self._delivery = consumer, delivery
        self._limits = OutputLimits(cluster, job.output)
        self._writer = BatchWriter(job, self._limits, state.lifecycle)
        self._batch_size = job.batch_size
        self._failures = 0
        self._started_at = time.monotonic()
        self._log_limiter = LogLimiter()

    def run(self) -> None:
        lifecycle = self._state.lifecycle
        while not lifecycle.stop.is_set() and not self._is_idle():
            lifecycle.keep_alive()
            batch = None
            try:
                # Connect before reading. That aborts the transaction that this instance may have
                # left open before a restart, which would block the fetch of its offsets.
                self._delivery.producer(self._limits.producer_sizes())
                if self._state.watcher.now.entry is None:
                    self._consumer.wait()
                elif batch := self._consumer.next_batch(self._batch_size):
                    self._deliver(batch)
            except KafkaException as exception:
                self._recover(batch, error_of(exception))
            except TryAgainLater as why:
                self._delivery.abandon(None)
                self._read_again(batch)
                self._log_limiter.warn("codec", f"{why} Waiting.")
                lifecycle.stop.wait(_PAUSE_FOR_CODEC)
            except Exception:
                self._delivery.abandon(None)
                raise

    def _deliver(self, batch: ConsumedBatch) -> None:
        own, entry, started = self._state.loop, self._state.watcher.now.entry, time.monotonic()
        assert entry
        producer = self._delivery.producer(self._limits.producer_sizes())
        self._delivery.begin(producer)
        dead = self._writer.send(producer, batch.messages, entry.scheme)
        self._delivery.commit(producer, self._consumer.client, batch)
        counts = own.now.counts
        if batch.messages:
            counts = counts.with_batch(len(batch.messages), dead, time.monotonic() - started)
            self._failures = 0
            self._batch_size = min(self._job.batch_size, 2 * self._batch_size)
        own.update(
            committed={**own.now.committed, **batch.offsets},
            counts=counts,
            feature_shares=self._writer.features.shares(),
        )

    def _recover(self, batch: ConsumedBatch | None, error: KafkaError) -> None:
        # 1. Abort what was written, and have the records read again.
        self._delivery.abandon(error)
        self._read_again(batch)
        # 2. Stop if that cannot help. A message's own report says more than the batch's error.
        rejected = self._delivery.take_rejected()
        cause = rejected[0][0] if rejected else error
        failure = self._cluster.failure(f"commit a batch to {self._job.output!r}", cause)
        self._failures += not will_pass(cause)
        if is_denied(cause) or self._failures >= _MOST_FAILURES_IN_A_ROW:
            raise failure
        self._log_limiter.warn(cause.code(), f"{failure} It will be done again.")
        # 3. Make the next try likelier to succeed.
        self._limits.learn([report for report in rejected if not will_pass(report[0])])
        if batch:
            self._batch_size = min(self._batch_size, max(_SMALLEST_BATCH, len(batch.messages) // 2))
        self._state.lifecycle.stop.wait(min(1, 0.05 * self._failures))

    def _read_again(self, batch: ConsumedBatch | None) -> None:
        if batch:
            self._consumer.read_again(batch)
            self._writer.expect_repeats()
            self._state.loop.update(retried_batches=self._state.loop.now.retried_batches + 1)

    def _is_idle(self) -> bool:
        """Whether `until_idle` is met: the group is caught up, and no refit is due."""
        watcher, seconds = self._state.watcher.now, self._job.until_idle
        if seconds is None or watcher.entry is None or (progress := watcher.progress) is None:
            return False
        if progress.positions != progress.ends or progress.still_for < seconds:
            return False
        own, fitter = self._state.loop.now, self._state.fitter.now
        if not own.is_fitter:
            return own.joined or time.monotonic() - self._started_at > _JOIN_PATIENCE
        if fitter.problem and progress.still_for > seconds + _JOIN_PATIENCE:
            raise FitError(f"The refit that was due failed. {fitter.problem}")
        return fitter.settled is not None and fitter.settled.still_since == progress.still_since
