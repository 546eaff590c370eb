"""An input topic of generated records, a scheme for it, and the check of an output."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from devtools import topics
from stream_mil import MILDiscretizer

_DISTINCT = 50_000  # Rows of values, which repeat under new ids
_KEYS = 1000


class Feed:
    def __init__(
        self, brokers: str, folder: Path, records: int, fields: int = 10, partitions: int = 4
    ) -> None:
        self.brokers, self.records, self.partitions = brokers, records, partitions
        self.names = [f"f{number}" for number in range(fields)]
        self.topic = topics.create_topic(brokers, partitions)
        self._values = np.random.default_rng(0).normal(50, 15, (_DISTINCT, fields)).round(4)
        rows = [dict(zip(self.names, row, strict=True)) for row in self._values.tolist()]
        self._tails = [msgspec.json.encode(row)[1:] for row in rows]
        step = MILDiscretizer(method="mil", fields=self.names)
        for row in rows[:1000]:
            step.learn_one(row)
        self.scheme_file = folder / f"{self.topic}.json"
        step.freeze().save(self.scheme_file)
        producer = topics.producer(brokers, {"linger.ms": 20})
        for number in range(records):
            producer.produce(self.topic, *self.message(number))
            if number % 50_000 == 0:
                producer.flush()
        assert producer.flush(120) == 0
        self.ends = topics.end_offsets(brokers, self.topic)
        assert sum(self.ends.values()) == records

    def message(self, number: int) -> tuple[bytes, bytes]:
        value = b'{"id":%d,%b' % (number, self._tails[number % _DISTINCT])
        return value, b"key-%d" % (number % _KEYS)

    def check(self, output: str) -> None:
        """Each record is there once, binned as its header's scheme says, or else unchanged."""
        entries = [entry.json() for entry in topics.read_topic(self.brokers, f"{output}.schemes")]
        entries.append(json.loads(self.scheme_file.read_text()))
        expected = {entry["id"].encode(): self._binned(entry) for entry in entries}
        expected[None] = self._values.tolist()
        seen = np.zeros(self.records, dtype=int)
        for message in self._read(output):
            record = msgspec.json.decode(message.value())
            number = record.pop("id")
            scheme = dict(message.headers() or ()).get("mil-scheme")
            assert list(record.values()) == expected[scheme][number % _DISTINCT], record
            assert message.key() == b"key-%d" % (number % _KEYS)
            seen[number] += 1
        assert (seen == 1).all(), f"{(seen != 1).sum()} records were lost or doubled"

    def _binned(self, scheme: dict) -> list[list[int]]:
        columns = [
            np.take(bins["codes"], np.searchsorted(bins["cuts"], column, side="right"))
            for bins, column in zip(
                map(scheme["features"].get, self.names), self._values.T, strict=True
            )
        ]
        return np.transpose(columns).tolist()

    def _read(self, topic: str):
        config = {"group.id": "check", "enable.partition.eof": True, "enable.auto.commit": False}
        consumer = Consumer(
            {"bootstrap.servers": self.brokers, "fetch.queue.backoff.ms": 5, **config}
        )
        unread = set(range(self.partitions))
        with contextlib.closing(consumer):
            consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in unread])
            while unread:
                for message in consumer.consume(20_000, 0.05):
                    if message.error():
                        unread.discard(message.partition())
                    else:
                        yield message
