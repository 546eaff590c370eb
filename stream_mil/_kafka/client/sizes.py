"""Bounding messages in bytes, with a client that takes only counts."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from confluent_kafka import Message

from stream_mil._kafka.client.messages import read_headers

_FIRST_COUNT = 16
_SAMPLED = 16


class MessageSizes:
    """Knows how large the latest messages were, and divides messages by their bytes.

    Values are measured exactly. Keys and headers are slower to get, so a sample stands for them.
    """

    def __init__(self) -> None:
        self._mean: float | None = None
        self._beside_value = 1

    def measure(self, messages: Sequence[Message]) -> int:
        """Learn from some messages, and give their bytes."""
        if not messages:
            return 0
        sample = messages[:: len(messages) // _SAMPLED + 1]
        headers = (header for own in read_headers(sample)[0] for header in own or ())
        beside = sum(len(name) + len(text or b"") for name, text in headers)
        beside += sum(len(message.key() or b"") for message in sample)
        self._beside_value = 1 + beside // len(sample)
        size = self._size_of(messages)
        self._mean = size / len(messages)
        return size

    def count_for(self, size: int) -> int:
        """How many messages like the latest make `size` bytes. At least one."""
        return max(1, int(size / self._mean)) if self._mean else _FIRST_COUNT

    def pieces(self, messages: list[Message], size: int) -> Iterator[list[Message]]:
        """The messages in their order, in pieces of at most `size` bytes or of one message."""
        if self._size_of(messages) <= size:
            yield from [messages] if messages else []
            return
        reached = [0, *accumulate(len(message) + self._beside_value for message in messages)]
        start = 0
        while start < len(messages):
            stop = max(start + 1, bisect_right(reached, reached[start] + size) - 1)
            yield messages[start:stop]
            start = stop

    def _size_of(self, messages: Sequence[Message]) -> int:
        return sum(map(len, messages)) + self._beside_value * len(messages)
