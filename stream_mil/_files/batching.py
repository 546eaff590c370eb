"""Files as batches for a fit."""

from __future__ import annotations

import logging
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stream_mil._binning.narrow import widened
from stream_mil._errors import FitError, SettingsError
from stream_mil._files.choosing import LEADING_ZEROS, ColumnPicker, counts_rows, matched
from stream_mil._files.columns.column import Column
from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.source import Source
from stream_mil._files.reading import read_chunks
from stream_mil._files.table.chunks import Chunk, Messages, Table, flattened, report_bad
from stream_mil._files.table.numbers import Numbers, numbers_in
from stream_mil._files.table.tags import first_present, groups_of, labels_of
from stream_mil._messages.change_event import ChangeEvent
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.json.batches import read_columns
from stream_mil._messages.json.sampling import read_sample, without_connect_schema
from stream_mil._messages.json.text import read_record
from stream_mil._messages.picking import AN_ID, Picked, choose_fields, listing, require_fields
from stream_mil._refit.batch import NO_LABEL, Batch, Labels, refuse_too_many
from stream_mil._refit.grouped import too_many_groups
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.groups import Group, Groups, fields_behind
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.values import leaves
from stream_mil._settings import MAX_GROUPS, Settings, refuse_label_among_fields, settings_from

_EXAMPLE_CHUNKS = 4
_EXAMPLES = 1000


class BatchReader:
    """Reads files as batches for a fit. As it reads, it finds the label and picks the fields.

    Under `by`, a later group may show that a field is numeric. So every field that could be is
    read from the start, and the caller narrows the batches to those that are picked in the end.
    """

    def __init__(self, settings: Settings, label: str | None, parent: Scheme | None) -> None:
        self.label = label
        self.seen: dict[str, None] = {}
        self._settings, self._is_first = settings, parent is None
        self._inherited = dict.fromkeys(map(str, fields_behind(parent.features if parent else ())))
        self._named = list(map(str, settings.fields or ()))
        self._exclude = list(map(str, settings.exclude or ()))
        self._by = None if settings.by is None else str(settings.by)
        self._picker = ColumnPicker() if self._choice().is_open or self._exclude else None
        self._events: set[ChangeEvent] = set()
        self._groups: set[Group] = set()
        self._is_regrouped = parent is None or parent.settings.by != settings.by
        self._examples: list[Chunk] = []
        self._chunks = 0
        refuse_label_among_fields(label, self._named)
        if label is not None and label == self._by:
            raise SettingsError(f"{label!r:.80} cannot be both the label and by.")

    def batches(self, source: Source) -> Iterator[tuple[Batch, Sequence[int]]]:
        """Each with the lines of its records."""
        numerals = Numerals(source)
        chunks = read_chunks(source, numerals, wanted=[*self._named, *self._inherited])
        for at, chunk in enumerate(chunks):
            self._keep_example(chunk)
            if isinstance(chunk, Table):
                batch, lines = self._of_table(chunk, numerals, source)
                absent = [name for name in self._picked().fields if name not in batch.columns]
                if absent and at == 0:
                    source.note(f"it lacks {listing(absent)}", logging.WARNING)
                yield batch, lines
            else:
                yield self._of_messages(chunk, source)

    def finish(self) -> tuple[Picked, Settings]:
        """The fields to bin and the settings to fit with, once every file is read."""
        self._require(self.seen, "The records have")
        picked = self._picked()
        if self._inherited and picked.fields and self.seen.keys().isdisjoint(picked.fields):
            raise FitError(
                f"The records have none of the parent's features ({listing([*self._inherited])}); "
                "check the files, or name others with --fields."
            )
        require_fields(picked)
        return picked, self._settings_for(picked)

    def examples(self) -> Iterator[Mapping[Any, Any]]:
        """Some whole records but for their labels, from several places in the files."""
        for record in self._whole_records():
            yield {name: value for name, value in record.items() if name != self.label}

    def _whole_records(self) -> Iterator[Mapping[Any, Any]]:
        for chunk in self._examples:
            step = len(chunk) * len(self._examples) // _EXAMPLES + 1
            if isinstance(chunk, Messages):
                yield from (dict(leaves(record)) for record in _records(chunk.values[::step]))
            else:
                cells = (column.values()[::step] for column in chunk.columns.values())
                rows = zip(*cells, strict=True)
                yield from (dict(zip(chunk.columns, row, strict=True)) for row in rows)

    def _keep_example(self, chunk: Chunk) -> None:
        self._chunks += 1
        if self._chunks.bit_count() == 1:
            self._examples = [
                *self._examples[:1],
                *self._examples[1:][2 - _EXAMPLE_CHUNKS :],
                chunk,
            ]

    def _choice(self) -> FieldChoice:
        return FieldChoice(self._named or None, self._exclude, self._inherited)

    def _picked(self) -> Picked:
        """Without --fields, a parent's features are binned even if no record has them."""
        picked = Picked(tuple(self._named), {})
        if self._picker:
            reasons = self._picker.reasons
            if self._named:  # A pattern takes every field that holds numbers.
                reasons = {k: None if why == LEADING_ZEROS else why for k, why in reasons.items()}
            else:
                reasons = {**self._inherited, **reasons}
            picked = choose_fields(
                reasons,
                self._named,
                self._exclude,
                self.label,
                self._inherited,
                self._by,
                per_field=self._settings.per_field or (),
            )
        per_field = (self._settings.per_field or {}).values()
        shared = {path for own in per_field for path in own.get("also", ())}
        picked = replace(picked, fields=tuple(name for name in picked.fields if name not in shared))
        for event in self._events if self._is_first else ():
            picked = event.shared(picked, self._settings_for(Picked((), {})), self.label)
        return picked

    def _settings_for(self, picked: Picked) -> Settings:
        spelled = {"fields": self._named or None, "exclude": self._exclude, "by": self._by}
        return picked.settings(settings_from(spelled, self._settings))

    def _to_read(self, picked: Picked) -> list[str]:
        if self._by is None or self._picker is None:
            return list(picked.fields)
        choice, hopeless = self._choice(), {self.label, self._by, *self._picker.never_numbers}
        others = (name for name in self._picker.reasons if name not in hopeless)
        return [*dict.fromkeys([*picked.fields, *filter(choice.takes, others)])]

    def _tags(self) -> list[str]:
        return [name for name in (self.label, self._by) if name]

    def _wanted(self) -> list[str]:
        return [*self._picked().fields, *self._tags()]

    def _meet(self, names: Collection[str]) -> None:
        """The user's names take the spelling of the first records."""
        if not self.seen:
            spelled = matched(dict.fromkeys([*self._named, *self._wanted()]), names)
            excluded = matched(self._exclude, names)
            self._exclude = [excluded.get(name, name) for name in self._exclude]
            self.label = self.label and spelled.get(self.label, self.label)
            if self._by and self._is_regrouped:
                self._by = spelled.get(self._by, self._by)
            self._named = [
                name if name in self._inherited else spelled.get(name, name) for name in self._named
            ]
        self.seen.update(dict.fromkeys(names))
        refuse_too_many(self.seen)

    def _settle(self, picker: ColumnPicker, names: Collection[str]) -> None:
        """Decide on the fields whose values need no judging."""
        picker.meet(names)
        for name in names:
            is_given = name in self._inherited or "cuts" in self._settings.own(name)
            if is_given or name in (self.label, self._by):
                picker.decide(name, None)

    def _meet_groups(self, groups: Groups | None) -> bool:
        """Whether any is new. Too many for a first fit are refused before more is read."""
        known = len(self._groups)
        if groups is not None and known <= MAX_GROUPS:
            self._groups.update(groups.names[at] for at in np.unique(groups.positions))
        if len(self._groups) > MAX_GROUPS and self._is_regrouped:
            raise too_many_groups(self._by)
        return len(self._groups) > known

    def _require(self, names: Collection[str], subject: str) -> None:
        """A parent's feature may be absent, and then keeps its bins."""
        asked = [str(name) for name in self._choice().named if name not in self._inherited]
        for option, wanted in (
            ("--label", [self.label]),
            ("--by", [self._by]),
            ("--fields", asked),
        ):
            for name in filter(None, wanted):
                if name not in names:
                    raise SettingsError(
                        f"{subject} no field {name!r}; give {option} one of {listing([*names])}."
                    )

    def _of_table(
        self, table: Table, numerals: Numerals, source: Source
    ) -> tuple[Batch, Sequence[int]]:
        self._meet(table.columns)
        our_name = {name: ours for ours, name in matched(self._wanted(), table.columns).items()}
        columns = {our_name.get(name, name): column for name, column in table.columns.items()}
        self.seen.update(dict.fromkeys(our_name.values()))
        self._require(columns, f"{source.name} has")
        event = ChangeEvent.among({name.partition(".")[0] for name in columns})
        has_source = any(name.startswith("source.") for name in columns)
        if event := event if event and has_source and any(map(event.is_after, columns)) else None:
            self._events.add(event)
        settings = self._settings_for(self._picked())

        def paths(name: str) -> list[str]:
            return [path for path in (name, *settings.own(name).get("also", ())) if path in columns]

        def tag(name: str) -> Column:
            return first_present([columns[path] for path in paths(name)])

        groups = groups_of(tag(self._by)) if self._by else None
        has_new_groups = self._meet_groups(groups)
        if self._picker:
            self._settle(self._picker, columns)
            for name, heading in table.headings.items():
                is_open = name in columns and name not in self._picker.judged
                if is_open and counts_rows(heading, columns[name]):
                    self._picker.decide(name, AN_ID)
            self._picker.judge(columns, numerals, groups, event, again=has_new_groups)
        picked = self._picked()
        settings = self._settings_for(picked) if self._events else settings
        fields = {name: found for name in self._to_read(picked) if (found := paths(name))}
        needed = {path: None for found in fields.values() for path in found}
        read = numbers_in(replace(table, columns=columns), needed, numerals)
        if groups is None:
            read = read.without_text(source)
            columns = dict(read.table.columns)
        no_labels = Labels((), np.full(len(read.table), NO_LABEL))
        labels = labels_of(tag(self.label)) if self.label else no_labels
        return _batch(read, fields, labels, groups, settings), read.table.lines

    def _of_messages(self, messages: Messages, source: Source) -> tuple[Batch, Sequence[int]]:
        picker, sample = self._picker, None
        if picker or not self.seen.keys() >= set(self._wanted()):
            known = picker.judged if picker else self.seen
            columns = dict(flattened(list(_records(messages.values)), known))
            if any(value is not None for one in columns.values() for value in one.values()):
                sample = self._sample(messages, columns)
            else:
                self._meet(columns)
                if picker:
                    self._settle(picker, columns)
        picked = self._picked()
        settings = self._settings_for(picked)
        read = read_columns(messages.values, self._to_read(picked), self.label, settings)
        report_bad(messages, read.bad, source)
        if self._meet_groups(read.batch.groups) and picker and sample is None:
            self._sample(messages, {})
        return read.batch, [messages.lines[row] for row in read.rows] if self._by else ()

    def _sample(self, messages: Messages, columns: Mapping[str, Column]) -> Sample:
        """Judge the fields as the worker would. `columns` has those that are new."""
        sample = read_sample(messages.values).sample
        reasons = sample.reasons(self._settings_for(Picked((), {})))
        was_first = not self.seen
        self._meet({**dict.fromkeys(columns), **reasons})
        settings = self._settings_for(Picked((), {}))
        if was_first and self._by != self._settings.by:
            reasons = sample.reasons(settings)
        sample.named(self._named, settings, self.label)  # Refuses a field inside an array.
        self._events.update(record.event for record in sample.records if record.event)
        if self._picker:
            self._settle(self._picker, reasons)
            self._picker.adopt(reasons, columns, again=self._by is not None)
        return sample


def _batch(
    read: Numbers,
    fields: Mapping[str, Sequence[str]],
    labels: Labels,
    groups: Groups | None,
    settings: Settings,
) -> Batch:
    """A field's value is that of the first of its paths that has one."""
    columns: dict[Hashable, Any] = {}
    text_rows: dict[Hashable, Any] = {}
    for name, paths in fields.items():
        for at, path in enumerate(paths):
            numbers = widened(read.numbers[path], settings.for_field(name).missing_values or ())
            is_open = np.isnan(columns[name]) & ~text_rows.get(name, np.False_) if at else True
            columns[name] = np.where(is_open, numbers, columns[name]) if at else numbers
            if path in read.text:
                text_rows[name] = text_rows.get(name, False) | (read.text[path] & is_open)
    return Batch(columns, labels, frozenset(text_rows), groups, text_rows)


def _records(values: Iterable[bytes | None]) -> Iterator[Mapping[str, Any]]:
    for value in filter(None, values):
        with suppress(BadRecord):  # It is reported when its numbers are read.
            yield without_connect_schema(read_record(value))
