"""Asking the cluster about partitions and offsets, without joining a group."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import PartitionMetadata

from stream_mil._kafka.client.cluster import TIMEOUT, Cluster
from stream_mil._kafka.client.errors import NoSuchTopic, error_of, is_denied, is_unknown_topic

# An offset for each partition
Positions = Mapping[int, int]


@dataclass(frozen=True)
class GroupProgress:
    """The whole group's committed offsets in a topic, and the topic's ends. Times are monotonic.

    `ends` is how far each partition can be read, and lacks those that have no leader. `written`
    has the last known high watermarks, which lie further on while a transaction is open.
    """

    positions: Positions
    ends: Positions
    seen_at: float
    still_since: float  # Since then no offset has moved, and no record was out of reach.
    written: Positions = field(default_factory=dict)
    # Where the last batch ended in which any worker met a group that has no bins
    lacked_bins_at: Positions = field(default_factory=dict)

    @property
    def lag(self) -> int:
        ends = {**self.ends, **self.written}
        return sum(max(0, end - self.positions[p]) for p, end in ends.items())

    @property
    def leaderless(self) -> list[int]:
        return sorted(self.positions.keys() - self.ends.keys())

    @property
    def still_for(self) -> float:
        return self.seen_at - self.still_since


def partitions_of(cluster: Cluster, topic: str) -> Mapping[int, PartitionMetadata]:
    """Empty for a topic that does not exist."""
    cluster.connect()
    action = f"look up the topic {topic!r}"
    with cluster.trying(action):
        found = cluster.admin.list_topics(topic, timeout=TIMEOUT).topics.get(topic)
    if found is None or found.error is None:
        return found.partitions if found else {}
    if is_unknown_topic(found.error) or found.error.code() == KafkaError.LEADER_NOT_AVAILABLE:
        return {}
    raise cluster.failure(action, found.error)


def partition_count(cluster: Cluster, topic: str) -> int:
    """0 for a topic that does not exist."""
    return len(partitions_of(cluster, topic))


def require_partitions(cluster: Cluster, topic: str) -> int:
    return len(_existing_partitions(cluster, topic))


def first_offsets(cluster: Cluster, topic: str, *, skip_leaderless: bool = False) -> dict[int, int]:
    return _offsets(cluster, topic, OFFSET_BEGINNING, skip_leaderless=skip_leaderless)


def end_offsets(cluster: Cluster, topic: str, *, skip_leaderless: bool = False) -> dict[int, int]:
    """Where a reader of committed records has to stop: an open transaction holds this back."""
    return _offsets(cluster, topic, OFFSET_END, skip_leaderless=skip_leaderless)


def high_watermarks(cluster: Cluster, topic: str) -> dict[int, int]:
    """The end of all that is written, committed or not, in the partitions that have a leader."""
    return _offsets(cluster, topic, OFFSET_END, skip_leaderless=True, read_committed=False)


def offsets_at(cluster: Cluster, topic: str, milliseconds: int) -> dict[int, int]:
    """The first offset at or after a time, or the end where there is none."""
    ends = end_offsets(cluster, topic)
    found = _offsets(cluster, topic, max(0, milliseconds))
    return {p: end if found.get(p, -1) < 0 else min(found[p], end) for p, end in ends.items()}


def committed_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    """The group's offsets, for the partitions that have one."""
    return {at.partition: at.offset for at in commits(cluster, topic) if at.offset >= 0}


def commits(cluster: Cluster, topic: str) -> list[TopicPartition]:
    """The group's last commit in every partition, with its metadata. Negative if there is none."""
    partitions = [TopicPartition(topic, p) for p in range(require_partitions(cluster, topic))]
    action = f"read the offsets of the group {cluster.group!r}"
    return _ask(
        cluster, action, lambda by, wait: by.committed(partitions, wait), read_committed=False
    )


def commit_without_joining(cluster: Cluster, topic: str, positions: Positions) -> None:
    """Kafka takes this only while the group is empty, so it cannot undo a running worker's work."""
    action = f"commit the starting offsets of the group {cluster.group!r}"
    with cluster.trying(action), cluster.offsets_client(read_committed=False) as consumer:
        unpacked(consumer.commit(offsets=as_partitions(topic, positions), asynchronous=False))


def as_partitions(topic: str, positions: Positions) -> list[TopicPartition]:
    return [TopicPartition(topic, partition, offset) for partition, offset in positions.items()]


def _existing_partitions(cluster: Cluster, topic: str) -> Mapping[int, PartitionMetadata]:
    if partitions := partitions_of(cluster, topic):
        return partitions
    raise NoSuchTopic(
        f"The topic {topic!r} does not exist at {cluster.brokers}; check the name, or create it."
    )


def _offsets(
    cluster: Cluster,
    topic: str,
    when: int,
    *,
    skip_leaderless: bool = False,
    read_committed: bool = True,
) -> dict[int, int]:
    """ListOffsets takes the two logical offsets in place of a time."""

    def question(consumer: Consumer, wait: float) -> list[TopicPartition]:
        # One partition without a leader fails the whole reply, so each try looks at them anew.
        partitions = _existing_partitions(cluster, topic)
        asked = [p for p in sorted(partitions) if partitions[p].leader >= 0 or not skip_leaderless]
        request = as_partitions(topic, dict.fromkeys(asked, when))
        return consumer.offsets_for_times(request, wait) if request else []

    action = f"read the offsets of {topic!r}"
    return unpacked(_ask(cluster, action, question, read_committed=read_committed))


def _ask(
    cluster: Cluster,
    action: str,
    question: Callable[[Consumer, float], list[TopicPartition]],
    *,
    read_committed: bool,
) -> list[TopicPartition]:
    """Ask, and retry: a new partition, or a leader or coordinator that moves, fails at first."""
    began = time.monotonic()
    with cluster.trying(action):
        while True:
            cluster.raise_if_stopping()
            try:
                with cluster.offsets_client(read_committed=read_committed) as consumer:
                    wait = min(TIMEOUT, 2 + time.monotonic() - began)
                    answers = question(consumer, wait)
                unpacked(answers)  # Raises the error of any partition.
                return answers
            except KafkaException as exception:
                if is_denied(error_of(exception)) or time.monotonic() - began > 2 * TIMEOUT:
                    raise
                time.sleep(0.1)


def unpacked(answers: list[TopicPartition]) -> dict[int, int]:
    for answer in answers:
        if answer.error:
            raise KafkaException(answer.error)
    return {answer.partition: answer.offset for answer in answers}
