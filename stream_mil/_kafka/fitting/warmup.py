"""The warm-up: gathering the first usable records, and fitting the first scheme on them."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from stream_mil._errors import FitError
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import GroupProgress, Positions
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.preview import oldest_and_newest
from stream_mil._kafka.fitting.provenance import source_of
from stream_mil._kafka.fitting.ranges import equal_shares
from stream_mil._messages.codec import BadRecord, Headers, MessageBatch
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.picking import Picked, named_fields, require_fields
from stream_mil._refit.batch import NO_LABEL, Batch
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings, settings_from

log = logging.getLogger("stream_mil")

_LONGEST_READ = 20_000
_JUDGED = 10_000  # The most records that fields are picked by
_ROWS_AT_ONCE = 2048
_REPORT_EVERY, _REMIND_EVERY = 2, 60


class _Kept(NamedTuple):
    """A usable message."""

    offset: int
    value: bytes | None
    key: bytes | None
    headers: Headers | None


class Warmup:
    """Gathers the first usable records, in equal shares from the partitions, and fits on them.

    It reads outside the group, so the workers still bin these records once there is a scheme.
    """

    def __init__(self, job: Job, reader: Reader, starts: Positions) -> None:
        self._job, self._reader, self._codec = job, reader, job.codec
        self._settings = job.first_settings()
        self._size = self._settings.warmup
        self._minimum = min(ENOUGH_VALUES, self._size)
        self._fields = named_fields(self._settings)
        self._picked: Picked | None = None
        self._starts = defaultdict(int, starts)
        self._next = defaultdict(int, starts)
        self._kept: defaultdict[int, list[_Kept]] = defaultdict(list)
        self._guard = job.codec.format_guard(job.input)
        self._unusable, self._why_unusable = 0, ""
        self._began_at = time.monotonic()
        self._label_found = job.label is None
        self._reported, self._reported_at = -1, 0.0

    @property
    def ratio(self) -> float:
        return self._count / self._size

    def advance(self, progress: GroupProgress) -> Scheme | None:
        """Read what has arrived. Gives the first scheme once it is time."""
        if not self._count:
            self._began_at = time.monotonic()  # The timeout runs from the first usable record.
        self._gather(progress.ends)
        if not self._label_found and self._count >= self._minimum:
            # The labels may start after the window, so the newest records count too.
            whole = [
                Range(p, self._starts[p], max(self._starts[p], end))
                for p, end in progress.ends.items()
            ]
            ends = self._codec.sample(oldest_and_newest(self._reader, whole)).sample
            (self._sample() + ends).require_any([self._job.label or ""], "--label", self._job.input)
            self._label_found = True
        if not self._fields and self._is_time(progress):
            self._pick_fields()
            self._gather(progress.ends)  # Some records turn out to be unusable.
        if self._is_time(progress):
            return self._fit()
        self._report()
        return None

    @property
    def _count(self) -> int:
        return min(self._size, sum(map(len, self._kept.values())))

    def _is_time(self, progress: GroupProgress) -> bool:
        idle = self._job.until_idle is not None and progress.still_for >= self._job.until_idle
        if self._count < self._minimum:
            if idle:
                raise FitError(
                    f"{self._job.input!r} has gone idle with {self._count} usable records"
                    f"{self._unusable_note()}, and a first scheme needs {self._minimum}; "
                    "send more, or give --scheme."
                )
            return False
        waited = time.monotonic() - self._began_at
        return self._count == self._size or idle or waited >= self._job.warmup_timeout

    def _gather(self, ends: Positions) -> None:
        while ranges := self._wanted(ends):
            for wanted, messages in self._reader.whole(ranges).items():
                batch = as_batch(messages)
                read = (
                    self._codec.columns(batch, self._fields)
                    if self._fields
                    else self._codec.sample(batch)
                )
                self._guard.check(batch, read.bad)
                self._note_unusable(read.bad)
                self._next[wanted.partition] = wanted.stop
                values, keys, headers = batch.values, batch.keys, batch.headers
                self._kept[wanted.partition] += [
                    _Kept(offset_of(messages[row]), values[row], keys[row], headers[row])
                    for row in read.rows
                ]

    def _wanted(self, ends: Positions) -> list[Range]:
        hoped_for = {p: len(self._kept[p]) + max(0, end - self._next[p]) for p, end in ends.items()}
        ranges = []
        for partition, share in equal_shares(self._size, hoped_for).items():
            start, kept = self._next[partition], len(self._kept[partition])
            if kept < share:
                # The more offsets have been of no use, the longer the next read.
                length = min(
                    _LONGEST_READ, max(share - kept, start - self._starts[partition] - kept)
                )
                ranges.append(Range(partition, start, min(ends[partition], start + length)))
        return ranges

    def _window(self) -> dict[int, list[_Kept]]:
        shares = equal_shares(self._size, {p: len(kept) for p, kept in self._kept.items()})
        return {p: self._kept[p][: shares[p]] for p in sorted(shares) if shares[p]}

    def _in_window(self) -> list[_Kept]:
        return [kept for part in self._window().values() for kept in part]

    def _sample(self) -> Sample:
        kept = self._in_window()
        return self._codec.sample(_as_messages(kept[:: len(kept) // _JUDGED + 1])).sample

    def _pick_fields(self) -> None:
        picked = self._sample().pick(self._settings, self._job.label)
        fields = require_fields(picked)
        reads = [self._codec.columns(_as_messages(kept), fields) for kept in self._kept.values()]
        for kept, read in zip(self._kept.values(), reads, strict=True):
            self._note_unusable(read.bad)
            kept[:] = [kept[row] for row in read.rows]
        self._picked, self._fields = picked, fields
        log.info("%s", picked)

    def _fit(self) -> Scheme:
        if self._picked is None:
            self._sample().require_any(self._fields, "--fields", self._job.input)
        messages = _as_messages(self._in_window())
        batch = self._codec.columns(messages, self._fields, self._job.label).batch
        settings = settings_from({"fields": self._fields}, self._settings)
        ranges = [
            Range(p, part[0].offset, part[-1].offset + 1) for p, part in self._window().items()
        ]
        early = f", cut short at {len(batch):,} records" if len(batch) < self._size else ""
        return replace(
            _taught_scheme(settings, batch),
            reason=f"warm-up{early}",
            label=self._job.label,
            source=source_of(self._job.input, ranges, self._picked, None),
        )

    def _note_unusable(self, bad: dict[int, BadRecord]) -> None:
        self._unusable += len(bad)
        self._why_unusable = self._why_unusable or str(next(iter(bad.values()), ""))

    def _unusable_note(self) -> str:
        why = self._why_unusable.rstrip(".")
        return f" ({self._unusable:,} unusable, the first: {why})" if self._unusable else ""

    def _report(self) -> None:
        pause = _REMIND_EVERY if self._count == self._reported else _REPORT_EVERY
        if self._reported < 0 or time.monotonic() - self._reported_at >= pause:
            self._reported, self._reported_at = self._count, time.monotonic()
            few = f"; waiting, as a first scheme needs at least {self._minimum}"
            log.info(
                "Warming up: %s of %s records%s%s.",
                *(f"{self._count:,}", f"{self._size:,}", self._unusable_note()),
                few if self._count < self._minimum else "",
            )


def _as_messages(kept: Sequence[_Kept]) -> MessageBatch:
    return MessageBatch(
        [one.value for one in kept],
        keys=lambda: [one.key for one in kept],
        headers=lambda: [one.headers for one in kept],
    )


def _taught_scheme(settings: Settings, batch: Batch) -> Scheme:
    """Teach the river step record by record, as a pipeline would."""
    # river is slow to import, and a worker that finds a scheme in force never needs it.
    from stream_mil._transformer.discretizer import MILDiscretizer

    step = MILDiscretizer(**dict(settings))
    for start in range(0, len(batch), _ROWS_AT_ONCE):
        part = batch.rows(start, start + _ROWS_AT_ONCE)
        columns = [column.tolist() for column in part.columns.values()]
        for at, *numbers in zip(part.labels.positions.tolist(), *columns, strict=True):
            label = None if at == NO_LABEL else part.labels.classes[at]
            step.learn_one(dict(zip(part.columns, numbers, strict=True)), label)
    return step.freeze()
