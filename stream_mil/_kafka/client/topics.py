"""The topics that a worker writes: their names, their making, and what they accept."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType
from confluent_kafka.cimpl import NewTopic

from stream_mil._errors import SettingsError
from stream_mil._kafka.client.cluster import TIMEOUT, Cluster
from stream_mil._kafka.client.errors import Refused, error_of, is_denied
from stream_mil._kafka.client.offsets import partition_count, require_partitions

log = logging.getLogger("stream_mil")

TopicConfig = Mapping[str, str]

SCHEME_HEADER = "mil-scheme"
LARGEST_ENTRY = 16 * 2**20
_KAFKAS_LARGEST = 1_048_588  # The default of max.message.bytes
_GUESSED_LARGEST = 64 * 2**20  # If the cluster will not tell. The broker's refusals lower it.
_ROOM_TO_GROW = 65_536  # For our headers, and for labels that are longer than their numbers
_FOREVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
_INHERITED = ("retention.ms", "retention.bytes", "cleanup.policy")
_ALSO_INHERITED = ("delete.retention.ms", "min.compaction.lag.ms", "message.timestamp.after.max.ms")
_NO_LIMIT = str(2**63 - 1)


@dataclass(frozen=True)
class TopicLimits:
    """Which records a topic accepts.

    `largest` is in bytes. `oldest` and `newest` bound a timestamp's distance from now, in ms.
    """

    partitions: int
    largest: int
    needs_keys: bool
    oldest: int
    newest: int


def schemes_name(output: str) -> str:
    return f"{output}.schemes"


def dead_letters_name(output: str) -> str:
    return f"{output}.dlq"


def default_group(output: str) -> str:
    return f"stream-mil.{output}"


def check_names(input: str | None, output: str) -> None:
    for name, longest in ((input, 249), (output, 249 - len(schemes_name("")))):
        if name is not None and not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{longest}}}", name):
            raise SettingsError(
                f"{name!r:.80} cannot name a topic; "
                f"use up to {longest} letters, digits, dots, dashes and underscores."
            )
    if input in (output, schemes_name(output), dead_letters_name(output)):
        raise SettingsError(
            f"The input {input!r} is also a topic that the worker writes, so it would read its "
            "own output; choose another --output."
        )


def create_missing(cluster: Cluster, input: str, output: str) -> None:
    """Create the three topics, and warn of an existing one that would lose what it should keep."""
    partitions = require_partitions(cluster, input)
    source = topic_config(cluster, input)
    inherited = {key: source[key] for key in _INHERITED if key in source}
    room = {"max.message.bytes": str(_largest(source, _KAFKAS_LARGEST) + _ROOM_TO_GROW)}
    # The timestamps are the input's, however old.
    extras = {key: source[key] for key in _ALSO_INHERITED if key in source} | room
    extras |= {"message.timestamp.type": "CreateTime", "message.timestamp.before.max.ms": _NO_LIMIT}
    wanted = {
        output: (partitions, inherited, extras),
        dead_letters_name(output): (1, _FOREVER, room),
        schemes_name(output): (1, _FOREVER, {"max.message.bytes": str(LARGEST_ENTRY)}),
    }
    refusals = []
    for name, (count, needed, nice) in wanted.items():
        if partition_count(cluster, name):
            if why := loses_records(
                topic_config(cluster, name), source if name == output else None
            ):
                log.warning("The topic %r %s.", name, why)
        elif refusal := _create(cluster, name, count, needed, nice):
            refusals.append((_described(name, count, {**needed, **_size_in(nice)}), refusal))
    if refusals:
        raise Refused(
            f"Kafka does not let this client create topics ({refusals[0][1]}); "
            f"create {' and '.join(topic for topic, _ in refusals)}."
        )


def create_schemes_topic(cluster: Cluster, name: str) -> None:
    if why := _create(cluster, name, 1, _FOREVER, {"max.message.bytes": str(LARGEST_ENTRY)}):
        raise Refused(
            f"Kafka does not let this client create topics ({why}); "
            f"create {_described(name, 1, _FOREVER)}."
        )


def topic_limits(cluster: Cluster, topic: str) -> TopicLimits:
    config = topic_config(cluster, topic)
    keeps_times = config.get("message.timestamp.type") != "LogAppendTime"
    either_way = config.get("message.timestamp.difference.max.ms", _NO_LIMIT)
    oldest, newest = (
        int(
            config.get(f"message.timestamp.{side}.max.ms", either_way) if keeps_times else _NO_LIMIT
        )
        for side in ("before", "after")
    )
    needs_keys = "compact" in config.get("cleanup.policy", "")
    largest = _largest(config, _GUESSED_LARGEST)
    return TopicLimits(require_partitions(cluster, topic), largest, needs_keys, oldest, newest)


def topic_config(cluster: Cluster, topic: str) -> TopicConfig:
    """Empty if the cluster will not tell."""
    if cluster.embedded:
        return {}
    resource = ConfigResource(ResourceType.TOPIC, topic)
    for tries_left in reversed(range(20)):
        try:
            asked = cluster.admin.describe_configs([resource], request_timeout=TIMEOUT)
            entries = asked[resource].result()
            return {key: entry.value for key, entry in entries.items() if entry.value is not None}
        except KafkaException as exception:
            error = error_of(exception)
            if is_denied(error) or error.code() == KafkaError._UNSUPPORTED_FEATURE:
                break
            # The broker that was asked may not have heard of a new topic yet.
            if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART or not tries_left:
                raise cluster.failure(f"read the settings of {topic!r}", error) from None
            time.sleep(0.25)
    return {}


def loses_records(config: TopicConfig, source: TopicConfig | None) -> str | None:
    """Why a topic keeps less than `source` does or, without one, less than everything."""
    for key in ("retention.ms", "retention.bytes"):
        kept, needed = _retention(config, key), _retention(source or {}, key)
        if kept < needed and source is None:
            return f"deletes old records, which should be kept; set its {key} to -1"
        if kept < needed and source:
            return f"keeps less than the input, so old records may expire at once; raise its {key}"
    compacted = "compact" in config.get("cleanup.policy", "")
    if compacted and source and "compact" not in source.get("cleanup.policy", ""):
        return "is compacted and the input is not, so it keeps only each key's last record"
    return None


def _retention(config: TopicConfig, key: str) -> float:
    limit = int(config.get(key, -1))
    deletes = "delete" in config.get("cleanup.policy", "delete")
    return limit if deletes and limit >= 0 else float("inf")


def _largest(config: TopicConfig, guess: int) -> int:
    return min(int(config.get("max.message.bytes", guess)), 2**29)


def _size_in(config: TopicConfig) -> TopicConfig:
    return {"max.message.bytes": config["max.message.bytes"]}


def _described(name: str, partitions: int, config: TopicConfig) -> str:
    parts = [f"partitions={partitions}", *(f"{key}={value}" for key, value in config.items())]
    return f"{name} ({', '.join(parts)})"


def _create(
    cluster: Cluster, name: str, partitions: int, needed: TopicConfig, nice: TopicConfig
) -> str | None:
    """Create a topic, and wait until it shows. If Kafka refuses, give its reason."""
    if cluster.embedded:  # It has no CreateTopics, and makes a topic when asked about one.
        cluster.producer({}, {"allow.auto.create.topics": True}).list_topics(name, timeout=TIMEOUT)
        return None
    # Hosted clusters forbid some settings, and older brokers do not know all of them.
    for config in ({**needed, **nice}, {**needed, **_size_in(nice)}, {**needed}):
        topic = NewTopic(name, partitions, config=config)
        try:
            cluster.admin.create_topics([topic], request_timeout=3 * TIMEOUT)[name].result()
            log.info("Created the topic %s.", name)
            break
        except KafkaException as exception:
            error = error_of(exception)
            if error.code() == KafkaError.TOPIC_ALREADY_EXISTS:
                break
    else:
        return cluster.text_of(error)
    deadline = time.monotonic() + TIMEOUT
    while not partition_count(cluster, name) and time.monotonic() < deadline:
        time.sleep(0.05)
    return None
