"""Fitting on ranges of a topic, however long, and fitting a scheme's own ranges again."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from stream_mil._errors import FitError, SchemeError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import Expired
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import end_offsets, first_offsets
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.job import fields_of
from stream_mil._kafka.fitting.preview import oldest_and_newest
from stream_mil._kafka.fitting.provenance import recorded_ranges, source_of
from stream_mil._kafka.fitting.selection import Selection, select_ranges
from stream_mil._kafka.history.entries import Entry, History
from stream_mil._messages.codec import NOT_A_NUMBER, MessageBatch, MessageCodec
from stream_mil._messages.picking import named_fields, require_fields
from stream_mil._refit.batch import Batch
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.spool import Spool
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import settings_from

log = logging.getLogger("stream_mil")

# Is told the work in hand, and the share of it that is done.
Progress = Callable[[str, float | None], None]


@dataclass
class _Tally:
    """What a replay read: the ranges that were still held, and the records in them."""

    ranges: list[Range] = field(default_factory=list)
    records: int = 0
    unusable: int = 0
    first_unusable: str = ""
    not_numbers: Counter[str] = field(default_factory=Counter)  # Records, by the complaint


@dataclass(frozen=True)
class _Replayer:
    """Reads ranges of a topic into a spool, as a fit goes through its records twice."""

    reader: Reader
    codec: MessageCodec
    topic: str
    progress: Progress

    def fill(
        self,
        spool: Spool[Batch],
        ranges: Sequence[Range],
        fields: Collection[str],
        label: str | None,
    ) -> _Tally:
        tally, guard = _Tally(), self.codec.format_guard(self.topic)
        total, done = sum(part.stop - part.start for part in ranges), 0
        for wanted in ranges:
            # The oldest records may have expired while the partitions before were read.
            first_held = self.reader.span(wanted.partition).start
            part = wanted._replace(start=max(wanted.start, first_held))
            for messages in self.reader.in_order([part]):
                read = self.codec.columns(batch := as_batch(messages), fields, label)
                guard.check(batch, read.bad)
                spool.add(read.batch)
                bad = read.bad.values()
                tally.records += len(read.batch)
                tally.unusable += len(bad)
                tally.not_numbers.update(str(why) for why in bad if why.reason == NOT_A_NUMBER)
                tally.first_unusable = tally.first_unusable or str(next(iter(bad), ""))
                reached = done + offset_of(messages[-1]) - wanted.start
                self.progress(f"Reading {self.topic}", reached / total)
            done += wanted.stop - wanted.start
            tally.ranges.append(part)
        return tally


@contextmanager
def topic_fitter(
    cluster: Cluster,
    codec: MessageCodec,
    topic: str,
    selection: Selection,
    given: Mapping[str, Any],
    label: str | None,
    parent: Scheme | None,
    progress_bar: Callable[[], AbstractContextManager[Progress]],
) -> Iterator[Callable[[Entry | None], Scheme]]:
    """Read the records once. Gives a function that fits them to follow any entry."""
    settings = settings_from(given, parent.settings if parent else None)
    known = fields_of(parent) if parent else ()
    fields = named_fields(settings, known)
    old_label = parent.label if parent else None
    label = label or old_label

    def usable_rows(messages: MessageBatch) -> list[int]:
        return codec.columns(messages, fields).rows

    with Spool[Batch]() as spool:
        with closing(Reader(cluster, topic)) as reader, progress_bar() as progress:
            ranges = select_ranges(cluster, reader, topic, selection, usable_rows)
            sampled = codec.sample(ends := oldest_and_newest(reader, ranges))
            codec.format_guard(topic).check(ends, sampled.bad)
            sample, picked = sampled.sample, None
            if sample and label and label != old_label:
                sample.require_any([label], "--label", topic)
            # Picking also refuses a suffix whose names the records already have.
            if sample and (settings.suffix or not fields):
                picked = sample.pick(settings, label)
                # A field in force stays, even if the sample lacks it and its name has a star.
                kept = [name for name in known if name in (settings.fields or ())]
                fields = tuple(dict.fromkeys([*kept, *require_fields(picked)]))
                log.info("%s", picked)
            tally = _Replayer(reader, codec, topic, progress).fill(spool, ranges, fields, label)
        _require_records(tally, topic)

        def fit(after: Entry | None) -> Scheme:
            old = after.scheme if after else None
            own = settings_from({**given, "fields": fields}, old.settings if old else None)
            fitter = SchemeFitter(own, old)
            scheme = fitter.fit_all(lambda: spool, after.next_codes if after else None).scheme
            source = source_of(topic, tally.ranges, picked, old)
            return replace(scheme, reason=f"replay of {topic}", label=label, source=source)

        yield fit


def fit_again(
    cluster: Cluster, codec: MessageCodec, history: History, prefix: str, progress: Progress
) -> tuple[Scheme, Scheme]:
    """A scheme, and what its own records, settings and parent give now."""
    scheme, before = _making_of(history, prefix)
    topic, ranges = str(scheme.source["topic"]), recorded_ranges(scheme)
    firsts, ends = first_offsets(cluster, topic), end_offsets(cluster, topic)
    held = all(firsts.get(p, 0) <= start and stop <= ends.get(p, 0) for p, start, stop in ranges)
    with Spool[Batch]() as spool:
        tally = _Tally()
        if held:
            with closing(Reader(cluster, topic)) as reader:
                replayer = _Replayer(reader, codec, topic, progress)
                tally = replayer.fill(spool, ranges, fields_of(scheme), scheme.label)
        if tally.records < scheme.records:
            raise Expired(
                f"Scheme {scheme.id} cannot be verified: records that it was fitted on have "
                f"expired from {topic!r}{', or were compacted away' if held else ''}."
            )
        parent, next_codes = (before.scheme, before.next_codes) if before else (None, None)
        fitter = SchemeFitter(scheme.settings, parent)
        refitted = [name for name, feature in scheme.features.items() if feature.refitted]
        return scheme, fitter.fit_all(lambda: spool, next_codes, refitted).scheme


def _making_of(history: History, prefix: str) -> tuple[Scheme, Entry | None]:
    """A scheme as it first entered the history, and the entry that gave it its codes."""
    wanted, entries = history.find(prefix).id, history.entries
    place = next(at for at, entry in enumerate(entries) if entry.id == wanted)
    scheme = entries[place].scheme
    if not recorded_ranges(scheme) or "topic" not in scheme.source:
        raise SchemeError(
            f"Scheme {scheme.id} was not fitted on a topic, so it records no offsets; "
            "to check it, run 'stream-mil fit' on its files."
        )
    if scheme.parent is None:
        return scheme, None
    if not place or entries[place - 1].id != scheme.parent:
        raise SchemeError(
            f"Scheme {scheme.id} cannot be verified: its parent {scheme.parent} is not the entry "
            "before it."
        )
    return scheme, entries[place - 1]


def _require_records(tally: _Tally, topic: str) -> None:
    skipped = f"{tally.unusable:,} unusable records, the first: {tally.first_unusable}"
    for complaint, count in tally.not_numbers.most_common(1):
        if count > tally.records:
            raise FitError(
                f"{complaint[:-1]} in {count:,} records, more than are usable, so workers would "
                "make dead letters of most; leave it out of --fields, or choose another range."
            )
    if not tally.records:
        why = f"only {skipped}" if tally.unusable else "no records; widen --since or --until."
        raise FitError(f"The chosen range of {topic!r} holds {why}")
    if tally.unusable:
        log.warning("Skipped %s", skipped)
