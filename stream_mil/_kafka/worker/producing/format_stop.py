"""Where each partition stops, once the input has turned to a format that cannot be read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from confluent_kafka import Message

from stream_mil._kafka.client.reader import offset_of
from stream_mil._messages.codec import BadRecord, MessageBatch
from stream_mil._messages.format_guard import FormatGuard, WrongFormat


class FormatStop:
    """Lets the worker finish the readable records of every partition before it stops.

    Until the guard objects, records of a foreign format are dead letters. From then on `error`
    is set, and each partition ends at its first such record, whose offset is in `offsets`.
    """

    def __init__(self, guard: FormatGuard) -> None:
        self.error: WrongFormat | None = None
        self.offsets: dict[int, int] = {}
        self._guard = guard

    def expect_repeats(self) -> None:
        self._guard.expect_repeats()

    def allows(self, message: Message) -> bool:
        stop = self.offsets.get(message.partition() or 0)
        return stop is None or offset_of(message) < stop

    def check(
        self, messages: Sequence[Message], inputs: MessageBatch, bad: Mapping[int, BadRecord]
    ) -> None:
        foreign = {row for row, why in bad.items() if why.foreign}
        rows: Sequence[int] = range(len(messages))
        if self.error is None:
            if foreign:
                rows = _with_tails_last(messages, foreign)
                inputs = inputs.take(rows)
                bad = {place: bad[row] for place, row in enumerate(rows) if row in bad}
            try:
                self._guard.check(inputs, bad)
                return
            except WrongFormat as error:
                rows = rows[error.row :]
                first = messages[rows[0]]
                self.error = error.at(first.partition() or 0, offset_of(first))
        for message in (messages[row] for row in rows if row in foreign):
            if self.allows(message):
                self.offsets[message.partition() or 0] = offset_of(message)


def _with_tails_last(messages: Sequence[Message], foreign: set[int]) -> list[int]:
    """The rows, with the foreign records that end each partition moved to the end.

    A batch has one partition after another, so a change of format would look like several short
    runs with good records between them.
    """
    tails, broken = set(), set()
    for row in reversed(range(len(messages))):
        if row not in foreign:
            broken.add(messages[row].partition())
        elif messages[row].partition() not in broken:
            tails.add(row)
    return sorted(range(len(messages)), key=tails.__contains__)
