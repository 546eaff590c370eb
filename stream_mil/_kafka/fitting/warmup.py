"""The warm-up: gathering the first usable records, and fitting the first scheme on them."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from stream_mil._errors import FitError
from stream_mil._kafka.client.offsets import GroupProgress, Positions
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.input_checks import (
    FormatGuard,
    of_usual_width,
    read_all,
    require_any,
)
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.preview import sample_values
from stream_mil._kafka.fitting.provenance import source_of
from stream_mil._kafka.fitting.ranges import equal_shares
from stream_mil._messages.json.batches import batch_of_messages
from stream_mil._messages.json.text import BadRecord
from stream_mil._messages.picking import Picked, pick_from_records, require_fields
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
    offset: int
    value: bytes


class Warmup:
    """Gathers the first usable records, in equal shares from the partitions, and fits on them.

    It reads outside the group, so the workers still bin these records once there is a scheme.
    """

    def __init__(self, job: Job, reader: Reader, starts: Positions) -> None:
        self._job, self._reader = job, reader
        self._settings = job.first_settings()
        self._size = self._settings.warmup
        self._minimum = min(ENOUGH_VALUES, self._size)
        self._fields = tuple(map(str, self._settings.fields or ()))
        self._picked: Picked | None = None
        self._starts = defaultdict(int, starts)
        self._next = defaultdict(int, starts)
        self._kept: defaultdict[int, list[_Kept]] = defaultdict(list)
        self._guard = FormatGuard(job.input)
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
            records = self._records() + read_all(sample_values(self._reader, whole))[0]
            require_any([self._job.label or ""], "--label", records, self._job.input)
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
                values = [message.value() for message in messages]
                if self._fields:
                    bad = batch_of_messages(values, self._fields, None)[1]
                else:
                    bad = read_all(values)[1]
                self._guard.check(values, bad)
                self._note_unusable(bad)
                self._next[wanted.partition] = wanted.stop
                self._kept[wanted.partition] += [
                    _Kept(offset_of(messages[row]), value)
                    for row, value in enumerate(values)
                    if value is not None and row not in bad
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

    def _values(self) -> list[bytes]:
        return [kept.value for part in self._window().values() for kept in part]

    def _records(self) -> list[dict[str, Any]]:
        values = self._values()
        return read_all(values[:: len(values) // _JUDGED + 1])[0]

    def _pick_fields(self) -> None:
        self._picked = pick_from_records(of_usual_width(self._records()), self._job.label)
        self._fields = require_fields(self._picked)
        log.info("%s", self._picked)
        for kept in self._kept.values():
            bad = batch_of_messages([record.value for record in kept], self._fields, None)[1]
            self._note_unusable(bad)
            kept[:] = [record for row, record in enumerate(kept) if row not in bad]

    def _fit(self) -> Scheme:
        if self._picked is None:
            require_any(self._fields, "--fields", self._records(), self._job.input)
        batch = batch_of_messages(self._values(), self._fields, self._job.label)[0]
        settings = settings_from({"fields": self._fields}, self._settings)
        ranges = [
            Range(p, part[0].offset, part[-1].offset + 1) for p, part in self._window().items()
        ]
        early = f", cut short at {len(batch):,} records" if len(batch) < self._size else ""
        return replace(
            _taught_scheme(settings, batch),
            reason=f"warm-up{early}",
            label=self._job.label,
            source=source_of(self._job.input, ranges, self._picked),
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
