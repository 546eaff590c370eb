"""The time from writing a record to reading its committed output, at a steady rate."""

from __future__ import annotations

import contextlib
import gc
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.stream.feed import Feed
from benchmarks.stream.runs import Contender
from devtools import topics
from devtools.processes import Process

RATE = 1000
_SETTLING = 2 * RATE


def milliseconds(contender: Contender, empty: Feed, seconds: int) -> np.ndarray:
    """Each record's latency, after the first two seconds."""
    name = topics.create_topic(empty.brokers, empty.partitions)
    count = _SETTLING + seconds * RATE
    sent, received = np.zeros(count), np.zeros(count)
    config = {"group.id": "latency", "enable.auto.commit": False, "socket.nagle.disable": True}
    consumer = Consumer({"bootstrap.servers": empty.brokers, **config})
    consumer.assign([TopicPartition(name, p, OFFSET_BEGINNING) for p in empty.ends])
    producer = topics.producer(empty.brokers, {"linger.ms": 2, "socket.nagle.disable": True})

    def write() -> None:
        began = time.perf_counter()
        for number in range(1, count):
            time.sleep(max(0, began + number / RATE - time.perf_counter()))
            sent[number] = time.perf_counter()
            producer.produce(empty.topic, *empty.message(number))
            producer.poll(0)
        producer.flush()

    def read() -> None:
        message = consumer.poll(60)
        assert message is not None, process.stderr
        received[msgspec.json.decode(message.value())["id"]] = time.perf_counter()

    gc.collect()
    with Process(contender(empty, name)) as process, contextlib.closing(consumer):
        producer.produce(empty.topic, *empty.message(0))
        read()  # The worker is up.
        with ThreadPoolExecutor(1) as thread:
            writing = thread.submit(write)
            for _ in range(1, count):
                read()
            writing.result()
    assert received.all()
    return 1000 * (received - sent)[_SETTLING:]
