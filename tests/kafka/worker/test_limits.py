"""Quotas, large messages, and input that compresses well."""

import json
import random
from contextlib import closing

import pytest

from benchmarks.limits import producer_quota
from devtools import topics
from devtools.topics import Record
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.reader import Range, Reader
from tests.kafka.pipe import Pipe, scheme_file

ZSTD = {"compression.type": "zstd", "linger.ms": 50}


def padded(sizes):
    return [Record({"id": n, "x": n % 30, "pad": "p" * size}, b"k") for n, size in enumerate(sizes)]


def test_a_reader_gives_every_record_once_in_bounded_pieces(brokers):
    topic = topics.create_topic(brokers, 2)
    sizes = [*[10] * 400, *[900_000] * 24, *[10] * 100]
    records = [one._replace(partition=n % 2) for n, one in enumerate(padded(sizes))]
    topics.produce(brokers, topic, records, ZSTD)
    ranges = [Range(0, 0, 5), Range(0, 100, 262), Range(1, 150, 220), Range(1, 7, 7)]
    offsets = {wanted: [] for wanted in ranges}
    with closing(Reader(Cluster(brokers), topic, short_ranges=True)) as reader:
        for wanted, piece in reader.side_by_side(ranges):
            assert 0 < sum(len(message.value()) for message in piece) <= 4 * 2**20
            offsets[wanted] += [message.offset() for message in piece]
    assert offsets == {wanted: list(range(wanted.start, wanted.stop)) for wanted in ranges}


@pytest.mark.parametrize("delivery", ["exactly-once", "at-least-once"])
def test_messages_that_grow_at_once_are_neither_lost_nor_doubled(brokers, tmp_path, delivery):
    pipe, sizes = Pipe(brokers, partitions=1), [*[10] * 500, *[500_000] * 30, *[10] * 500]
    pipe.send(padded(sizes), ZSTD)
    with pipe.start("--scheme", scheme_file(tmp_path), "--delivery", delivery) as worker:
        worker.wait_for_log("The input is compressed about")
        pipe.wait_until_consumed()
        assert worker.metric("batches_retried_total") == 0
    outputs = [json.loads(record.value) for record in pipe.read()]
    assert [(one["id"], len(one["pad"])) for one in outputs] == list(enumerate(sizes))


def test_a_throttled_worker_says_so_and_gets_through(our_kafka, tmp_path):
    pipe, draw = Pipe(our_kafka.brokers), random.Random(0)
    # Kafka lets ten seconds' worth through at once, so this is throttled for about 12 more.
    pipe.send([Record({"x": 1, "pad": "p" * 950}, draw.randbytes(4)) for _ in range(2200)])
    options = "--scheme", scheme_file(tmp_path), "--instance", "a", "-X", f"client.id={pipe.input}"
    with producer_quota(pipe.brokers, pipe.input, 100_000), pipe.start(*options) as worker:
        pipe.wait_until_consumed()
        assert "Kafka is throttling this worker" in worker.stderr
        assert worker.metric("throttled_seconds_total") > 0
        assert worker.metric("batches_retried_total") <= 1
        assert worker.stop() == 0
    assert len(pipe.read()) == 2200
