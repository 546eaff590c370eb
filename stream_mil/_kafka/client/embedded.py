"""librdkafka's in-process cluster, for the demo."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

from stream_mil._kafka.client.cluster import TIMEOUT


@contextmanager
def embedded_cluster(topic: str) -> Iterator[tuple[str, Producer]]:
    """Its loopback address, and the producer that it lives in. It has the topic."""
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [broker] = producer.list_topics(topic, timeout=TIMEOUT).brokers.values()
    yield f"{broker.host}:{broker.port}", producer
