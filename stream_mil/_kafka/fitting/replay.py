"""Fitting on ranges of a topic, however long, and fitting a scheme's own ranges again."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from stream_mil._errors import FitError, SchemeError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import Expired
from stream_mil._kafka.client.fetch_size import size_fetches
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import end_offsets, first_offsets
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.extraction import Extractor, Piece
from stream_mil._kafka.fitting.group_windows import GroupWindows
from stream_mil._kafka.fitting.job import fields_of
from stream_mil._kafka.fitting.preview import examples_of, oldest_and_newest
from stream_mil._kafka.fitting.provenance import Reading, recorded_reading, source_of
from stream_mil._kafka.fitting.ranges import length
from stream_mil._kafka.fitting.selection import Selection, select_ranges
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._kafka.history.entries import Entry, History
from stream_mil._messages.codec import NOT_A_NUMBER, MessageBatch, MessageCodec
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.format_guard import FormatGuard, WrongFormat
from stream_mil._messages.picking import Picked, named_fields, require_fields
from stream_mil._refit.batch import Batch, Replay
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.grouped import too_many_groups
from stream_mil._refit.spool import Spool
from stream_mil._scheme.groups import Group, by_group
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import MAX_GROUPS, Settings, settings_from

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


class _Replayer:
    """Reads ranges of a topic in order, and keeps a tally of what they held."""

    def __init__(self, extractor: Extractor, topic: str, progress: Progress) -> None:
        self.tally = _Tally()
        self._extractor, self._topic, self._progress = extractor, topic, progress

    def pieces(
        self, ranges: Collection[Range], guard: FormatGuard | None
    ) -> Generator[Piece, None, None]:
        tally, reader = self.tally, self._extractor.reader
        total, done = length(ranges), 0
        for wanted in sorted(ranges):
            # The oldest records may have expired while the partitions before were read.
            first_held = reader.span(wanted.partition).start
            part = wanted._replace(start=max(wanted.start, first_held))
            for messages in reader.in_order([part]):
                read = self._extractor.columns(batch := as_batch(messages))
                try:
                    if guard:
                        guard.check(batch, read.bad)
                except WrongFormat as error:
                    raise error.at(part.partition, offset_of(messages[error.row])) from None
                bad = read.bad.values()
                tally.records += len(read.batch)
                tally.unusable += len(bad)
                tally.not_numbers.update(str(why) for why in bad if why.reason == NOT_A_NUMBER)
                tally.first_unusable = tally.first_unusable or str(next(iter(bad), ""))
                reached = done + offset_of(messages[-1]) - wanted.start
                self._progress(f"Reading {self._topic}", reached / total)
                if read.rows:
                    yield Piece.of(wanted, messages, read)
            done += wanted.stop - wanted.start
            tally.ranges.append(part)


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
    named_now: Collection[str] = (),
) -> Iterator[Callable[[Entry | None], Scheme]]:
    """Read the records once. Gives a function that fits them to follow any entry.

    `named_now` are the fields that the user named, as against those taken over from the parent.
    """
    settings = settings_from(given, parent.settings if parent else None)
    fields = named_fields(settings, fields_of(parent) if parent else ())
    label = label or (parent.label if parent else None)
    waiting = WaitingCodec(codec, cluster)

    def usable_rows(messages: MessageBatch) -> list[int]:
        return waiting.columns(messages, fields, None, settings).rows

    size_fetches(cluster, topic, {})
    with Spool[Batch]() as spool:
        with closing(Reader(cluster, topic)) as reader, progress_bar() as progress:
            ranges = select_ranges(cluster, reader, topic, selection, usable_rows)
            sample = oldest_and_newest(reader, waiting, ranges)
            picked = _pick(sample, topic, fields, settings, label, parent)
            picked = _with_fields_in_force(picked, settings, parent, named_now)
            extractor = Extractor(reader, waiting, picked.fields, label, picked.settings(settings))
            replayer = _Replayer(extractor, topic, progress)
            is_regrouped = settings.by != (parent.settings.by if parent else None)
            groups: set[Group] = set()
            for piece in replayer.pieces(ranges, codec.format_guard(topic)):
                spool.add(piece.batch)
                # An id as `by` is refused at once, and not after a long topic has been read.
                groups.update(
                    piece.batch.groups.names if is_regrouped and piece.batch.groups else ()
                )
                if len(groups) > MAX_GROUPS:
                    raise too_many_groups(settings.by)
        _require_records(replayer.tally, topic)
        least = 1 if settings.by is None else ENOUGH_VALUES
        reading = Reading(dict.fromkeys(replayer.tally.ranges, 0), least_values=least)

        def fit(after: Entry | None) -> Scheme:
            old = after.scheme if after else None
            own = picked.settings(settings_from(given, old.settings if old else None))
            fitter = SchemeFitter(own, old, least_values=least)
            fitter.examples = lambda: examples_of(sample, label)
            scheme = fitter.fit_all(lambda: spool, after.next_codes if after else None).scheme
            source = source_of(topic, reading, picked, old)
            return replace(scheme, reason=f"replay of {topic}", label=label, source=source)

        yield fit


def _pick(
    sample: Sample,
    topic: str,
    named: tuple[str, ...],
    settings: Settings,
    label: str | None,
    parent: Scheme | None,
) -> Picked:
    if not sample:
        return Picked(named, {})
    if label and label != (parent.label if parent else None):
        sample.require_any([label], "--label", topic)
    if settings.by is not None and settings.by != (parent.settings.by if parent else None):
        sample.require_any([str(settings.by)], "--by", topic)
    if named and not settings.suffix:
        picked = sample.named(named, settings, label)
    else:  # Picking also refuses a suffix whose names the records already have.
        picked = sample.pick(settings, label)
        require_fields(picked)
        log.info("%s", picked)
    return picked


def _with_fields_in_force(
    picked: Picked, settings: Settings, parent: Scheme | None, named_now: Collection[str]
) -> Picked:
    """A field in force stays, even if the sample lacks it and its name has a star.

    It gives up bins of its own for those of another path only if it is named again.
    """
    merged = {path for paths in picked.also.values() for path in paths}.intersection(named_now)
    in_force = fields_of(parent) if parent else ()
    kept = [name for name in in_force if name in (settings.fields or ()) and name not in merged]
    also = {name: paths for name, paths in picked.also.items() if set(kept).isdisjoint(paths)}
    return replace(picked, fields=tuple(dict.fromkeys([*kept, *picked.fields])), also=also)


def fit_again(
    cluster: Cluster, codec: MessageCodec, history: History, prefix: str, progress: Progress
) -> tuple[Scheme, Scheme]:
    """A scheme, and what its own records, settings and parent give now."""
    scheme, before = _making_of(history, prefix)
    parent = before.scheme if before and scheme.parent else None
    next_codes = before.next_codes if before else None
    topic, reading = str(scheme.source["topic"]), recorded_reading(scheme)
    firsts, ends = first_offsets(cluster, topic), end_offsets(cluster, topic)
    held = all(
        firsts.get(p, 0) <= start and stop <= ends.get(p, 0) for p, start, stop in reading.ranges
    )
    made = {name: bins for name, bins in scheme.features.items() if bins.refitted and bins.codes}
    size_fetches(cluster, topic, {p: start for p, start, _ in reading.ranges})
    with ExitStack() as files:
        reader = files.enter_context(closing(Reader(cluster, topic)))
        fields, label, settings = fields_of(scheme), scheme.label, scheme.settings
        waiting = WaitingCodec(codec, cluster)
        extractor = Extractor(reader, waiting, fields, label, settings, reading.labelled_only)
        replayer = _Replayer(extractor, topic, progress)
        pieces = replayer.pieces(reading.ranges if held else (), None)
        files.callback(pieces.close)  # Before its reader, should a piece not be stored
        if reading.rule:
            # A group that the fit left as it was may have been passed over, in part or whole.
            text = scheme.unbinned.difference(parent.unbinned if parent else ())
            groups = {group for _, group in text}
            windows = GroupWindows(reading.rule, groups.union(by_group(made)), room=0)
            files.callback(windows.close)
            for piece in pieces:
                windows.add(piece, reading.ranges[piece.range])
            replay: Replay = windows.replay
        else:
            spool = files.enter_context(Spool[Batch]())
            for piece in pieces:
                spool.add(piece.batch)
            replay = spool.__iter__
        if replayer.tally.records < scheme.records:
            raise Expired(
                f"Scheme {scheme.id} cannot be verified: records that it was fitted on have "
                f"expired from {topic!r}{', or were compacted away' if held else ''}."
            )
        fitter = SchemeFitter(settings, parent, least_values=reading.least_values)
        return scheme, fitter.fit_all(replay, next_codes, made).scheme


def _making_of(history: History, prefix: str) -> tuple[Scheme, Entry | None]:
    """A scheme as it first entered the history, and the entry that gave it its codes."""
    wanted, entries = history.find(prefix).id, history.entries
    place = next(at for at, entry in enumerate(entries) if entry.id == wanted)
    scheme = entries[place].scheme
    if not recorded_reading(scheme).ranges or "topic" not in scheme.source:
        raise SchemeError(
            f"Scheme {scheme.id} was not fitted on a topic, so it records no offsets; "
            "to check it, run 'stream-mil fit' on its files."
        )
    if scheme.parent is None:  # A refit that ends `by` has none, but still avoids used codes.
        return scheme, entries[place - 1] if place and entries[place].kind == "refit" else None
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
