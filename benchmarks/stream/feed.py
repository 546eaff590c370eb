"""An input topic of generated records, a scheme for it, and the check of an output."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.stream.forms import GROUPS, PLAIN, Form, group_of
from devtools import topics
from stream_mil import MILDiscretizer, Scheme

_DISTINCT = 50_000  # Rows of values, which repeat under new ids
_KEYS = 1000
_COPIED = b"copied, unbinned"  # The copy loop's header, as long as a scheme's id


class Feed:
    """A topic that holds `records` rows of numbers in one `form`, and a scheme that bins them."""

    def __init__(
        self,
        brokers: str,
        folder: Path,
        records: int,
        fields: int = 10,
        partitions: int = 4,
        form: Form = PLAIN,
    ) -> None:
        self.brokers, self.records, self.partitions, self.form = brokers, records, partitions, form
        self.names = [f"f{number}" for number in range(fields)]
        self.topic = topics.create_topic(brokers, partitions)
        self._values = np.random.default_rng(0).normal(50, 15, (_DISTINCT, fields)).round(4)
        self._rows = self._as_rows(self._values)
        self.scheme_file = folder / f"{self.topic}.json"
        self._fitted().save(self.scheme_file)
        self.record_bytes = len(self.message(records)[0])
        producer = topics.producer(brokers, {"linger.ms": 20})
        for number in range(records):
            producer.produce(self.topic, *self.message(number))
            if number % 50_000 == 0:
                producer.flush()
        assert producer.flush(120) == 0
        self.ends = topics.end_offsets(brokers, self.topic)
        assert sum(self.ends.values()) == records

    def message(self, number: int) -> tuple[bytes, bytes]:
        value = msgspec.json.encode(self.form.record(number, self._rows[number % _DISTINCT]))
        return value, b"key-%d" % (number % _KEYS)

    def check(self, output: str) -> None:
        """Each record is there once, binned as its header's scheme says, or else unchanged."""
        entries = [entry.json() for entry in topics.read_topic(self.brokers, f"{output}.schemes")]
        entries.append(json.loads(self.scheme_file.read_text()))
        codes = {entry["id"].encode(): self._binned(entry) for entry in entries}
        codes[_COPIED] = self._rows
        seen = np.zeros(self.records, dtype=int)
        for message in self._read(output):
            record = msgspec.json.decode(message.value())
            number = self.form.number_in(record)
            at, scheme = number % _DISTINCT, dict(message.headers())["mil-scheme"]
            assert record == self.form.output(number, self._rows[at], codes[scheme][at]), record
            assert message.key() == b"key-%d" % (number % _KEYS)
            seen[number] += 1
        assert (seen == 1).all(), f"{(seen != 1).sum()} records were lost or doubled"

    def close(self) -> None:
        with topics.admin(self.brokers) as admin:
            admin.delete_topics([self.topic])[self.topic].result()

    def _as_rows(self, table: np.ndarray) -> list[dict]:
        return [dict(zip(self.names, row, strict=True)) for row in table.tolist()]

    def _fitted(self) -> Scheme:
        form, paths = self.form, list(map(self.form.path, self.names))
        shared = {
            form.path(n): {"also": [form.shared_path(n)]} for n in self.names if form.shared_path
        }
        step = MILDiscretizer(method="mil", fields=paths, per_field=shared, **form.settings)
        for number, row in enumerate(self._rows[: 100 * GROUPS if step.by else 1000]):
            step.learn_one(
                {"sensor": group_of(number), **dict(zip(paths, row.values(), strict=True))}
            )
        return step.freeze()

    def _binned(self, scheme: dict) -> list[dict]:
        places = {self.form.path(name): at for at, name in enumerate(self.names)}
        groups = np.array([group_of(number) for number in range(_DISTINCT)])
        codes = np.zeros(self._values.shape, dtype=int)
        for key, bins in scheme["features"].items():
            path, group = bins.get("name", (key, None))
            cells = slice(None) if group is None else groups == group, places[path]
            found = np.searchsorted(bins["cuts"], self._values[cells], side="right")
            codes[cells] = np.take(bins["codes"], found)
        return self._as_rows(codes)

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
