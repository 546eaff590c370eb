"""The client's messages in the form that a codec takes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from confluent_kafka import Message

from stream_mil._messages.codec import MessageBatch


def as_batch(messages: Sequence[Message]) -> MessageBatch:
    return MessageBatch(
        list(map(Message.value, messages)),
        keys=lambda: map(Message.key, messages),
        headers=lambda: read_headers(messages)[0],
    )


def read_headers(messages: Sequence[Message]) -> tuple[list[Any], list[int]]:
    """Each message's headers or None, and the rows whose headers the client cannot read.

    Those have a header whose name is not UTF-8.
    """
    found: list[Any] = []
    unreadable = []
    while len(found) < len(messages):
        with suppress(UnicodeDecodeError, SystemError):
            found.extend(map(Message.headers, messages[len(found) :]))
            break
        unreadable.append(len(found))
        found.append(None)
    return found, unreadable
