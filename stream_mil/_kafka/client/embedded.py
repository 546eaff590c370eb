"""librdkafka's in-process cluster, for the demo."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from stream_mil._kafka.client.cluster import TIMEOUT
from stream_mil._kafka.client.lost_errors import Producer


@contextmanager
def embedded_cluster(topic: str) -> Iterator[tuple[str, Producer]]:
    """Start a cluster with one topic. Gives its address, and the producer that hosts it."""
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [broker] = producer.list_topics(topic, timeout=TIMEOUT).brokers.values()
    yield f"{broker.host}:{broker.port}", producer
