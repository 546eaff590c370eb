"""What the worker's topics should be like, given the input, and where one falls short. No I/O."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

TopicConfig = Mapping[str, str]

LARGEST_ENTRY = 16 * 2**20
NO_LIMIT = str(2**63 - 1)
IN_SYNC = "min.insync.replicas"
_KAFKAS_LARGEST = 1_048_588  # The default of max.message.bytes
_ROOM_TO_GROW = 65_536  # For our headers, and for labels that are longer than their numbers
_FOREVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
_RETENTION = ("retention.ms", "retention.bytes", "cleanup.policy")
_ALSO_INHERITED = ("delete.retention.ms", "min.compaction.lag.ms", "message.timestamp.after.max.ms")
# The switch for tiered storage, in Apache Kafka and in Confluent's, and the settings it turns on
_TIERING = {
    "remote.storage.enable": ("local.retention.ms", "local.retention.bytes"),
    "confluent.tier.enable": (
        "confluent.tier.local.hotset.ms",
        "confluent.tier.local.hotset.bytes",
    ),
}


@dataclass(frozen=True)
class Topic:
    """A topic as it is. `replicas` are its weakest partition's. `config` is empty if unknown."""

    partitions: int
    replicas: int
    config: TopicConfig = field(default_factory=dict)


@dataclass(frozen=True)
class TopicPlan:
    """A topic to create. It is of no use without `needed`, while the broker may refuse `wanted`."""

    partitions: int
    replicas: int  # -1 for the broker's default
    needed: TopicConfig
    wanted: TopicConfig

    def __str__(self) -> str:
        parts = {"partitions": self.partitions, "replicas": self.replicas, **self.needed}
        parts |= _among(self.wanted, IN_SYNC, "max.message.bytes")
        told = (f"{key}={value}" for key, value in parts.items() if value != -1)
        return ", ".join(told)


def output_plan(source: Topic) -> TopicPlan:
    config = source.config
    wanted = _among(config, *_ALSO_INHERITED) | _for_records_of(config)
    for switch, settings in _TIERING.items():
        if config.get(switch) == "true":
            wanted |= _among(config, switch, *settings)
    # The timestamps are the input's, however old.
    wanted |= {"message.timestamp.type": "CreateTime", "message.timestamp.before.max.ms": NO_LIMIT}
    if config and "message.timestamp.before.max.ms" not in config:  # Before Kafka 3.6
        wanted |= dict.fromkeys(_among(config, "message.timestamp.difference.max.ms"), NO_LIMIT)
    return _as_safe_as(source, source.partitions, _among(config, *_RETENTION), wanted)


def dead_letters_plan(source: Topic) -> TopicPlan:
    return _as_safe_as(source, 1, _FOREVER, _for_records_of(source.config))


def schemes_plan(source: Topic) -> TopicPlan:
    return _as_safe_as(source, 1, _FOREVER, {"max.message.bytes": str(LARGEST_ENTRY)})


def shortfalls(topic: Topic, source: Topic, *, is_output: bool) -> Iterator[str]:
    """Each way in which a topic is less safe than it should be, to follow "The topic 'name'"."""
    ours, theirs = topic.config, source.config
    if topic.replicas < source.replicas:
        yield (
            f"has {topic.replicas} of the input's {source.replicas} replicas, so it survives the "
            "loss of fewer brokers; add replicas as docs/operations.md describes"
        )
    if IN_SYNC in ours and int(ours[IN_SYNC]) < (needed := _in_sync(source)):
        yield (
            f"has {IN_SYNC}={ours[IN_SYNC]} where the input has {needed}, so committed records "
            "could be lost; raise it once the topic has its replicas"
        )
    if why := _loses_records(ours, theirs if is_output else None):
        yield why
    if not (is_output and ours):
        return
    for switch in _TIERING:
        if theirs.get(switch) == "true" and ours.get(switch) != "true":
            yield f"is not tiered as the input is, so it keeps all on local disks; set its {switch}"
    if compresses(theirs) and not compresses(ours):
        yield (
            "is not compressed as the input is, so it takes more disk and reaches retention.bytes "
            f"sooner; set its compression.type to {theirs['compression.type']}"
        )


def compresses(config: TopicConfig) -> bool:
    """Whether the broker compresses a topic's records, however they were sent."""
    return config.get("compression.type", "producer") not in ("producer", "uncompressed")


def largest_batch(config: TopicConfig, guess: int) -> int:
    return min(int(config.get("max.message.bytes", guess)), 2**29)


def _as_safe_as(
    source: Topic, partitions: int, needed: TopicConfig, wanted: TopicConfig
) -> TopicPlan:
    if source.replicas == 1:  # The broker's default can only be safer.
        return TopicPlan(partitions, -1, needed, wanted)
    in_sync = {IN_SYNC: str(_in_sync(source))} if _in_sync(source) > 1 else {}
    return TopicPlan(partitions, source.replicas, needed, {**in_sync, **wanted})


def _in_sync(source: Topic) -> int:
    """If the input's is unknown, a majority, as Kafka's docs advise."""
    return min(source.replicas, int(source.config.get(IN_SYNC, (source.replicas + 1) // 2)))


def _for_records_of(config: TopicConfig) -> dict[str, str]:
    room = {"max.message.bytes": str(largest_batch(config, _KAFKAS_LARGEST) + _ROOM_TO_GROW)}
    return room | (_among(config, "compression.type") if compresses(config) else {})


def _among(config: TopicConfig, *keys: str) -> dict[str, str]:
    return {key: config[key] for key in keys if key in config}


def _loses_records(config: TopicConfig, source: TopicConfig | None) -> str | None:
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
