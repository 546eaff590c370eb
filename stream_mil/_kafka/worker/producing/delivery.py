"""Committing a batch: its output and its input offsets, together or in that order."""

from __future__ import annotations

import math
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    ThrottleEvent,
    TopicPartition,
)

from stream_mil._kafka.client.cluster import Cluster, Config
from stream_mil._kafka.client.errors import ClusterError, error_of
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.producing.batch_budget import BatchBudget
from stream_mil._kafka.worker.state import Lifecycle

_MOST_POLLS = 10
_CALL_SECONDS = 3  # Signals are handled only between calls.
_FIRST_TRANSACTION_SECONDS = 45
_PURGED = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._FATAL)
_DEFAULTS = {
    "partitioner": "murmur2_random",  # As in Java, so that the output joins with its topics
    "linger.ms": 5,
    "retry.backoff.ms": 10,
}


class Delivery(ABC):
    """Owns the producer, and commits or abandons one batch at a time. A subclass per guarantee."""

    def __init__(self, job: Job, cluster: Cluster, lifecycle: Lifecycle) -> None:
        self._reports: list[tuple[KafkaError, Message]] = []
        self._job, self._cluster, self._lifecycle = job, cluster, lifecycle
        self._producer: Producer | None = None
        self._made_for: object = None
        self._log_limiter = LogLimiter()
        timeout = cluster.settings.get("transaction.timeout.ms")
        self.budget = BatchBudget(None if timeout is None else int(timeout) / 1000)

    def producer(self, sizes: Config) -> Producer:
        """The producer for the next batch. `sizes` are settings that follow the topics' limits."""
        if self._producer is None or (sizes, self.budget.timeout) != self._made_for:
            self.close()
            reports = {"on_delivery": self._on_report, "delivery.report.only.error": True}
            self._made_for = sizes, self.budget.timeout
            self._producer = self._connect({**sizes, **reports, "throttle_cb": self._on_throttle})
        return self._producer

    def take_rejected(self) -> list[tuple[KafkaError, Message]]:
        """The reports of the messages that failed, less those purged because another did."""
        reports, self._reports = self._reports, []
        return [report for report in reports if report[0].code() not in _PURGED]

    @abstractmethod
    def begin(self, producer: Producer) -> None: ...

    @abstractmethod
    def commit(
        self, producer: Producer, consumer: Consumer, offsets: list[TopicPartition], membership: Any
    ) -> None: ...

    @abstractmethod
    def abandon(self, error: KafkaError | None) -> None:
        """Give up the batch in hand."""

    def close(self) -> None:
        if self._producer is not None:
            producer, self._producer = self._producer, None
            producer.purge(blocking=False)
            for _ in range(_MOST_POLLS):  # For the reports that say what went wrong
                with suppress(KafkaException):
                    if not producer.poll(0):
                        break

    @abstractmethod
    def _connect(self, fixed: Config) -> Producer: ...

    def _on_report(self, error: KafkaError, message: Message) -> None:
        # Only record it: the client may call this while it is raising a fatal error.
        self._reports.append((error, message))

    def _on_throttle(self, event: ThrottleEvent) -> None:
        if event.throttle_time > 0:
            self.budget.throttled(event.throttle_time)
            self._log_limiter.warn(
                "throttle",
                f"Kafka is throttling this worker (broker {event.broker_id}, for "
                f"{event.throttle_time:.1f} seconds), so batches are kept small; "
                "to go faster, raise its quota or give -X compression.type=lz4.",
            )


class AtLeastOnce(Delivery):
    """Commits the offsets once all the output is acknowledged. A crash in between repeats it."""

    def begin(self, producer: Producer) -> None:
        self._reports.clear()

    def commit(
        self, producer: Producer, consumer: Consumer, offsets: list[TopicPartition], membership: Any
    ) -> None:
        # 1. Wait for the report of every message.
        while producer.flush(1):
            self._lifecycle.keep_alive()
        # 2. Go on only if all are clean.
        if self._reports:
            raise KafkaException(self._reports[0][0])
        # 3. Only now may the offsets move.
        for answer in consumer.commit(offsets=offsets, asynchronous=False):
            if answer.error:
                raise KafkaException(answer.error)

    def abandon(self, error: KafkaError | None) -> None:
        if self._producer is None:
            return
        if self._reports or len(self._producer) or (error and error.fatal()):
            self.close()

    def _connect(self, fixed: Config) -> Producer:
        # Without this, the records after one that failed would go on and overtake it.
        in_order = {"enable.gapless.guarantee": True}
        return self._cluster.producer(
            {**_DEFAULTS, "message.timeout.ms": 60_000}, {**fixed, **in_order}
        )


class ExactlyOnce(Delivery):
    """Writes a batch's output, dead letters and offsets in one Kafka transaction."""

    def __init__(self, job: Job, cluster: Cluster, lifecycle: Lifecycle) -> None:
        super().__init__(job, cluster, lifecycle)
        self._id = f"{cluster.group}.{job.instance or uuid.uuid4().hex}"
        self._open = False
        self._expires_at = 0.0
        self._deadline: float | None = time.monotonic() + _FIRST_TRANSACTION_SECONDS

    def begin(self, producer: Producer) -> None:
        self._reports.clear()
        producer.begin_transaction()
        self._open, self._expires_at = True, time.monotonic() + self._timeout

    def commit(
        self, producer: Producer, consumer: Consumer, offsets: list[TopicPartition], membership: Any
    ) -> None:
        # 1. Add the offsets. The broker refuses them if the partitions have changed hands.
        send = partial(producer.send_offsets_to_transaction, offsets, membership)
        self._call_until_done(partial(self._call_or_leave_behind, send), self._expires_at)
        # 2. Commit both. This waits for every message, and fails if any did.
        self._call_until_done(producer.commit_transaction, self._expires_at)
        self._open = False

    def abandon(self, error: KafkaError | None) -> None:
        was_open, self._open = self._open, False
        if self._producer is not None and was_open:
            try:
                self._call_until_done(self._producer.abort_transaction, self._expires_at)
                return
            except KafkaException as exception:
                # A fatal error with no code of its own says less than the refusal to abort.
                if not (error and error.fatal()) or error.code() == KafkaError._FATAL:
                    error = error_of(exception)
        if error is not None:
            self.close()  # The next producer has the same id, so it ends what this one left open.
        # Kafka fences a producer whose transaction ran out of time, just as it does a twin.
        was_too_slow = was_open and self.budget.is_throttled and time.monotonic() > self._expires_at
        if error and error.code() == KafkaError._FENCED and self._job.instance and not was_too_slow:
            raise ClusterError(
                f"Kafka has fenced the instance {self._job.instance!r}: another worker has that "
                "name, or this one stalled past transaction.timeout.ms; "
                "give each worker its own --instance."
            )

    def _connect(self, fixed: Config) -> Producer:
        self._timeout = self.budget.timeout
        defaults = {**_DEFAULTS, "transaction.timeout.ms": round(1000 * self._timeout)}
        producer = self._cluster.producer(defaults, {**fixed, "transactional.id": self._id})
        with self._cluster.trying(f"start transactions as {self._id!r}"):
            self._call_until_done(producer.init_transactions)
        self._deadline = None
        return producer

    def _call_or_leave_behind(self, call: Callable[[float], None], seconds: float) -> None:
        """Make a call in a thread, and leave it there if it outlasts the transaction.

        Once the group's coordinator has been shut down, `send_offsets_to_transaction` ignores its
        timeout and may never return (librdkafka issues 5456 and 5511). A new producer gets through.
        """
        outcome: Future[None] = Future()

        def run() -> None:
            try:
                call(seconds)
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        Thread(target=run, daemon=True).start()
        while not wait([outcome], 1).done:
            self._lifecycle.keep_alive()
            if time.monotonic() > self._expires_at:
                self._open = False  # Only the next producer can abort it.
                why = "the group's coordinator did not take the offsets in time"
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, why))
        outcome.result()

    def _call_until_done(self, call: Callable[[float], None], until: float = math.inf) -> None:
        """Repeat a call while the client says that it may yet succeed, but not past `until`."""
        while True:
            self._lifecycle.keep_alive()
            try:
                return call(_CALL_SECONDS)
            except KafkaException as exception:
                if not error_of(exception).retriable() or time.monotonic() > until:
                    raise
            if self._deadline and time.monotonic() > self._deadline:
                raise ClusterError(
                    "Kafka does not start transactions; on fewer than three brokers set its "
                    "transaction.state.log.replication.factor and transaction.state.log.min.isr "
                    "to 1, or use --delivery at-least-once."
                )
