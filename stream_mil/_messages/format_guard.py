"""Telling a topic in another format from a few stray messages."""

from __future__ import annotations

from collections.abc import Mapping

from stream_mil._errors import StreamMILError
from stream_mil._messages.codec import BadRecord, MessageBatch

_RUN_AFTER_A_GOOD_RECORD = 100
_RUN_FROM_THE_START = 5
_STRAYS_FROM_THE_START = 20


class WrongFormat(StreamMILError):
    """The topic holds a format that the codec does not read.

    `row` is where the run of such records begins in the batch. The rows before it have their
    results, so the reader should deal with them before it stops.
    """

    def __init__(self, topic: str, complaint: str, row: int, place: str = "") -> None:
        super().__init__(f"The records of {topic!r}{place} {complaint}")
        self._topic, self._complaint, self.row = topic, complaint, row

    def at(self, partition: int, offset: int) -> WrongFormat:
        """The same error, naming the place of the record in `row`."""
        place = f" from partition {partition}, offset {offset}"
        return WrongFormat(self._topic, self._complaint, self.row, place)


class FormatGuard:
    """Keeps a topic in another format from draining into dead letters.

    It counts the bad records of a `ForeignFormat` since the last good one, and raises
    `WrongFormat` when that run is too long to be strays.
    """

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._run = 0
        self._seen_good = False

    def check(self, messages: MessageBatch, bad: Mapping[int, BadRecord]) -> None:
        first: WrongFormat | None = None
        limit = _STRAYS_FROM_THE_START
        for row, value in enumerate(messages.values):
            if row not in bad:
                if value is not None:
                    self._run, self._seen_good, first = 0, True, None
                    if not bad:
                        break
            elif (foreign := bad[row].foreign) and not (foreign.may_be_stray and self._seen_good):
                self._run += 1
                first = first or WrongFormat(self._topic, foreign.complaint, row)
                if not foreign.may_be_stray:
                    limit = _RUN_FROM_THE_START
                    if self._run >= _RUN_AFTER_A_GOOD_RECORD:
                        raise first
        if first and not self._seen_good and self._run >= limit:
            raise first

    def expect_repeats(self) -> None:
        """Call this when messages will be read again, so that they do not count twice."""
        self._run = 0
