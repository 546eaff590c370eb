"""Fetches that are large enough for the network, and small enough for memory."""

import random

import pytest

from devtools import topics
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.fetch_size import fetch_size, size_fetches

KIB = 1024


@pytest.mark.parametrize(
    ("brokers", "round_trip", "compression", "size"),
    [
        (1, 0.0005, 1, 256 * KIB),
        (4, 0.0001, 5, 64 * KIB),
        (4, 1 / 64, None, 64 * KIB),  # Far away, but nothing is known of the records.
        (4, 1 / 64, 1, 2048 * KIB),
        (4, 1 / 64, 8, 256 * KIB),
        (1, 0.2, 1, 4096 * KIB),
        (1, 0.2, 300, 256 * KIB),
        (4, 0.2, 1200, 16 * KIB),
        (1, 0.0005, 10**6, KIB),
    ],
)
def test_the_size_follows_the_distance_and_the_compression(brokers, round_trip, compression, size):
    assert fetch_size(brokers, round_trip, compression) == size


def test_the_most_compressed_end_of_the_backlog_decides(brokers):
    topic, draw = topics.create_topic(brokers), random.Random(0)

    def size_from(offset, **settings):
        size_fetches(cluster := Cluster(brokers, settings), topic, {0: offset})
        return cluster.fetch_bytes

    assert size_from(0) == 256 * KIB
    topics.produce(brokers, topic, [b"a" * 900_000] * 20, {"compression.type": "zstd"})
    topics.produce(brokers, topic, [draw.randbytes(100) for _ in range(6000)], {"linger.ms": 0})
    assert size_from(0) < 128 * KIB
    assert size_from(20) >= 256 * KIB
    assert size_from(0, **{"fetch.max.bytes": 2**20}) is None
