"""What a worker tells the fitter, which may be in another process, in its commits' metadata."""

from __future__ import annotations

import re
from collections.abc import Iterable

from confluent_kafka import TopicPartition

from stream_mil._kafka.client.offsets import Positions

_NOTE = "mil-lacked-bins-at="


class CommitNotes:
    """Notes, for each partition, the end of the last batch that met a group without bins."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._notes: dict[int, str] = {}  # Each commit repeats them, as it replaces the last.

    def offsets_to_commit(self, offsets: Positions, lacked_bins: bool) -> list[TopicPartition]:
        if lacked_bins:
            self._notes |= {partition: f"{_NOTE}{end}" for partition, end in offsets.items()}
        return [
            TopicPartition(self._topic, partition, end, self._notes.get(partition, ""))
            for partition, end in offsets.items()
        ]


def lacked_bins_at(commits: Iterable[TopicPartition]) -> dict[int, int]:
    notes = {at.partition: re.fullmatch(rf"{_NOTE}(\d+)", at.metadata or "") for at in commits}
    return {partition: int(note[1]) for partition, note in notes.items() if note}
