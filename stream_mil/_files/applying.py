"""Applying a scheme to files. What is not binned goes through as it came."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._files.choosing import matched
from stream_mil._files.columns.column import Column, Values
from stream_mil._files.detect.envelopes import DROPPED
from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.folders import files_of
from stream_mil._files.input.options import FileError, FileOptions, Progress
from stream_mil._files.input.source import Source, open_sources
from stream_mil._files.reading import read_chunks
from stream_mil._files.table.binning import TableBinner
from stream_mil._files.table.chunks import Chunk, Messages, Table, clause_of, flattened, report_bad
from stream_mil._messages.codec import BadRecord, MessageBatch
from stream_mil._messages.json.rewriter import JsonRewriter
from stream_mil._messages.json.sampling import read_unwrapped
from stream_mil._messages.picking import listing
from stream_mil._refit.batch import refuse_too_many
from stream_mil._scheme.groups import Group, Groups
from stream_mil._scheme.names import path_prefixes
from stream_mil._scheme.plan import NameClash, OutputPlan
from stream_mil._scheme.scheme import Scheme

_MOST_GROUPS_NAMED = 5


class BinnedFiles:
    """The records of some files, binned. Go through them once.

    With no `format`, that of the first file is taken when its first chunk is read. From JSON to
    JSON, each value of a chunk is a line of the output, with all that stood around its records.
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
        self.is_uniform = len(paths) == 1 and len(files_of(paths[0])) == 1
        self._scheme, self._paths, self._options, self._progress = scheme, paths, options, progress
        self._plan = OutputPlan.of(scheme)
        self._tables = TableBinner(self._plan)
        self._fields = self._tables.fields
        self._by = list(map(str, self._plan.by))
        self._found: set[str] = set()
        self._without_bins: Counter[Group] = Counter()
        self._records_without_bins = 0
        self._is_empty, self._has_lost_text = True, False

    def __iter__(self) -> Iterator[Chunk]:
        for path in self._paths:
            for source in open_sources(path, self._options, self._progress):
                numerals = Numerals(source)
                self._found, before = set(), self.records
                for chunk in read_chunks(source, numerals, self._parents(), self._fields):
                    self.format, self._is_empty = self.format or source.format, False
                    yield self._binned(chunk, numerals, source)
                if self.records > before:
                    self._report_absent(source)
        if self._is_empty:
            raise FileError(f"There are no records in {listing(self._paths)}; check the export.")

    def _parents(self) -> set[str]:
        return {*self._plan.parents, *path_prefixes(self._by)}

    def _binned(self, chunk: Chunk, numerals: Numerals, source: Source) -> Chunk:
        if isinstance(chunk, Table):
            column_of = self._columns_of(chunk, source)
        elif self.format in ("json", "jsonl"):
            return self._binned_messages(chunk, source)
        else:
            self.is_uniform = False
            chunk = _as_table(chunk, source)
            self._found.update(chunk.columns)
            # Else a record's output would depend on whether its neighbours have the key.
            empty = Values([None] * len(chunk))
            absent = {name: empty for name in self._fields if name not in chunk.columns}
            chunk = replace(chunk, columns={**chunk.columns, **absent})
            column_of = {name: name for name in (*self._fields, *self._by) if name in chunk.columns}
        try:
            table = self._tables.binned(chunk, column_of, numerals, source)
        except NameClash as clash:
            raise source.error(clause_of(clash)) from None
        self.records += len(table)
        self._count_without_bins(self._tables.without_bins)
        return table

    def _columns_of(self, table: Table, source: Source) -> dict[str, str]:
        column_of = matched([*self._fields, *self._by], table.columns)
        if column_of.keys().isdisjoint(self._fields):
            raise source.error(
                f"its columns are {listing([*table.columns])} and the scheme bins "
                f"{listing([*self._fields])}; use a scheme that was fitted on such a file"
            )
        if self._by and column_of.keys().isdisjoint(self._by):
            raise self._lacks_groups(source)
        if not self._found:
            for name, column in column_of.items():
                if name != column:
                    source.note(f"taking the column {column!r} for the feature {name!r}")
        self._found.update(column_of)
        return column_of

    @cached_property
    def _rewriter(self) -> JsonRewriter:
        def observe(name: str, numbers: Floats, groups: Groups | None = None) -> None:
            if name not in self._found and not np.isnan(numbers).all():
                self._found.add(name)
            if groups and any(groups.names):
                self._found.update(self._by)

        return JsonRewriter(self._scheme, observe)

    def _binned_messages(self, messages: Messages, source: Source) -> Messages:
        result = self._rewriter.rewrite(MessageBatch(messages.values))
        report_bad(messages, result.bad, source)
        for sentence in result.warnings:
            source.note(sentence.removesuffix("."), logging.WARNING)
        self.records += len(messages) - len(result.bad)
        self._count_without_bins(result.groups_without_bins, result.without_bins)
        if not messages.surroundings:
            kept = [value for row, value in enumerate(result.values) if row not in result.bad]
            return Messages(kept, ())
        if self.is_uniform and messages.surroundings[0].is_document:
            self.format = "jsonl"  # One object, as it came, and not an array of one
        as_json = self.format == "json"
        if (
            as_json
            and not self._has_lost_text
            and any(one.has_text for one in messages.surroundings)
        ):
            self._has_lost_text = True
            source.note("a JSON array has no place for the text around its records; write jsonl")
        outputs = (DROPPED if row in result.bad else new for row, new in enumerate(result.values))
        lines = [
            around.with_records(lambda _: next(outputs), as_json=as_json)
            for around, _ in groupby(messages.surroundings)
        ]
        return Messages(list(filter(None, lines)), ())

    def _count_without_bins(self, by_group: Counter[Group], total: int | None = None) -> None:
        self._records_without_bins += by_group.total() if total is None else total
        self._without_bins = Counter(dict((self._without_bins + by_group).most_common(100)))
        by_group.clear()

    def _lacks_groups(self, source: Source) -> FileError:
        return source.error(
            f"it has no field {self._by[0]!r}, whose values the scheme has its bins for; "
            "add that field, or fit a scheme without --by"
        )

    def _report_absent(self, source: Source) -> None:
        own = [name for name, field in self._fields.items() if field.path == field.name]
        has_bins_for_none = any(None in field.groups for field in self._fields.values())
        if self._by and self._found.isdisjoint(self._by) and not has_bins_for_none:
            raise self._lacks_groups(source)
        if absent := [name for name in own if name not in self._found]:
            source.note(f"it has no values for the scheme's {listing(absent)}", logging.WARNING)
        if count := self._records_without_bins:
            common = self._without_bins.most_common(_MOST_GROUPS_NAMED)
            source.note(
                f"{count:,} record{' is' if count == 1 else 's are'} in groups that have no bins, "
                f"such as {', '.join(repr(group or '') for group, _ in common)}; "
                "fit again with --parent",
                logging.WARNING,
            )
        self._records_without_bins, self._without_bins = 0, Counter()


def _as_table(messages: Messages, source: Source) -> Table:
    records, lines = [], []
    around = (fields for one, _ in groupby(messages.surroundings) for fields in one.fields())
    for line, value in zip(messages.lines, messages.values, strict=True):
        fields = next(around, {})
        try:
            record = {} if value is None else read_unwrapped(value)
        except BadRecord as error:
            source.bad_record(line, clause_of(error))
            continue
        records.append({**record, **fields} if fields else record)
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
