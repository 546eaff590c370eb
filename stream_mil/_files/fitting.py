"""Fitting a scheme on files."""

from __future__ import annotations

import logging
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from stream_mil._binning.methods import method_of
from stream_mil._errors import FitError, SettingsError
from stream_mil._files.choosing import ColumnPicker, look_alikes, matched
from stream_mil._files.columns.arrow_csv import ArrowCells
from stream_mil._files.columns.column import Column, Text
from stream_mil._files.detect.numerals import Numerals, either_number
from stream_mil._files.input.options import FileOptions, Progress
from stream_mil._files.input.paths import check_paths
from stream_mil._files.input.source import Source, open_source
from stream_mil._files.reading import read_chunks
from stream_mil._files.regrouping import regrouped
from stream_mil._files.table.chunks import Messages, Table, flattened, numbers_of, report_bad
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.batches import read_columns
from stream_mil._messages.json.sampling import without_connect_schema
from stream_mil._messages.json.text import read_record
from stream_mil._messages.picking import Picked, choose_fields, listing, plan_for, require_fields
from stream_mil._refit.batch import NO_LABEL, Batch, Labels, refuse_too_many
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.spool import Spool
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings, refuse_label_among_fields, settings_from

log = logging.getLogger("stream_mil")

_DECIMAL = re.compile(r"[-+]?(0|[1-9][0-9]*)([.,][0-9]+)?([eE][-+]?[0-9]+)?")


def fit_on_files(
    paths: Sequence[str],
    options: FileOptions,
    given: Mapping[str, Any],
    label: str | None,
    parent: Scheme | None,
    next_codes: Mapping[str, int] | None,
    progress: Progress,
) -> Scheme:
    """Each file is read once, so a pipe or a growing log will do. The fit replays its numbers."""
    check_paths(paths)
    settings = settings_from(given, parent.settings if parent else None)
    label = parent.label if parent and label is None else label or None
    if method_of(settings).needs_labels and label is None:
        raise SettingsError(
            f'The method "{settings.method}" needs labels; name their field with --label.'
        )
    reader = _BatchReader(settings, label, parent)
    files = []
    with Spool[Batch](progress, "Fitting") as batches:
        for path in paths:
            with open_source(path, options, progress) as source:
                records = 0
                for batch in reader.batches(source):
                    batches.add(batch)
                    records += len(batch)
                files.append({"path": path, "records": records})
        if not any(file["records"] for file in files):
            raise FitError(f"There are no records in {listing(paths)}; check the export.")
        fields = reader.fields()
        settings = settings_from({"fields": fields, "exclude": reader.exclude}, settings)
        plan_for(fields, settings).refuse_added(reader.seen)
        fitter = SchemeFitter(settings, parent)
        scheme = fitter.fit_all(lambda: regrouped(batches), next_codes).scheme
    classes = (name for feature in scheme.features.values() for name in feature.class_counts)
    if pair := look_alikes(dict.fromkeys(classes)):
        log.warning("The labels %r and %r count as two classes; if they are one, mend them.", *pair)
    return replace(scheme, label=reader.label, source={"files": files})


class _BatchReader:
    """Reads files as batches for a fit. As it reads, it finds the label and picks the fields."""

    def __init__(self, settings: Settings, label: str | None, parent: Scheme | None) -> None:
        self.label = label
        self._inherited = dict.fromkeys(map(str, parent.features if parent else ()))
        self._named = list(map(str, settings.fields or ()))
        self.exclude = list(map(str, settings.exclude or ()))
        self._picker = ColumnPicker() if self._choice().is_open or self.exclude else None
        self.seen: dict[str, None] = {}
        refuse_label_among_fields(label, self._named)

    def batches(self, source: Source) -> Iterator[Batch]:
        numerals = Numerals(source)
        for at, chunk in enumerate(read_chunks(source, numerals)):
            if isinstance(chunk, Table):
                batch = self._of_table(chunk, numerals, source)
                absent = [name for name in self._fields() if name not in batch.columns]
                if absent and at == 0:
                    source.note(f"it lacks {listing(absent)}", logging.WARNING)
                yield batch
            else:
                yield self._of_messages(chunk, source)

    def fields(self) -> Sequence[str]:
        """Those to bin, once every file is read."""
        self._require(self.seen, "The records have")
        if self._inherited and self._fields() and self.seen.keys().isdisjoint(self._fields()):
            raise FitError(
                f"The records have none of the parent's features ({listing([*self._inherited])}); "
                "check the files, or name others with --fields."
            )
        if self._picker is None:
            return self._named
        picked = self._picked(self._picker)
        fields = require_fields(picked)
        log.info("%s", picked)
        return fields

    def _choice(self) -> FieldChoice:
        return FieldChoice(self._named or None, self.exclude, self._inherited)

    def _picked(self, picker: ColumnPicker) -> Picked:
        """Without --fields, a parent's features are binned even if no record has them."""
        reasons = picker.reasons if self._named else {**self._inherited, **picker.reasons}
        return choose_fields(reasons, self._named, self.exclude, self.label, self._inherited)

    def _fields(self) -> Sequence[str]:
        return self._picked(self._picker).fields if self._picker else self._named

    def _wanted(self) -> list[str]:
        return [*self._fields(), *([self.label] if self.label else [])]

    def _meet(self, names: Collection[str]) -> None:
        """The user's names take the spelling of the first records."""
        if not self.seen:
            spelled = matched(dict.fromkeys([*self._named, *self._wanted()]), names)
            excluded = matched(self.exclude, names)
            self.exclude = [excluded.get(name, name) for name in self.exclude]
            self.label = self.label and spelled.get(self.label, self.label)
            self._named = [
                name if name in self._inherited else spelled.get(name, name) for name in self._named
            ]
        self.seen.update(dict.fromkeys(names))
        refuse_too_many(self.seen)

    def _require(self, names: Collection[str], subject: str) -> None:
        """A parent's feature may be absent, and then keeps its bins."""
        asked = [str(name) for name in self._choice().named if name not in self._inherited]
        for option, wanted in (
            ("--label", [self.label] if self.label else []),
            ("--fields", asked),
        ):
            for name in wanted:
                if name not in names:
                    raise SettingsError(
                        f"{subject} no field {name!r}; give {option} one of {listing([*names])}."
                    )

    def _of_table(self, table: Table, numerals: Numerals, source: Source) -> Batch:
        self._meet(table.columns)
        our_name = {name: ours for ours, name in matched(self._wanted(), table.columns).items()}
        columns = {our_name.get(name, name): column for name, column in table.columns.items()}
        self.seen.update(dict.fromkeys(our_name.values()))
        self._require(columns, f"{source.name} has")
        if self._picker:
            self._pick(self._picker, columns, numerals)
        names = [name for name in self._fields() if name in columns]
        table, numbers = numbers_of(replace(table, columns=columns), names, numerals, source)
        labels = (
            _labels(table.columns[self.label]) if self.label else Labels.of([None] * len(table))
        )
        return Batch(dict(numbers.items()), labels)

    def _of_messages(self, messages: Messages, source: Source) -> Batch:
        if self._picker or not self.seen.keys() >= set(self._wanted()):
            known = self._picker.judged if self._picker else self.seen
            columns = dict(flattened(list(_records(messages.values)), known))
            self._meet(columns)
            if self._picker:
                self._pick(self._picker, columns, None)
        read = read_columns(messages.values, self._fields(), self.label)
        report_bad(messages, read.bad, source)
        return read.batch

    def _pick(
        self, picker: ColumnPicker, columns: Mapping[str, Column], numerals: Numerals | None
    ) -> None:
        for name in columns:
            if name == self.label or name in self._inherited:
                picker.decide(name, None)  # Its values need no judging.
        picker.judge(columns, numerals)


def _records(values: Iterable[bytes | None]) -> Iterator[Mapping[str, Any]]:
    for value in filter(None, values):
        with suppress(BadRecord):  # It is reported when its numbers are read.
            yield without_connect_schema(read_record(value))


def _labels(column: Column) -> Labels:
    values: Sequence[Any] = column.cells if isinstance(column, Text) else column.values()
    written = Labels(*values.distinct()) if isinstance(values, ArrowCells) else Labels.of(values)
    classes = Labels.of([_label(text) for text in written.classes])
    position_of = dict(zip(written.classes, classes.positions.tolist(), strict=True))
    return Labels(classes.classes, written.mapped(position_of.__getitem__, NO_LABEL))


def _label(cell: str) -> Any:
    """So that 1, 1.0 and " 1" are one class."""
    word = unicodedata.normalize("NFC", cell.strip())
    number = either_number(word)
    if number is None or word.isdigit() or word.lower() == "none":
        return word
    return number if math.isnan(number) or _DECIMAL.fullmatch(word) else word
