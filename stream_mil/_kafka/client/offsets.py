"""Asking the cluster about partitions and offsets, without joining a group."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from stream_mil._kafka.client.cluster import TIMEOUT, Cluster
from stream_mil._kafka.client.errors import NoSuchTopic, error_of, is_denied, is_unknown_topic

# An offset for each partition
Positions = Mapping[int, int]


@dataclass(frozen=True)
class GroupProgress:
    """The whole group's committed offsets in a topic, and the topic's ends. Times are monotonic."""

    positions: Positions
    ends: Positions
    seen_at: float
    still_since: float  # Neither the positions nor the ends have moved since.

    @property
    def lag(self) -> int:
        return sum(max(0, end - self.positions[p]) for p, end in self.ends.items())

    @property
    def still_for(self) -> float:
        return self.seen_at - self.still_since


def partition_count(cluster: Cluster, topic: str) -> int:
    """0 for a topic that does not exist."""
    cluster.connect()
    action = f"look up the topic {topic!r}"
    with cluster.trying(action):
        found = cluster.admin.list_topics(topic, timeout=TIMEOUT).topics.get(topic)
    if found is None or found.error is None:
        return len(found.partitions) if found else 0
    if is_unknown_topic(found.error) or found.error.code() == KafkaError.LEADER_NOT_AVAILABLE:
        return 0
    raise cluster.failure(action, found.error)


def require_partitions(cluster: Cluster, topic: str) -> int:
    if count := partition_count(cluster, topic):
        return count
    raise NoSuchTopic(
        f"The topic {topic!r} does not exist at {cluster.brokers}; check the name, or create it."
    )


def first_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    return _offsets(cluster, topic, OFFSET_BEGINNING)


def end_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    """Where a reader of committed records has to stop: an open transaction holds this back."""
    return _offsets(cluster, topic, OFFSET_END)


def offsets_at(cluster: Cluster, topic: str, milliseconds: int) -> dict[int, int]:
    """The first offset at or after a time, or the end where there is none."""
    ends = end_offsets(cluster, topic)
    found = _offsets(cluster, topic, max(0, milliseconds))
    return {p: end if found.get(p, -1) < 0 else min(found[p], end) for p, end in ends.items()}


def committed_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    """The group's offsets, for the partitions that have one."""
    partitions = [TopicPartition(topic, p) for p in range(require_partitions(cluster, topic))]
    action = f"read the offsets of the group {cluster.group!r}"
    found = _ask(
        cluster, action, lambda by, wait: by.committed(partitions, wait), read_committed=False
    )
    return {partition: offset for partition, offset in found.items() if offset >= 0}


def commit_without_joining(cluster: Cluster, topic: str, positions: Positions) -> None:
    """Kafka takes this only while the group is empty, so it cannot undo a running worker's work."""
    action = f"commit the starting offsets of the group {cluster.group!r}"
    with cluster.trying(action), cluster.offsets_client(read_committed=False) as consumer:
        unpacked(consumer.commit(offsets=as_partitions(topic, positions), asynchronous=False))


def as_partitions(topic: str, positions: Positions) -> list[TopicPartition]:
    return [TopicPartition(topic, partition, offset) for partition, offset in positions.items()]


def _offsets(cluster: Cluster, topic: str, when: int) -> dict[int, int]:
    """ListOffsets takes the two logical offsets in place of a time."""
    request = as_partitions(topic, dict.fromkeys(range(require_partitions(cluster, topic)), when))
    action = f"read the offsets of {topic!r}"
    return _ask(
        cluster, action, lambda by, wait: by.offsets_for_times(request, wait), read_committed=True
    )


def _ask(
    cluster: Cluster,
    action: str,
    question: Callable[[Consumer, float], list[TopicPartition]],
    *,
    read_committed: bool,
) -> dict[int, int]:
    """Ask, and retry: a new partition, or a leader or coordinator that moves, fails at first."""
    began = time.monotonic()
    with cluster.trying(action):
        while True:
            cluster.raise_if_stopping()
            try:
                with cluster.offsets_client(read_committed=read_committed) as consumer:
                    wait = min(TIMEOUT, 2 + time.monotonic() - began)
                    return unpacked(question(consumer, wait))
            except KafkaException as exception:
                if is_denied(error_of(exception)) or time.monotonic() - began > 2 * TIMEOUT:
                    raise
                time.sleep(0.1)


def unpacked(answers: list[TopicPartition]) -> dict[int, int]:
    for answer in answers:
        if answer.error:
            raise KafkaException(answer.error)
    return {answer.partition: answer.offset for answer in answers}
