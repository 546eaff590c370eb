"""Where each partition stops, once the input has turned to a format that cannot be read."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from copy import copy

from confluent_kafka import Message

from stream_mil._kafka.client.reader import offset_of
from stream_mil._messages.codec import BadRecord, MessageBatch
from stream_mil._messages.format_guard import FormatGuard, WrongFormat

_SUSPECT_RUN = 5
_SUSPECT_SECONDS = 2


class FormatStop:
    """Lets the worker finish the readable records of every partition before it stops.

    Until the guard objects, records of a foreign format are dead letters. From then on `error`
    is set, and each partition ends at its first such record, whose offset is in `offsets`.

    A partition that ends in a run too short for the guard is in `offsets` too, for a moment. The
    rest of the run may be in the next fetch, or in other partitions.
    """

    def __init__(self, guard: FormatGuard) -> None:
        self.error: WrongFormat | None = None
        self.offsets: dict[int, int] = {}
        self._guard = guard
        self._junk_since: float | None = None
        self._suspected: dict[int, tuple[int, float]] = {}  # A run's first offset, and since when

    def begin_batch(self) -> None:
        if self.error is None:
            self.offsets.clear()

    def expect_repeats(self) -> None:
        self._guard.expect_repeats()

    def allows(self, message: Message) -> bool:
        stop = self.offsets.get(message.partition() or 0)
        return stop is None or offset_of(message) < stop

    def check(
        self, messages: Sequence[Message], inputs: MessageBatch, bad: Mapping[int, BadRecord]
    ) -> None:
        foreign = [row for row in sorted(bad) if bad[row].foreign]
        if self.error:
            self._stop_at([messages[row] for row in foreign])
        elif not foreign:
            self._guard.check(inputs, bad)
        else:
            # A batch has one partition after another, so a change of format would look like
            # short runs with good records between them. The guard is shown those runs last.
            tails = _tails(messages, set(foreign))
            last = {row for tail in tails.values() for row in tail}
            rows = sorted(range(len(messages)), key=last.__contains__)
            try:
                _check_rows(copy(self._guard), rows, inputs, bad)
            except WrongFormat as error:
                first = messages[rows[error.row]]
                run = [row for row in rows[error.row :] if row in bad and bad[row].foreign]
                self._stop_at([messages[row] for row in run])
                # Junk that only looks like a format may have good records just past this fetch.
                kind = bad[run[0]].foreign
                if not (kind and kind.may_be_stray and self._is_recent_junk()):
                    self.error = error.at(first.partition() or 0, offset_of(first))
            else:
                runs = (messages[tail[-1]] for tail in tails.values() if len(tail) >= _SUSPECT_RUN)
                self._stop_at(list(filter(self._is_recent, runs)))
                _check_rows(self._guard, [r for r in rows if self.allows(messages[r])], inputs, bad)

    def _stop_at(self, messages: list[Message]) -> None:
        for message in filter(self.allows, messages):
            self.offsets[message.partition() or 0] = offset_of(message)

    def _is_recent_junk(self) -> bool:
        self._junk_since = self._junk_since or time.monotonic()
        return time.monotonic() - self._junk_since < _SUSPECT_SECONDS

    def _is_recent(self, first: Message) -> bool:
        partition, now = first.partition() or 0, time.monotonic()
        if self._suspected.get(partition, (None,))[0] != offset_of(first):
            self._suspected[partition] = offset_of(first), now
        return now - self._suspected[partition][1] < _SUSPECT_SECONDS


def _check_rows(
    guard: FormatGuard, rows: list[int], inputs: MessageBatch, bad: Mapping[int, BadRecord]
) -> None:
    guard.check(inputs.take(rows), {at: bad[row] for at, row in enumerate(rows) if row in bad})


def _tails(messages: Sequence[Message], foreign: set[int]) -> dict[int | None, list[int]]:
    """The rows of the foreign records that end each partition, last first."""
    tails: dict[int | None, list[int]] = {}
    ended = set()
    for row in reversed(range(len(messages))):
        partition = messages[row].partition()
        if row not in foreign:
            ended.add(partition)
        elif partition not in ended:
            tails.setdefault(partition, []).append(row)
    return tails
