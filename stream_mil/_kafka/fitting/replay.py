"""Fitting on ranges of a topic, however long, and fitting a scheme's own ranges again."""

from __future__ import annotations

import logging
import pickle
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace
from typing import IO, Any

from stream_mil._errors import FitError, SchemeError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import Expired
from stream_mil._kafka.client.offsets import end_offsets, first_offsets
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.input_checks import (
    FormatGuard,
    of_usual_width,
    read_all,
    require_any,
)
from stream_mil._kafka.fitting.job import fields_of
from stream_mil._kafka.fitting.preview import sample_values
from stream_mil._kafka.fitting.provenance import recorded_ranges, source_of
from stream_mil._kafka.fitting.selection import Selection, select_ranges
from stream_mil._kafka.history.entries import Entry, History
from stream_mil._messages.json.batches import batch_of_messages
from stream_mil._messages.picking import Picked, pick_from_records, require_fields
from stream_mil._refit.batch import Batch
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import settings_from

log = logging.getLogger("stream_mil")

# Is told the work in hand, and the share of it that is done.
Progress = Callable[[str, float | None], None]


class Spool:
    """Records as columns in a temporary file. A fit reads them twice, and Kafka only once."""

    def __init__(self, file: IO[bytes], fields: Collection[str], label: str | None) -> None:
        self.ranges: list[Range] = []
        self.records = self.unusable = 0
        self.first_unusable = ""
        self.text: Counter[str] = Counter()  # Records with no number in a field, by the complaint
        self._file, self._fields, self._label = file, fields, label
        self._batches = 0

    def fill(self, reader: Reader, topic: str, ranges: Sequence[Range], progress: Progress) -> None:
        guard = FormatGuard(topic)
        total, done = sum(part.stop - part.start for part in ranges), 0
        for wanted in ranges:
            # The oldest records may have expired while the partitions before were read.
            part = wanted._replace(start=max(wanted.start, reader.span(wanted.partition).start))
            for messages in reader.in_order([part]):
                values = [message.value() for message in messages]
                batch, bad = batch_of_messages(values, self._fields, self._label)
                guard.check(values, bad)
                pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)
                self._batches += 1
                self.records += len(batch)
                self.unusable += len(bad)
                self.text.update(str(why) for why in bad.values() if why.reason == "not-a-number")
                self.first_unusable = self.first_unusable or str(next(iter(bad.values()), ""))
                reached = done + offset_of(messages[-1]) - wanted.start
                progress(f"Reading {topic}", reached / total)
            done += wanted.stop - wanted.start
            self.ranges.append(part)

    def __call__(self) -> Iterator[Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield pickle.load(self._file)  # Our own file, which has no name.


@contextmanager
def topic_fitter(
    cluster: Cluster,
    topic: str,
    selection: Selection,
    given: Mapping[str, Any],
    label: str | None,
    parent: Scheme | None,
    progress_bar: Callable[[], AbstractContextManager[Progress]],
) -> Iterator[Callable[[Entry | None], Scheme]]:
    """Read the records once. Gives a function that fits them to follow any entry."""
    fields = tuple(given.get("fields") or (fields_of(parent) if parent else ()))
    with tempfile.TemporaryFile() as file:
        with closing(Reader(cluster, topic)) as reader, progress_bar() as progress:
            ranges = select_ranges(cluster, reader, topic, selection, fields)
            values = sample_values(reader, ranges)
            sample, bad = read_all(values)
            FormatGuard(topic).check(values, bad)
            if sample and label and label != (parent and parent.label):
                require_any([label], "--label", sample, topic)
            picked = None if fields or not sample else _picked(sample, label)
            fields = picked.fields if picked else fields
            spool = Spool(file, fields, label := label or (parent.label if parent else None))
            spool.fill(reader, topic, ranges, progress)
        _require_records(spool, topic)

        def fit(after: Entry | None) -> Scheme:
            old = after.scheme if after else None
            settings = settings_from({**given, "fields": fields}, old.settings if old else None)
            fitter = SchemeFitter(settings, old)
            scheme = fitter.fit_all(spool, after.next_codes if after else None).scheme
            source = source_of(topic, spool.ranges, picked or old)
            return replace(scheme, reason=f"replay of {topic}", label=label, source=source)

        yield fit


def fit_again(
    cluster: Cluster, history: History, prefix: str, progress: Progress
) -> tuple[Scheme, Scheme]:
    """A scheme, and what its own records, settings and parent give now."""
    scheme, before = _making_of(history, prefix)
    topic, ranges = str(scheme.source["topic"]), recorded_ranges(scheme)
    firsts, ends = first_offsets(cluster, topic), end_offsets(cluster, topic)
    held = all(firsts.get(p, 0) <= start and stop <= ends.get(p, 0) for p, start, stop in ranges)
    with ExitStack() as stack:
        spool = Spool(
            stack.enter_context(tempfile.TemporaryFile()), fields_of(scheme), scheme.label
        )
        if held:
            spool.fill(
                stack.enter_context(closing(Reader(cluster, topic))), topic, ranges, progress
            )
        if spool.records < scheme.records:
            raise Expired(
                f"Scheme {scheme.id} cannot be verified: records that it was fitted on have "
                f"expired from {topic!r}{', or were compacted away' if held else ''}."
            )
        parent, next_codes = (before.scheme, before.next_codes) if before else (None, None)
        fitter = SchemeFitter(scheme.settings, parent)
        refitted = [name for name, feature in scheme.features.items() if feature.refitted]
        return scheme, fitter.fit_all(spool, next_codes, refitted).scheme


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


def _picked(sample: list[dict[str, Any]], label: str | None) -> Picked:
    picked = pick_from_records(of_usual_width(sample), label)
    require_fields(picked)
    log.info("%s", picked)
    return picked


def _require_records(spool: Spool, topic: str) -> None:
    skipped = f"{spool.unusable:,} unusable records, the first: {spool.first_unusable}"
    for complaint, count in spool.text.most_common(1):
        if count > spool.records:
            raise FitError(
                f"{complaint[:-1]} in {count:,} records, more than are usable, so workers would "
                "make dead letters of most; leave it out of --fields, or choose another range."
            )
    if not spool.records:
        why = f"only {skipped}" if spool.unusable else "no records; widen --since or --until."
        raise FitError(f"The chosen range of {topic!r} holds {why}")
    if spool.unusable:
        log.warning("Skipped %s", skipped)
