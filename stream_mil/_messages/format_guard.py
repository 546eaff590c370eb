"""Telling a topic in another format from a few stray messages."""

from __future__ import annotations

from collections.abc import Mapping

from stream_mil._errors import StreamMILError
from stream_mil._messages.codec import BadRecord, MessageBatch

_RUN_AFTER_A_GOOD_RECORD = 100
_RUN_FROM_THE_START = 5


class WrongFormat(StreamMILError):
    """The topic holds a format that the codec does not read."""


class FormatGuard:
    """Keeps a topic in another format from draining into dead letters.

    It counts the records that are bad for `reason` since the last good one, and raises
    `WrongFormat` with `complaint` when that run is too long to be strays.
    """

    def __init__(self, reason: str, complaint: str) -> None:
        self._reason, self._complaint = reason, complaint
        self._run = 0
        self._seen_good = False

    def check(self, messages: MessageBatch, bad: Mapping[int, BadRecord]) -> None:
        for row, value in enumerate(messages.values):
            if row in bad:
                self._run += bad[row].reason == self._reason
                if self._run >= _RUN_AFTER_A_GOOD_RECORD:
                    break
            elif value is not None:
                self._run, self._seen_good = 0, True
                if not bad:
                    break
        if self._run >= (_RUN_AFTER_A_GOOD_RECORD if self._seen_good else _RUN_FROM_THE_START):
            raise WrongFormat(self._complaint)

    def expect_repeats(self) -> None:
        """Call this when messages will be read again, so that they do not count twice."""
        self._run = 0
