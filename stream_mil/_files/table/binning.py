"""A table with its columns binned, as an output plan says."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Ints
from stream_mil._binning.narrow import widened
from stream_mil._files.columns.column import Binned, Column, PartlyBinned, Values
from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Replaced, Table
from stream_mil._files.table.numbers import Marks, numbers_in
from stream_mil._files.table.tags import groups_of
from stream_mil._scheme.groups import Group, Groups
from stream_mil._scheme.plan import AS_NUMBER, NO_BIN, UNTOUCHED, FieldPlan, Output, OutputPlan


class TableBinner:
    """Bins tables. `without_bins` counts, by group, the records whose group has no bins."""

    def __init__(self, plan: OutputPlan) -> None:
        self._plan = plan
        self.fields = {str(path): field for path, field in plan.fields.items()}
        self.without_bins: Counter[Group] = Counter()
        # The fields that some group does not bin
        self._passing = {
            name
            for name, field in self.fields.items()
            if any(UNTOUCHED in bins.slots for bins in field.groups.values())
        }
        self._categories = {name: _categories(field) for name, field in self.fields.items()}

    def binned(
        self, table: Table, column_of: Mapping[str, str], numerals: Numerals, source: Source
    ) -> Table:
        """`column_of` has the table's name for each path of the plan. Raises `NameClash`."""
        plan = self._plan
        plan.refuse_added(table.columns)
        path_of = {column: path for path, column in column_of.items() if path in self.fields}
        read = numbers_in(table, path_of, numerals)
        groups = self._groups(table, column_of)
        allowed = {name: self._takes_text(path_of[name], groups) for name in read.text if groups}
        read = read.without_text(source, allowed)
        if len(read.table) < len(table):
            table, groups = read.table, self._groups(read.table, column_of)
        contents: dict[str, Sequence[Any]] = {}

        def record_at(row: int) -> dict[str, Any]:
            if not contents:
                for name, column in table.columns.items():
                    is_read = name in read.numbers and name not in read.text
                    cells = read.numbers[name].tolist() if is_read else column.values()
                    contents[path_of.get(name, name)] = cells
            return {name: cells[row] for name, cells in contents.items()}

        columns: dict[str, Column] = {}
        replaced: dict[str, Replaced] = {}
        waiting = np.zeros(len(table), bool)
        for name, column in table.columns.items():
            if name not in path_of:
                columns[name] = column
                continue
            field, numbers = self.fields[path_of[name]], read.numbers[name]
            own_groups = groups.get(str(field.by))
            slots = field.slots(numbers, record_at, own_groups)
            if own_groups:
                slots[read.text.get(name, [])] = UNTOUCHED
                has_no_bin = (slots == NO_BIN) | (slots == AS_NUMBER)
                waiting |= has_no_bin & ~np.isnan(numbers) & _takes_text(field, own_groups)
            passes = path_of[name] in self._passing
            new = {name: column} if plan.keeps_source else {}
            if passes and plan.onehot and not new:
                new[name] = _partly(Values([None] * len(table)), column, slots)
            for output in plan.columns(field, name, table.columns):
                new[str(output.name)] = self._column(output, field, slots, numbers)
            if own_groups and not (plan.keeps_source or plan.onehot) and UNTOUCHED in slots:
                new[name] = _partly(new[name], column, slots)
            columns |= new
            replaced[name] = Replaced(
                tuple(new), plan.type, plan.keeps_source, bool(groups), passes
            )
        if waiting.any():
            first = next(iter(groups.values()))
            self.without_bins.update(first.names[at] for at in first.positions[waiting].tolist())
        # Added columns move the others, so only a header can tell them apart.
        has_header = table.has_header or plan.onehot or plan.keeps_source
        return replace(table, columns=columns, has_header=has_header, replaced=replaced)

    def _groups(self, table: Table, column_of: Mapping[str, str]) -> dict[str, Groups]:
        """By the path that holds them. An absent one is the group of records without it."""
        absent = Values([None] * len(table))
        return {
            path: groups_of(table.columns[column_of[path]] if path in column_of else absent)
            for path in map(str, self._plan.by)
        }

    def _takes_text(self, path: str, groups: Mapping[str, Groups]) -> Marks:
        field, plan = self.fields[path], self._plan
        # One-hot columns replace their source, unless the scheme says that some group keeps it.
        has_place = not plan.onehot or plan.keeps_source or path in self._passing
        return _takes_text(field, groups[str(field.by)]) & has_place

    def _column(self, output: Output, field: FieldPlan, slots: Ints, numbers: Any) -> Column:
        if output.code is not None:
            is_hot = np.array([code == output.code for code in field.outputs], np.intp)
            return Binned((0, 1), is_hot[slots], (0, 1))
        bins = Binned(field.outputs, slots, self._categories[str(field.path)])
        if not (field.passes_numbers and AS_NUMBER in slots):
            return bins
        kept = (widened(numbers) if numbers.dtype == np.float32 else numbers).tolist()
        cells = zip(bins.values(), kept, (slots == AS_NUMBER).tolist(), strict=True)
        return Values([x if stays and math.isfinite(x) else bin for bin, x, stays in cells])


def _takes_text(field: FieldPlan, groups: Groups) -> Marks:
    marks: Marks = np.array([*map(field.takes_text, groups.names)], bool)[groups.positions]
    return marks


def _categories(field: FieldPlan) -> list[Any]:
    slots = [slot for bins in (*field.groups.values(), field.bins) for slot in bins.slots]
    outputs = dict.fromkeys(field.outputs[slot] for slot in (*slots, NO_BIN))
    return [output for output in outputs if output is not None]


def _partly(bins: Column, source: Column, slots: Ints) -> PartlyBinned:
    passing = (slots == UNTOUCHED).tolist()
    cells = zip(bins.values(), source.values(), passing, strict=True)
    return PartlyBinned([old if stays else new for new, old, stays in cells], passing=passing)
