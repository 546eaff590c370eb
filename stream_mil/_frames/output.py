"""A table's bins in the forms that estimators take: an array, a sparse matrix or a frame.

The columns follow from the scheme and the input's names alone, never from the rows.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Ints
from stream_mil._errors import SchemeError
from stream_mil._frames.table import FrameTable, Table
from stream_mil._scheme.frames import Column, output_table, read_column
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, FieldPlan, OutputPlan
from stream_mil._scheme.values import is_missing


class _Part(NamedTuple):
    """What one column gives: itself or, with a `field`, its bins."""

    source: Hashable
    field: FieldPlan | None


class Layout:
    """The output for an input that has these columns. Each stays in its place."""

    def __init__(self, plan: OutputPlan, names: Sequence[Hashable]) -> None:
        self._plan, self._names = plan, names
        plan.refuse_added(names)
        self._parts: list[_Part] = []
        for name in names:
            if (field := plan.fields.get(name)) is None or plan.keeps_source:
                self._parts.append(_Part(name, None))
            if field:
                self._parts.append(_Part(name, field))

    def names_out(self, names_in: Sequence[str]) -> list[str]:
        """The output's names, where the input's columns are known by `names_in`."""
        name_of, taken = dict(zip(self._names, names_in, strict=True)), frozenset(names_in)
        names: list[str] = []
        for source, field in self._parts:
            outputs = self._plan.columns(field, name_of[source], taken) if field else ()
            names += [str(output.name) for output in outputs] if field else [name_of[source]]
        return names

    def array(self, table: Table) -> NDArray[Any]:
        """Of integers if no column needs floats, and of objects if any has text."""
        out: NDArray[Any] | None = None
        start = 0
        for block in table.blocks():
            columns = [_as_array(column) for column in self._columns(block)]
            dtype = np.result_type(*{column.dtype for column in columns})
            if out is None:
                out = np.empty((len(table), len(columns)), dtype, order="F")
            out = out.astype(np.result_type(out.dtype, dtype), copy=False)
            for at, column in enumerate(columns):
                out[start : start + len(block), at] = column
            start += len(block)
        assert out is not None
        return out

    def is_numeric(self, table: Table) -> bool:
        """Whether a sparse matrix can hold the columns that pass through."""
        passing = (table.as_it_came(source) for source, field in self._parts if field is None)
        return all(_as_array(column).dtype != object for column in passing)

    def sparse_parts(self, table: Table) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], int]:
        """Under "onehot": the data, indices and row starts of a CSR matrix, and its width."""
        widths = [len(field.codes) if field else 1 for _, field in self._parts]
        firsts = np.cumsum([0, *widths]).tolist()
        index = np.int32 if max(len(table) * len(widths), firsts[-1]) < 2**31 else np.int64
        places = np.empty((len(table), len(widths)), index)
        data = np.ones(places.shape)
        start = 0
        for block in table.blocks():
            rows = slice(start, start + len(block))
            found = np.empty((len(block), len(widths)), index, order="F")
            for at, (source, field) in enumerate(self._parts):
                if field:
                    place = {code: firsts[at] + nth for nth, code in enumerate(field.codes)}
                    by_slot = np.array([place.get(code, -1) for code in field.outputs], index)
                    found[:, at] = by_slot.take(_slots(block, field)[0])
                else:
                    values = data[rows, at] = _as_array(block.as_it_came(source))
                    found[:, at] = np.where(values == 0, -1, firsts[at])
            places[rows] = found
            start = rows.stop
        if places.min(initial=0) >= 0:
            starts = np.arange(len(table) + 1, dtype=index) * len(widths)
            return data.ravel(), places.ravel(), starts, firsts[-1]
        held = places >= 0
        starts = np.concatenate([[0], held.sum(axis=1).cumsum()]).astype(index)
        return data[held], places[held], starts, firsts[-1]

    def frame(self, table: Table, library: str, names_in: Sequence[str]) -> Any:
        """Labels are ordered categories, and a column that passes through keeps its type."""
        module = import_module(library)
        own = isinstance(table, FrameTable) and str(table.frame.implementation) == library
        columns = [
            column if own or isinstance(column, np.ndarray) else _as_array(column)
            for column in self._columns(table)
        ]
        binned = [field for _, field in self._parts]
        if self._plan.type == "str":
            columns = [
                _ordered(module, column, field) if field else column
                for column, field in zip(columns, binned, strict=True)
            ]
        named = dict(zip(self.names_out(names_in), columns, strict=True))
        if library == "polars":
            return module.DataFrame([_polars_series(module, *pair) for pair in named.items()])
        index = table.frame.to_native().index if own and isinstance(table, FrameTable) else None
        return module.DataFrame(named, index=index, copy=False)

    def _columns(self, table: Table) -> Iterator[Any]:
        plan = self._plan
        for source, field in self._parts:
            if field is None:
                yield table.as_it_came(source)
                continue
            slots, column = _slots(table, field)
            outputs = output_table(field, plan.type)
            if plan.onehot:
                outputs[[MISSING, UNTOUCHED]] = -1
                codes = outputs.take(slots)
                yield from ((codes == code).view(np.int8) for code in field.codes)
                continue
            if plan.nullable and plan.type != "str":
                outputs = outputs.astype(np.float64)
                outputs[[MISSING, UNTOUCHED]] = np.nan
            values = outputs.take(slots)
            if field.passes_numbers:
                values = np.where(slots == AS_NUMBER, column.numbers, values)
            if field.by is not None and not plan.keeps_source and (slots == UNTOUCHED).any():
                values = _with_untouched(values, slots == UNTOUCHED, table, source, column)
            yield values


def _with_untouched(
    values: NDArray[Any], untouched: NDArray[np.bool_], table: Table, name: Hashable, column: Column
) -> NDArray[Any]:
    """The bins, and the cells of the groups that pass through. Only text makes them objects."""
    if values.dtype != object and (column.text is None or not column.text.any()):
        return np.where(untouched, column.numbers, values)
    rows = np.flatnonzero(untouched).tolist()
    values = values.astype(object)
    values[rows] = np.fromiter(table.cells(name, rows), object)
    return values


def _slots(table: Table, field: FieldPlan) -> tuple[Ints, Column]:
    """Text is refused where the scheme expects a number, as no estimator would know it for one."""
    column = table.column(field.path) or table.text_column(field.path)
    grouped = None if field.by is None else table.groups(field.by)
    slots = field.slots(column.numbers, table.record, grouped)
    if column.text is not None:
        stray = column.text
        if grouped:
            stray = stray & ~np.array([*map(field.takes_text, grouped.names)])[grouped.positions]
        if stray.any():
            (cell,) = table.cells(field.path, [int(stray.argmax())])
            raise SchemeError(
                f"The column {field.path!r:.80} is binned, and holds {cell!r:.80}, which is not a "
                "number; convert the column to numbers, with NaN where one is missing."
            )
        slots[column.text] = UNTOUCHED
    return slots, column


def _as_array(column: Any) -> NDArray[Any]:
    """Numbers, with NaN for those that are missing, or else objects."""
    if not isinstance(column, np.ndarray):
        series = nw.from_native(column, series_only=True)
        if (series.dtype.is_integer() or series.dtype.is_boolean()) and not series.null_count():
            column = series.to_numpy()
        elif series.dtype.is_boolean():
            column = series.cast(nw.Float64).to_numpy()
        elif (read := read_column(series)) and read.text is None:
            column = read.numbers
        else:
            column = np.fromiter(series.to_list(), object, len(series))
    array = np.asarray(column)
    return array if array.dtype.kind in "biuf" else array.astype(object, copy=False)


def _ordered(module: Any, labels: NDArray[Any], field: FieldPlan) -> Any:
    """With "no bin" first if a value can get it, and then the bins from left to right."""
    slots = {s for bins in (field.bins, *field.groups.values()) for s in bins.slots}
    slots |= set() if field.bins.draws else {field.bins.missing_slot}
    in_order = sorted(slots, key=lambda slot: field.intervals[slot] or ())
    categories = list(dict.fromkeys(filter(None, (field.outputs[slot] for slot in in_order))))
    # Under `by`, what passes through in some groups comes after the bins.
    cells = [None if is_missing(cell) else str(cell) for cell in labels.tolist()]
    categories += sorted(set(filter(None, cells)).difference(categories))
    if module.__name__ == "polars":
        return module.Series(cells, dtype=module.Enum(categories))
    return module.Categorical(cells, categories, ordered=True)


def _polars_series(polars: Any, name: str, column: Any) -> Any:
    if isinstance(column, np.ndarray) and column.dtype == object:
        return polars.Series(name, column.tolist(), strict=False)
    return polars.Series(name, column, nan_to_null=True)
