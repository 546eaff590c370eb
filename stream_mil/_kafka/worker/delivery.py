"""Committing a batch: its output and its input offsets, together or in that order."""

from __future__ import annotations

import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer

from stream_mil._kafka.client.cluster import Cluster, Config
from stream_mil._kafka.client.errors import ClusterError, error_of, unmasked
from stream_mil._kafka.client.offsets import as_partitions
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.consumer import Taken
from stream_mil._kafka.worker.status import Status

_MOST_POLLS = 10
_CALL_SECONDS = 3  # Signals are handled only between calls.
_FIRST_TRANSACTION_SECONDS = 45
_FELL_WITH_OTHERS = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._FATAL)
_DEFAULTS = {
    "partitioner": "murmur2_random",  # As in Java, so that the output joins with its topics
    "linger.ms": 5,
    "retry.backoff.ms": 10,
}


class Delivery(ABC):
    def __init__(self, job: Job, cluster: Cluster, status: Status) -> None:
        self._reports: list[tuple[KafkaError, Message]] = []
        self._job, self._cluster, self._status = job, cluster, status
        self._producer: Producer | None = None
        self._sizes: Config = {}

    def producer(self, sizes: Config) -> Producer:
        """The producer for the next batch. `sizes` are settings that follow the topics' limits."""
        if self._producer is None or sizes != self._sizes:
            self.close()
            reports = {"on_delivery": self._on_report, "delivery.report.only.error": True}
            self._producer, self._sizes = self._connect({**sizes, **reports}), sizes
        return self._producer

    def take_rejected(self) -> list[tuple[KafkaError, Message]]:
        """The reports of the messages that failed, less those that only fell with them."""
        reports, self._reports = self._reports, []
        return [report for report in reports if report[0].code() not in _FELL_WITH_OTHERS]

    @abstractmethod
    def begin(self, producer: Producer) -> None: ...

    @abstractmethod
    def commit(self, producer: Producer, consumer: Consumer, taken: Taken) -> None: ...

    @abstractmethod
    def abandon(self, error: KafkaError | None) -> None:
        """Give up the batch in hand."""

    def close(self) -> None:
        if self._producer is not None:
            producer, self._producer = self._producer, None
            producer.purge(blocking=False)
            for _ in range(_MOST_POLLS):  # For the reports that say what went wrong
                with suppress(KafkaException), unmasked():
                    if not producer.poll(0):
                        break

    @abstractmethod
    def _connect(self, fixed: Config) -> Producer: ...

    def _on_report(self, error: KafkaError, message: Message) -> None:
        self._reports.append((error, message))  # And no more: an error may be pending.


class AtLeastOnce(Delivery):
    def begin(self, producer: Producer) -> None:
        self._reports.clear()

    def commit(self, producer: Producer, consumer: Consumer, taken: Taken) -> None:
        # 1. Wait for the report of every message.
        while producer.flush(1):
            self._status.beat()
        # 2. Go on only if all are clean.
        if self._reports:
            raise KafkaException(self._reports[0][0])
        # 3. Only now may the offsets move.
        offsets = as_partitions(self._job.input, taken.offsets)
        for answer in consumer.commit(offsets=offsets, asynchronous=False):
            if answer.error:
                raise KafkaException(answer.error)

    def abandon(self, error: KafkaError | None) -> None:
        if self._producer is None:
            return
        if self._reports or len(self._producer) or error is None or error.fatal():
            self.close()

    def _connect(self, fixed: Config) -> Producer:
        # Without this, the records after one that failed would go on and overtake it.
        in_order = {"enable.gapless.guarantee": True}
        return self._cluster.producer(
            {**_DEFAULTS, "message.timeout.ms": 60_000}, {**fixed, **in_order}
        )


class ExactlyOnce(Delivery):
    def __init__(self, job: Job, cluster: Cluster, status: Status) -> None:
        super().__init__(job, cluster, status)
        self._id = f"{cluster.group}.{job.instance or uuid.uuid4().hex}"
        self._open = False
        self._deadline: float | None = time.monotonic() + _FIRST_TRANSACTION_SECONDS

    def begin(self, producer: Producer) -> None:
        self._reports.clear()
        producer.begin_transaction()
        self._open = True

    def commit(self, producer: Producer, consumer: Consumer, taken: Taken) -> None:
        # 1. Add the offsets. The broker refuses them if the partitions have changed hands.
        offsets = as_partitions(self._job.input, taken.offsets)
        self._insist(partial(producer.send_offsets_to_transaction, offsets, taken.membership))
        # 2. Commit both. This waits for every message, and fails if any did.
        self._insist(producer.commit_transaction)
        self._open = False

    def abandon(self, error: KafkaError | None) -> None:
        was_open, self._open = self._open, False
        if self._producer is not None and was_open:
            try:
                self._insist(self._producer.abort_transaction)
                return
            except KafkaException as exception:
                error = error if error and error.fatal() else error_of(exception)
        if error is not None:
            self.close()  # The next producer has the same id, so it ends what this one left open.
        if error is not None and error.code() == KafkaError._FENCED and self._job.instance:
            raise ClusterError(
                f"Kafka has fenced the instance {self._job.instance!r}: another worker has that "
                "name, or this one stalled past transaction.timeout.ms; "
                "give each worker its own --instance."
            )

    def _connect(self, fixed: Config) -> Producer:
        defaults = {**_DEFAULTS, "transaction.timeout.ms": 10_000}
        producer = self._cluster.producer(defaults, {**fixed, "transactional.id": self._id})
        with self._cluster.trying(f"start transactions as {self._id!r}"):
            self._insist(producer.init_transactions)
        self._deadline = None
        return producer

    def _insist(self, call: Callable[[float], None]) -> None:
        """Repeat a call for as long as the client says that it may yet succeed."""
        while True:
            self._status.beat()
            try:
                with unmasked():
                    return call(_CALL_SECONDS)
            except KafkaException as exception:
                if not error_of(exception).retriable():
                    raise
            if self._deadline and time.monotonic() > self._deadline:
                raise ClusterError(
                    "Kafka does not start transactions; on fewer than three brokers set its "
                    "transaction.state.log.replication.factor and transaction.state.log.min.isr "
                    "to 1, or use --delivery at-least-once."
                )
