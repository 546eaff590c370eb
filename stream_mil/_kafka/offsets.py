"""Asking the cluster about partitions and offsets, without joining a group."""

from __future__ import annotations

from collections.abc import Mapping

from confluent_kafka import (
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec

from stream_mil._kafka.cluster import TIMEOUT, Cluster
from stream_mil._kafka.errors import ClusterError, is_unknown_topic

# An offset for each partition
Positions = Mapping[int, int]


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
    raise ClusterError(
        f"The topic {topic!r} does not exist at {cluster.brokers}; check the name, or create it."
    )


def first_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    return _offsets(cluster, topic, OffsetSpec.earliest())


def end_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    """Where a reader of committed records has to stop: an open transaction holds this back."""
    return _offsets(cluster, topic, OffsetSpec.latest())


def offsets_at(cluster: Cluster, topic: str, milliseconds: int) -> dict[int, int]:
    """The first offset at or after a time, or the end where there is none."""
    ends = end_offsets(cluster, topic)
    found = _offsets(cluster, topic, OffsetSpec.for_timestamp(max(0, milliseconds)))
    return {p: end if found.get(p, -1) < 0 else min(found[p], end) for p, end in ends.items()}


def committed_offsets(cluster: Cluster, topic: str) -> dict[int, int]:
    """The group's offsets, for the partitions that have one."""
    partitions = [TopicPartition(topic, p) for p in range(require_partitions(cluster, topic))]
    request = [ConsumerGroupTopicPartitions(cluster.group, partitions)]
    action = f"read the offsets of the group {cluster.group!r}"
    with cluster.trying(action):
        asked = cluster.admin.list_consumer_group_offsets(request, request_timeout=3 * TIMEOUT)
        answers = asked[cluster.group].result().topic_partitions
    for answer in answers:
        if answer.error:
            raise cluster.failure(action, answer.error)
    return {answer.partition: answer.offset for answer in answers if answer.offset >= 0}


def as_partitions(topic: str, positions: Positions) -> list[TopicPartition]:
    return [TopicPartition(topic, partition, offset) for partition, offset in positions.items()]


def _offsets(cluster: Cluster, topic: str, spec: OffsetSpec) -> dict[int, int]:
    request = {TopicPartition(topic, p): spec for p in range(require_partitions(cluster, topic))}
    with cluster.trying(f"read the offsets of {topic!r}"):
        answers = cluster.admin.list_offsets(
            request, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=TIMEOUT
        )
        return dict(sorted((at.partition, got.result().offset) for at, got in answers.items()))
