"""Applying a scheme to files. What is not binned goes through as it came."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._files.choosing import matched
from stream_mil._files.columns.column import Binned, Column, Values
from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.options import FileError, FileOptions, Progress
from stream_mil._files.input.source import Source, open_source
from stream_mil._files.reading import read_chunks
from stream_mil._files.table.chunks import (
    Chunk,
    Messages,
    Table,
    clause_of,
    flattened,
    numbers_of,
    report_bad,
)
from stream_mil._messages.codec import BadRecord, MessageBatch
from stream_mil._messages.json.rewriter import JsonRewriter
from stream_mil._messages.json.text import read_exact, write_exact
from stream_mil._messages.picking import listing
from stream_mil._refit.batch import refuse_too_many
from stream_mil._scheme.plan import AS_NUMBER, NO_BIN, FieldPlan, NameClash, Output, OutputPlan
from stream_mil._scheme.scheme import Scheme


class BinnedFiles:
    """The records of some files, binned. Go through them once.

    With no `format`, that of the first file is taken when its first chunk is read.
    """

    def __init__(
        self,
        scheme: Scheme,
        paths: Sequence[str],
        options: FileOptions,
        format: str | None,
        progress: Progress,
    ) -> None:
        self.format = format
        self.records = 0
        # Whether every chunk has the columns of the first
        self.is_uniform = len(paths) == 1
        self._scheme, self._paths, self._options, self._progress = scheme, paths, options, progress
        self._plan = OutputPlan.of(scheme)
        self._fields = {str(path): field for path, field in self._plan.fields.items()}
        self._found: set[str] = set()
        self._is_empty = True

    def __iter__(self) -> Iterator[Chunk]:
        for path in self._paths:
            with open_source(path, self._options, self._progress) as source:
                numerals = Numerals(source)
                self._found, before = set(), self.records
                for chunk in read_chunks(source, numerals, self._plan.parents):
                    self.format, self._is_empty = self.format or source.format, False
                    binned = self._binned(chunk, numerals, source)
                    self.records += len(binned)
                    yield binned
                if self.records > before:
                    self._report_absent(source)
        if self._is_empty:
            raise FileError(f"There are no records in {listing(self._paths)}; check the export.")

    def _binned(self, chunk: Chunk, numerals: Numerals, source: Source) -> Chunk:
        if isinstance(chunk, Table):
            column_of = matched(self._fields, chunk.columns)
            if not column_of:
                raise source.error(
                    f"its columns are {listing([*chunk.columns])} and the scheme bins "
                    f"{listing([*self._fields])}; use a scheme that was fitted on such a file"
                )
            if not self._found:
                for name, column in column_of.items():
                    if name != column:
                        source.note(f"taking the column {column!r} for the feature {name!r}")
            self._found.update(column_of)
            return self._binned_table(chunk, column_of, numerals, source)
        if self.format in ("json", "jsonl"):
            return self._binned_messages(chunk, source)
        self.is_uniform = False
        table = _as_table(chunk, source)
        self._found.update(self._fields.keys() & table.columns)
        # Else a record's output would depend on whether its neighbours have the key.
        empty = Values([None] * len(table))
        absent = {name: empty for name in self._fields if name not in table.columns}
        table = replace(table, columns={**table.columns, **absent})
        return self._binned_table(table, {name: name for name in self._fields}, numerals, source)

    def _binned_table(
        self, table: Table, column_of: Mapping[str, str], numerals: Numerals, source: Source
    ) -> Table:
        table, numbers = numbers_of(table, column_of.values(), numerals, source)
        feature_of = {column: name for name, column in column_of.items()}
        contents: dict[str, Sequence[Any]] = {}

        def record_at(row: int) -> dict[str, Any]:
            if not contents:
                for name, column in table.columns.items():
                    cells = numbers[name].tolist() if name in numbers else column.values()
                    contents[feature_of.get(name, name)] = cells
            return {name: cells[row] for name, cells in contents.items()}

        plan = self._plan
        columns: dict[str, Column] = {}
        try:
            plan.refuse_added(table.columns)
            for name, column in table.columns.items():
                if name not in numbers or plan.keeps_source:
                    columns[name] = column
                if name in numbers:
                    field = self._fields[feature_of[name]]
                    slots = field.slots(numbers[name], record_at)
                    for output in plan.columns(field, name, table.columns):
                        columns[str(output.name)] = _column(output, field, slots, numbers[name])
        except NameClash as clash:
            raise source.error(clause_of(clash)) from None
        # Added columns move the others, so only a header can tell them apart.
        has_header = table.has_header or plan.onehot or plan.keeps_source
        return replace(table, columns=columns, has_header=has_header)

    @cached_property
    def _rewriter(self) -> JsonRewriter:
        def observe(name: str, numbers: Floats) -> None:
            if name not in self._found and not np.isnan(numbers).all():
                self._found.add(name)

        return JsonRewriter(self._scheme, observe)

    def _binned_messages(self, messages: Messages, source: Source) -> Messages:
        result = self._rewriter.rewrite(MessageBatch(messages.values))
        report_bad(messages, result.bad, source)
        values = result.values
        if messages.envelopes:
            values = list(map(_enveloped, values, messages.envelopes))
        rows = [row for row in range(len(messages)) if row not in result.bad]
        return Messages([values[row] for row in rows], [messages.lines[row] for row in rows])

    def _report_absent(self, source: Source) -> None:
        if absent := [name for name in self._fields if name not in self._found]:
            source.note(f"it has no values for the scheme's {listing(absent)}", logging.WARNING)


def _column(output: Output, field: FieldPlan, slots: Ints, numbers: Floats) -> Column:
    if output.code is not None:
        return Binned((0, 1), (slots == field.outputs.index(output.code)).astype(np.intp), (0, 1))
    if field.passes_numbers:
        kept = np.where(slots == AS_NUMBER, numbers, math.nan).tolist()
        return Values([number if math.isfinite(number) else None for number in kept])
    categories = [field.outputs[slot] for slot in (*field.bins.slots, NO_BIN)]
    return Binned(field.outputs, slots, categories)


def _enveloped(value: bytes | None, envelope: dict[str, Any]) -> bytes:
    if value is None:
        return write_exact(envelope)
    payload = value.decode() if isinstance(envelope["payload"], str) else read_exact(value)
    return write_exact({**envelope, "payload": payload})


def _as_table(messages: Messages, source: Source) -> Table:
    records, lines = [], []
    for row, (line, value) in enumerate(zip(messages.lines, messages.values, strict=True)):
        try:
            record = {} if value is None else read_exact(value)
        except BadRecord as error:
            source.bad_record(line, clause_of(error))
            continue
        if messages.envelopes:
            envelope = messages.envelopes[row].items()
            record |= {f"kcat.{key}": item for key, item in envelope if key != "payload"}
        records.append(record)
        lines.append(line)
    columns: dict[str, Column] = {}
    for name, column in flattened(records):
        # {"a.b": 1} and {"a": {"b": 2}} spell one name.
        columns[name] = _merged(columns[name], column, name, source) if name in columns else column
        refuse_too_many(columns)
    return Table(columns, lines)


def _merged(first: Column, second: Column, name: str, source: Source) -> Values:
    pairs = list(zip(first.values(), second.values(), strict=True))
    if any(None not in pair for pair in pairs):
        raise source.error(f"a record has two fields whose path is {name!r}; write JSON instead")
    return Values([two if one is None else one for one, two in pairs])
