"""The topics that a worker writes: their names, their making, and what they accept."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, PartitionMetadata, ResourceType
from confluent_kafka.cimpl import NewTopic

from stream_mil._errors import SettingsError
from stream_mil._kafka.client.cluster import TIMEOUT, Cluster
from stream_mil._kafka.client.errors import Refused, error_of, is_denied
from stream_mil._kafka.client.offsets import partition_count, partitions_of, require_partitions
from stream_mil._kafka.client.topic_plans import LARGEST_ENTRY as LARGEST_ENTRY
from stream_mil._kafka.client.topic_plans import (
    NO_LIMIT,
    Topic,
    TopicConfig,
    TopicPlan,
    compresses,
    dead_letters_plan,
    largest_batch,
    output_plan,
    schemes_plan,
    shortfalls,
)

log = logging.getLogger("stream_mil")

SCHEME_HEADER = "mil-scheme"
_GUESSED_LARGEST = 64 * 2**20  # If the cluster will not tell. The broker's refusals lower it.
_USUAL_REPLICAS = 3
_ABOUT_A_SETTING = (
    KafkaError.INVALID_CONFIG,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_REQUEST,
)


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
    compresses: bool = False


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
    """Create the three topics, and warn of any that is less safe than the input."""
    require_partitions(cluster, input)
    source = _describe(cluster, input) or Topic(1, 1)
    plans = {
        output: output_plan(source),
        dead_letters_name(output): dead_letters_plan(source),
        schemes_name(output): schemes_plan(source),
    }
    _create_all(cluster, {n: plan for n, plan in plans.items() if not partition_count(cluster, n)})
    for name in plans:
        if topic := _describe(cluster, name):
            for why in shortfalls(topic, source, is_output=name == output):
                log.warning("The topic %r %s.", name, why)


def create_schemes_topic(cluster: Cluster, name: str) -> None:
    """With no input to go by, it gets three replicas, or as many as the output if that is more."""
    replicas = min(_USUAL_REPLICAS, cluster.broker_count)
    with suppress(Refused):  # Publishing needs no right to the output.
        output = partitions_of(cluster, name.removesuffix(schemes_name("")))
        replicas = max(replicas, _fewest_replicas(output))
    _create_all(cluster, {name: schemes_plan(Topic(1, replicas))})


def topic_limits(cluster: Cluster, topic: str) -> TopicLimits:
    config = topic_config(cluster, topic)
    keeps_times = config.get("message.timestamp.type") != "LogAppendTime"
    either_way = config.get("message.timestamp.difference.max.ms", NO_LIMIT)
    oldest, newest = (
        int(config.get(f"message.timestamp.{side}.max.ms", either_way) if keeps_times else NO_LIMIT)
        for side in ("before", "after")
    )
    needs_keys = "compact" in config.get("cleanup.policy", "")
    partitions, largest = (
        require_partitions(cluster, topic),
        largest_batch(config, _GUESSED_LARGEST),
    )
    return TopicLimits(partitions, largest, needs_keys, oldest, newest, compresses(config))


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


def _describe(cluster: Cluster, name: str) -> Topic | None:
    if not (partitions := partitions_of(cluster, name)):
        return None
    return Topic(len(partitions), _fewest_replicas(partitions), topic_config(cluster, name))


def _fewest_replicas(partitions: Mapping[int, PartitionMetadata]) -> int:
    return max(1, min((len(one.replicas) for one in partitions.values()), default=1))


def _create_all(cluster: Cluster, plans: Mapping[str, TopicPlan]) -> None:
    refusals = {name: why for name in plans if (why := _create(cluster, name, plans[name]))}
    if refusals:
        raise Refused(
            f"Kafka does not let this client create topics ({next(iter(refusals.values()))}); "
            f"create {' and '.join(f'{name} ({plans[name]})' for name in refusals)}."
        )


def _create(cluster: Cluster, name: str, plan: TopicPlan) -> str | None:
    """Create a topic, and wait until it shows. If Kafka refuses, give its reason."""
    if cluster.embedded:  # It has no CreateTopics, and makes a topic when asked about one.
        cluster.producer({}, {"allow.auto.create.topics": True}).list_topics(name, timeout=TIMEOUT)
        return None

    def refusal(settings: TopicConfig, *, validate_only: bool = True) -> KafkaError | None:
        topic = NewTopic(name, plan.partitions, plan.replicas, config={**plan.needed, **settings})
        try:
            cluster.admin.create_topics(
                [topic], request_timeout=3 * TIMEOUT, validate_only=validate_only
            )[name].result()
        except KafkaException as exception:
            return error_of(exception)
        return None

    refused = refused_settings(plan.wanted, refusal)
    accepted = {key: value for key, value in plan.wanted.items() if key not in refused}
    if (error := refusal(accepted, validate_only=False)) is None:
        log.info("Created the topic %s.", name)
        for key, why in refused.items():
            setting = f"{key}={plan.wanted[key]}"
            log.warning("Kafka refused %s for %r (%s).", setting, name, cluster.text_of(why))
    elif error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
        return cluster.text_of(error)
    deadline = time.monotonic() + TIMEOUT
    while not partition_count(cluster, name) and time.monotonic() < deadline:
        time.sleep(0.05)
    return None


def refused_settings(
    wanted: TopicConfig, refusal: Callable[[TopicConfig], KafkaError | None]
) -> dict[str, KafkaError]:
    """The settings to do without, and why. Old brokers lack some, and hosted ones forbid some."""
    left, refused = dict(wanted), {}
    # 1. Drop those that the broker names. A policy may insist on some of the others.
    while (error := refusal(left)) and error.code() in _ABOUT_A_SETTING:
        named = set(re.findall(r"\w+(?:\.\w+)+", error.str())) & left.keys()
        if len(named) != 1:
            break
        refused[key := named.pop()] = error
        del left[key]
    else:
        return refused
    # 2. If it does not say which, add them one at a time.
    accepted: dict[str, str] = {}
    for key, value in left.items():
        if (error := refusal({**accepted, key: value})) and error.code() in _ABOUT_A_SETTING:
            refused[key] = error
        else:
            accepted[key] = value
    return refused
