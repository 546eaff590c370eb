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
from stream_mil._messages.json.batches import batch_of_messages
from stream_mil._messages.json.text import BadRecord, read_record
from stream_mil._messages.picking import listing, require_fields
from stream_mil._refit.batch import NO_LABEL, Batch, Labels, refuse_too_many
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.spool import Spool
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
    if settings.method == "optimal" and label is None:
        raise SettingsError('The method "optimal" needs labels; name their field with --label.')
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
        settings = settings_from({"fields": reader.fields()}, settings)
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
        self._picker = None if self._named else ColumnPicker()
        self._seen: dict[str, None] = {}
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
        self._require(self._seen, "The records have")
        if self._seen.keys().isdisjoint(self._fields()) and self._inherited:
            raise FitError(
                f"The records have none of the parent's features ({listing([*self._inherited])}); "
                "check the files, or name others with --fields."
            )
        if self._picker is None:
            return self._named
        fields = self._fields() if self._inherited else require_fields(self._picker.picked)
        log.info("%s", self._picker.picked)
        return fields

    def _fields(self) -> list[str]:
        picked = self._picker.picked.fields if self._picker else ()
        return self._named or list(dict.fromkeys([*self._inherited, *picked]))

    def _wanted(self) -> list[str]:
        return [*self._fields(), *([self.label] if self.label else [])]

    def _meet(self, names: Collection[str]) -> None:
        """The user's names take the spelling of the first records."""
        if not self._seen:
            spelled = matched(self._wanted(), names)
            self.label = self.label and spelled.get(self.label, self.label)
            self._named = [
                name if name in self._inherited else spelled.get(name, name) for name in self._named
            ]
        self._seen.update(dict.fromkeys(names))
        refuse_too_many(self._seen)

    def _require(self, names: Collection[str], subject: str) -> None:
        """A parent's feature may be absent, and then keeps its bins."""
        asked = [name for name in self._named if name not in self._inherited]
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
        self._seen.update(dict.fromkeys(our_name.values()))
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
        if self._picker or not self._seen.keys() >= set(self._wanted()):
            known = self._picker.judged if self._picker else self._seen
            columns = dict(flattened(list(_records(messages.values)), known))
            self._meet(columns)
            if self._picker:
                self._pick(self._picker, columns, None)
        batch, bad = batch_of_messages(messages.values, self._fields(), self.label)
        report_bad(messages, bad, source)
        return batch

    def _pick(
        self, picker: ColumnPicker, columns: Mapping[str, Column], numerals: Numerals | None
    ) -> None:
        for name in columns:
            if name == self.label or name in self._inherited:
                picker.decide(name, "the label" if name == self.label else None)
        picker.judge(columns, numerals)


def _records(values: Iterable[bytes | None]) -> Iterator[Mapping[str, Any]]:
    for value in filter(None, values):
        with suppress(BadRecord):  # It is reported when its numbers are read.
            record = read_record(value)
            from_connect = record.keys() == {"schema", "payload"}
            yield {"payload": record["payload"]} if from_connect else record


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
