"""The warm-up: when there are records enough, which fields they have, and the first scheme."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from stream_mil._errors import FitError, warn
from stream_mil._kafka.client.offsets import GroupProgress, Positions
from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.fitting.bounded_sample import JUDGED
from stream_mil._kafka.fitting.extraction import Extractor, Piece
from stream_mil._kafka.fitting.first_records import FirstOfEachGroup, FirstRecords, Gathering
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.preview import oldest_and_newest, require_label
from stream_mil._kafka.fitting.provenance import Reading, source_of
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.picking import Picked, named_fields, require_fields
from stream_mil._refit.batch import NO_LABEL
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._refit.fit import LacksLabels
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.ignored import ignored_settings
from stream_mil._scheme.scheme import Scheme

log = logging.getLogger("stream_mil")

Texts = Mapping[tuple[int, int], Mapping[str, str]]  # By a record's partition and offset

_VALUES_AT_ONCE = 100_000
_REPORT_EVERY, _REMIND_EVERY = 2, 60


class Warmup:
    """Waits for the first usable records, picks the fields, and fits the first scheme.

    It reads outside the group, so the workers still bin these records once there is a scheme. It
    keeps no messages: once it knows which values it needs, it reads the records again.
    """

    def __init__(self, job: Job, reader: Reader, codec: WaitingCodec, starts: Positions) -> None:
        self._job, self._starts = job, starts
        self._settings = settings = job.first_settings()
        self._minimum = min(ENOUGH_VALUES, settings.warmup)
        self._picked: Picked | None = None
        self._texts: Texts = {}
        extractor = Extractor(reader, codec, named_fields(settings), job.label, settings)
        self._records = self._gathering(extractor)
        self._began_at = time.monotonic()
        self._label_checked, self._told_of_labels = job.label is None, False
        self._reported, self._reported_at = -1, 0.0

    def close(self) -> None:
        self._records.close()

    @property
    def ratio(self) -> float:
        return self._records.count / self._records.size

    def advance(self, progress: GroupProgress) -> Scheme | None:
        """Read what has arrived. Gives the first scheme once it is time."""
        if not self._records.count:
            self._began_at = time.monotonic()  # The timeout runs from the first usable record.
        self._records.gather(progress.ends)
        if not self._label_checked and self._records.count >= self._minimum:
            self._check_label(progress.ends)
        if self._picked is None and self._is_time(progress):
            self._pick_fields(progress.ends)
        if self._is_time(progress) and self._lacks_labels():
            self._wait_for_labels(
                f"Too few of the first records have the label {self._job.label!r}, so the warm-up "
                "waits for records that do; check --label if none will come."
            )
            self._read_again(replace(self._records.extractor, labelled_only=True), progress.ends)
        if self._is_time(progress):
            try:
                return self._fit()
            except LacksLabels as why:
                self._try_the_next(why, progress)
        self._report()
        return None

    def _try_the_next(self, why: LacksLabels, progress: GroupProgress) -> None:
        """Later records may have the class that these lack."""
        stops = {part.partition: part.stop for part in self._records.ranges()}
        self._starts = {**self._starts, **stops}
        self._read_again(self._records.extractor, progress.ends)
        is_last = self._job.until_idle is not None and self._records.count < self._minimum
        if self._job.label is None or is_last:
            raise why
        self._wait_for_labels(f"{why} The warm-up goes on to the next records.")

    def _wait_for_labels(self, sentence: str) -> None:
        self._began_at = time.monotonic()
        if not self._told_of_labels:
            self._told_of_labels = True
            log.warning("%s", sentence)

    def _gathering(self, extractor: Extractor) -> Gathering:
        kind = FirstRecords if self._settings.by is None else FirstOfEachGroup
        return kind(self._job.input, extractor, self._starts, samples=self._picked is None)

    def _read_again(self, extractor: Extractor, ends: Positions) -> None:
        self._records.close()
        self._records = self._gathering(extractor)
        self._records.gather(ends)

    def _is_time(self, progress: GroupProgress) -> bool:
        records = self._records
        idle = self._job.until_idle is not None and progress.still_for >= self._job.until_idle
        if records.count < self._minimum:
            if records.wrong_format:
                raise records.wrong_format
            if idle:
                raise FitError(
                    f"{self._job.input!r} has gone idle with {records.count} usable records"
                    f"{self._note()}, and a first scheme needs {self._minimum}; "
                    "send more, or give --scheme."
                )
            return False
        overdue = time.monotonic() - self._began_at >= self._job.warmup_timeout
        return records.count == records.size or idle or overdue or bool(records.wrong_format)

    def _check_label(self, ends: Positions) -> None:
        # The labels may start after the window, so the newest records count too.
        starts, extractor = self._starts, self._records.extractor
        whole = [Range(p, starts.get(p, 0), max(starts.get(p, 0), end)) for p, end in ends.items()]
        sample = self._records.sample()
        sample += oldest_and_newest(extractor.reader, extractor.codec, whole)
        require_label(self._job, sample, may_come_later=self._job.waits_for_labels)
        self._label_checked = True

    def _lacks_labels(self) -> bool:
        return self._job.waits_for_labels and self._records.labelled < self._minimum

    def _pick_fields(self, ends: Positions) -> None:
        job, settings, old = self._job, self._settings, self._records.extractor
        sample = self._records.sample()
        if settings.by is None:
            sample = Sample(sample.records[:: len(sample) // JUDGED + 1])
            self._texts = self._records.texts()
        else:
            sample.require_any([str(settings.by)], "--by", job.input)
        if old.fields:
            sample.require_any(old.fields, "--fields", job.input)
            picked = sample.named(old.fields, settings, job.label)
        else:
            picked = sample.pick(settings, job.label)
            require_fields(picked)
            log.info("%s", picked)
        self._picked = picked
        extractor = replace(old, fields=picked.fields, settings=picked.settings(settings))
        if picked.fields == old.fields and not picked.also:
            self._records.extractor = extractor
        else:
            self._read_again(extractor, ends)  # Some records may turn out to be unusable.

    def _fit(self) -> Scheme:
        records, extractor = self._records, self._records.extractor
        reading = Reading(labelled_only=extractor.labelled_only)
        if isinstance(records, FirstOfEachGroup):
            reading = replace(reading, rule=records.windows.rule, least_values=self._minimum)
            fitter = SchemeFitter(extractor.settings, least_values=self._minimum)
            scheme = fitter.fit_all(records.batches).scheme
            for sentence in ignored_settings(self._settings):  # Without `by`, the step says these.
                warn(sentence)
        else:
            assert isinstance(records, FirstRecords)
            scheme = _taught_scheme(extractor, records.window(), self._texts)
        early = f", cut short at {records.count:,} records" if records.count < records.size else ""
        ranges = dict.fromkeys(records.ranges(), 0)
        source = source_of(self._job.input, replace(reading, ranges=ranges), self._picked, None)
        return replace(scheme, reason=f"warm-up{early}", label=self._job.label, source=source)

    def _note(self) -> str:
        records, by = self._records, self._settings.by
        note = f" that have the label {self._job.label!r}" * records.extractor.labelled_only
        note += f" in the fullest group of {by!r}" * (by is not None)
        why = records.why_unusable.rstrip(".")
        return note + f" ({records.unusable:,} unusable, the first: {why})" * bool(why)

    def _report(self) -> None:
        count = self._records.count
        pause = _REMIND_EVERY if count == self._reported else _REPORT_EVERY
        if self._reported < 0 or time.monotonic() - self._reported_at >= pause:
            self._reported, self._reported_at = count, time.monotonic()
            few = f"; waiting, as a first scheme needs at least {self._minimum}"
            log.info(
                "Warming up: %s of %s records%s%s.",
                *(f"{count:,}", f"{self._records.size:,}", self._note()),
                few if count < self._minimum else "",
            )


def _taught_scheme(extractor: Extractor, pieces: Iterable[Piece], texts: Texts) -> Scheme:
    """Teach the river step record by record, as a pipeline would.

    The `texts` decide no cut. They let a warning of crowded bins suggest a field for `by`.
    """
    # river is slow to import, and a worker that finds a scheme in force never needs it.
    from stream_mil._transformer.discretizer import MILDiscretizer

    step = MILDiscretizer(**dict(extractor.settings))
    for (partition, _, _), offsets, batch in pieces:
        rows = _VALUES_AT_ONCE // max(1, len(batch.columns))
        for start in range(0, len(batch), rows):
            part = batch.rows(start, start + rows)
            columns = offsets[start : start + rows], part.labels.positions, *part.columns.values()
            for offset, at, *numbers in zip(*(column.tolist() for column in columns), strict=True):
                x: dict[Any, Any] = dict(texts.get((partition, offset), ()))
                x.pop(extractor.label, None)
                x.update(zip(part.columns, numbers, strict=True))
                step.learn_one(x, None if at == NO_LABEL else part.labels.classes[at])
    return step.freeze()
