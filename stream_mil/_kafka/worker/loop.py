"""The record path: consume a batch, bin it, commit it, and again."""

from __future__ import annotations

import logging
import time

from confluent_kafka import KafkaError, KafkaException, Producer

from stream_mil._errors import FitError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import error_of, is_denied, will_pass
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import Positions
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.commit_notes import CommitNotes
from stream_mil._kafka.worker.consuming.consumer import ConsumedBatch, GroupConsumer
from stream_mil._kafka.worker.producing.delivery import Delivery
from stream_mil._kafka.worker.producing.limits import OutputLimits
from stream_mil._kafka.worker.producing.producer import BatchWriter, Written
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.codec import TryAgainLater

log = logging.getLogger("stream_mil")

# Small enough to stay in the processor's cache, and to be sent while the next is made
_CHUNK = 4096
_PAUSE_FOR_CODEC = 1
_MOST_FAILURES_IN_A_ROW = 20
_COMPRESSED = 2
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
        self._budget = delivery.budget
        self._notes = CommitNotes(job.input)
        self._codec_failed_at = float("-inf")
        self._ends_to_reach: Positions | None = None
        self._may_compress = not {"compression.type", "compression.codec"} & cluster.settings.keys()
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
                since_codec_failed = time.monotonic() - self._codec_failed_at
                if self._state.watcher.now.entry is None or since_codec_failed < _PAUSE_FOR_CODEC:
                    self._consumer.wait()
                elif batch := self._consumer.next_batch(self._job.batch_size, self._budget.size):
                    self._deliver(batch)
                elif not self._consumer.owned:
                    self._state.loop.update(codec_problem=None)  # Another worker waits now.
            except KafkaException as exception:
                self._recover(batch, error_of(exception))
            except TryAgainLater as why:
                self._wait_for_codec(batch, why)
            except Exception:
                self._delivery.abandon(None)
                raise
            self._warn_if_output_swells()
            self._stop_if_unreadable()

    def _deliver(self, batch: ConsumedBatch) -> None:
        own, started, written = self._state.loop, time.monotonic(), Written()
        producer = self._delivery.producer(self._limits.producer_sizes())
        self._delivery.begin(producer)
        batch = self._write(producer, batch, written)
        if not batch.offsets:
            self._delivery.abandon(None)
            return
        offsets = self._notes.offsets_to_commit(batch.offsets, bool(written.without_bins))
        self._delivery.commit(producer, self._consumer.client, offsets, batch.membership)
        counts, seconds = own.now.counts, time.monotonic() - started
        if batch.messages:
            counts = counts.with_batch(len(batch.messages), written.dead, seconds)
            self._failures = 0
            self._budget.committed(batch.size, seconds)
        if own.now.codec_problem and batch.messages:
            log.info("Records flow again.")
            own.update(codec_problem=None)
        own.update(
            committed={**own.now.committed, **batch.offsets},
            counts=counts,
            no_bin_records=own.now.no_bin_records + written.without_bins,
            throttled_seconds=self._budget.throttled_seconds,
            feature_shares=self._writer.features.shares(),
            shares_at=time.monotonic() if batch.messages else own.now.shares_at,
        )

    def _write(self, producer: Producer, batch: ConsumedBatch, written: Written) -> ConsumedBatch:
        """Queue the batch's output, and give as much of the batch as that was done for."""
        entry, done = self._state.watcher.now.entry, 0
        assert entry
        self._writer.format_stop.begin_batch()
        deadline = time.monotonic() + self._budget.seconds_to_write
        for chunk in self._consumer.chunks(batch, _CHUNK):
            self._state.lifecycle.keep_alive()
            try:
                self._writer.send(producer, chunk, entry.scheme, written)
            except TryAgainLater:
                if not done:
                    raise
                break  # Commit the chunks so far, or each further try would write them again.
            done += len(chunk)
            if time.monotonic() > deadline:
                break
        batch = self._consumer.shorten(batch, batch.offsets_after(done))
        return self._consumer.shorten(batch, self._writer.format_stop.offsets)

    def _wait_for_codec(self, batch: ConsumedBatch | None, why: TryAgainLater) -> None:
        self._delivery.abandon(None)
        self._read_again(batch, counts=self._state.loop.now.codec_problem is None)
        self._state.loop.update(codec_problem=str(why))
        self._codec_failed_at = time.monotonic()
        self._log_limiter.warn("codec", f"{why} Waiting.")

    def _stop_if_unreadable(self) -> None:
        """Stop for a change of format, once no partition has readable records before it."""
        stop, progress = self._writer.format_stop, self._state.watcher.now.progress
        if stop.error is None or progress is None:
            return
        self._ends_to_reach = self._ends_to_reach or progress.ends
        ends = {**self._ends_to_reach, **stop.offsets}
        if all(progress.positions.get(p, 0) >= ends.get(p, 0) for p in self._consumer.owned):
            raise stop.error

    def _warn_if_output_swells(self) -> None:
        times = self._consumer.statistics.compression
        if self._may_compress and times >= _COMPRESSED:
            self._may_compress = False
            if not self._limits.of(self._job.output).compresses:
                log.warning(
                    "The input is compressed about %.0f times and the output is not, so it takes "
                    "that much more disk and reaches retention.bytes sooner; "
                    "give -X compression.type=zstd, or set compression.type on %r.",
                    *(times, self._job.output),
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
        if batch and batch.messages:
            self._budget.failed(batch.size)
        self._state.loop.update(throttled_seconds=self._budget.throttled_seconds)
        self._state.lifecycle.stop.wait(min(1, 0.05 * self._failures))

    def _read_again(self, batch: ConsumedBatch | None, *, counts: bool = True) -> None:
        if batch:
            self._consumer.read_again(batch)
            self._writer.format_stop.expect_repeats()
            self._state.loop.update(retried_batches=self._state.loop.now.retried_batches + counts)

    def _is_idle(self) -> bool:
        """Whether `until_idle` is met: the group is caught up, and no refit is due."""
        watcher, seconds = self._state.watcher.now, self._job.until_idle
        if seconds is None or watcher.entry is None or (progress := watcher.progress) is None:
            return False
        caught_up = progress.positions == progress.ends and not progress.lag
        if not caught_up or progress.still_for < seconds:
            return False
        own, fitter = self._state.loop.now, self._state.fitter.now
        if not own.is_fitter:
            return own.joined or time.monotonic() - self._started_at > _JOIN_PATIENCE
        if fitter.problem and progress.still_for > seconds + _JOIN_PATIENCE:
            raise FitError(f"The refit that was due failed. {fitter.problem}")
        return fitter.settled is not None and fitter.settled.still_since == progress.still_since
