"""Topics for tests: make them, fill them, read them back."""

import contextlib
import functools
import json
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic, OffsetSpec

from devtools.processes import wait_until


class Record(NamedTuple):
    """A message. To produce one, leave out what does not matter; a dict value is sent as JSON."""

    value: Any
    key: bytes | None = None
    headers: tuple[tuple[str, bytes | None], ...] = ()
    partition: int = -1
    timestamp: int = 0
    offset: int = -1

    def json(self) -> Any:
        return json.loads(self.value)

    def header(self, name: str) -> str | None:
        """The last header of that name, as text."""
        value = dict(self.headers).get(name)
        return None if value is None else value.decode()


@contextlib.contextmanager
def admin(brokers: str) -> Iterator[AdminClient]:
    """An admin client; `with` keeps it alive until its futures are done."""
    config = {"log_level": 0, "allow.auto.create.topics": False}
    yield AdminClient({"bootstrap.servers": brokers, **config})


def unique_name(prefix: str = "test") -> str:
    return f"{prefix}-{uuid.uuid4().hex[:10]}"


def create_topic(
    brokers: str,
    partitions: int = 1,
    *,
    name: str | None = None,
    config: Mapping[str, str] | None = None,
) -> str:
    """Create a topic, under a new name unless given one, and return the name."""
    name = name or unique_name()
    with admin(brokers) as client:
        client.create_topics([NewTopic(name, partitions, config=dict(config or {}))])[name].result()
    wait_until(lambda: _serves(brokers, name, partitions), f"topic {name}")
    return name


def _serves(brokers: str, topic: str, partitions: int) -> bool:
    """A new partition shows in the metadata a moment before its leader answers."""
    if partition_count(brokers, topic) != partitions:
        return False
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": "tests.reader", "log_level": 0})
    with contextlib.closing(consumer), contextlib.suppress(KafkaException):
        starts = [TopicPartition(topic, p, OFFSET_BEGINNING) for p in range(partitions)]
        return not any(answer.error for answer in consumer.offsets_for_times(starts, 10))
    return False


def grow_topic(brokers: str, topic: str, partitions: int) -> None:
    with admin(brokers) as client:
        client.create_partitions([NewPartitions(topic, partitions)])[topic].result()
    wait_until(lambda: partition_count(brokers, topic) == partitions, f"partitions of {topic}")


def partition_count(brokers: str, topic: str) -> int:
    """0 for a topic that does not exist."""
    with admin(brokers) as client:
        found = client.list_topics(topic, timeout=30).topics.get(topic)
    return len(found.partitions) if found else 0


def committed_offsets(brokers: str, group: str, topic: str, timeout: float = 30) -> dict[int, int]:
    """By partition. Not through the admin client, which crashes while a coordinator moves."""
    config = {"group.id": group, "isolation.level": "read_uncommitted", "log_level": 0}
    partitions = [TopicPartition(topic, p) for p in range(partition_count(brokers, topic))]
    with contextlib.closing(Consumer({"bootstrap.servers": brokers, **config})) as consumer:
        found = consumer.committed(partitions, timeout=timeout)
    return {p.partition: p.offset for p in found if p.offset >= 0}


def end_offsets(brokers: str, topic: str, *, stable: bool = False) -> dict[int, int]:
    """By partition. With `stable`, a partition ends where its first open transaction begins."""
    level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
    count = partition_count(brokers, topic)
    request = {TopicPartition(topic, p): OffsetSpec.latest() for p in range(count)}
    if not request:
        return {}
    with admin(brokers) as client:
        answers = client.list_offsets(request, isolation_level=level, request_timeout=30)
        return {asked.partition: answer.result().offset for asked, answer in answers.items()}


def wait_until_consumed(brokers: str, group: str, topic: str, timeout: float = 120) -> None:
    """Wait until the group has committed past every record that the topic holds now."""
    last = {record.partition: record.offset for record in read_topic(brokers, topic)}

    def consumed() -> bool:
        committed = committed_offsets(brokers, group, topic)
        return all(committed.get(partition, 0) > offset for partition, offset in last.items())

    wait_until(consumed, f"{group} to consume {topic}", timeout)


def wait_until_stable(brokers: str, topic: str) -> None:
    """Wait until no open transaction hides a record written so far."""
    written = end_offsets(brokers, topic)

    def stable() -> bool:
        ends = end_offsets(brokers, topic, stable=True)
        return all(ends[partition] >= end for partition, end in written.items())

    wait_until(stable, f"the transactions on {topic} to end")


def producer(brokers: str, config: Mapping[str, object] | None = None) -> Producer:
    base = {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 0}
    return Producer({"bootstrap.servers": brokers, **base, **(config or {})})


def send(client: Producer, topic: str, records: Iterable[Record | dict | bytes | None]) -> None:
    """Write records, or bare values, and wait until the broker has them all."""
    failures = []

    def delivered(error: KafkaError | None, _: object) -> None:
        if error:
            failures.append(error)

    for item in records:
        record = item if isinstance(item, Record) else Record(item)
        value = json.dumps(record.value) if isinstance(record.value, dict) else record.value
        write = functools.partial(
            client.produce,
            topic,
            value,
            record.key,
            partition=record.partition,
            timestamp=record.timestamp,
            headers=list(record.headers),
            on_delivery=delivered,
        )
        try:
            write()
        except BufferError:
            client.flush(120)
            write()
    assert client.flush(120) == 0, f"records for {topic} were not delivered in time"
    assert not failures, failures[0]


def produce(
    brokers: str,
    topic: str,
    records: Iterable[Record | dict | bytes | None],
    config: Mapping[str, object] | None = None,
) -> None:
    send(producer(brokers, config), topic, records)


def read_topic(
    brokers: str,
    topic: str,
    *,
    isolation: str = "read_committed",
    timeout: float = 120,
    partition: int | None = None,
) -> list[Record]:
    """Every record up to the end of each partition, by partition and offset.

    The end of a partition is the start of its first open transaction, if it has one. A topic that
    does not exist reads as empty.
    """
    records = [
        Record(
            m.value(),
            m.key(),
            tuple(m.headers() or ()),
            m.partition(),
            m.timestamp()[1],
            m.offset(),
        )
        for m in messages(brokers, topic, isolation, timeout, partition)
    ]
    return sorted(records, key=lambda record: (record.partition, record.offset))


def messages(
    brokers: str, topic: str, isolation: str, timeout: float, partition: int | None = None
) -> Iterator[Message]:
    """What `read_topic` reads, as it arrives."""
    unread = {p for p in range(partition_count(brokers, topic)) if partition in (None, p)}
    consumer = Consumer(
        {
            "bootstrap.servers": brokers,
            "group.id": "tests.reader",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "isolation.level": isolation,
            "fetch.wait.max.ms": 10,
            "fetch.queue.backoff.ms": 10,
            "log_level": 0,
        }
    )
    deadline = time.monotonic() + timeout
    with contextlib.closing(consumer):
        consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in unread])
        while unread:
            assert time.monotonic() < deadline, f"no end to partitions {unread} of {topic}"
            for m in consumer.consume(10_000, 0.05):
                if not m.error():
                    yield m
                elif m.error().code() == KafkaError._PARTITION_EOF:
                    unread.discard(m.partition())
                else:
                    raise KafkaException(m.error())


def wait_for_records(brokers: str, topic: str, count: int, timeout: float = 60) -> list[Record]:
    """The topic's committed records, once there are at least `count` (1 or more)."""

    def enough() -> list[Record]:
        records = read_topic(brokers, topic)
        return records if len(records) >= count else []

    return wait_until(enough, f"{count} records in {topic}", timeout)
