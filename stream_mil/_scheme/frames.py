"""Applying bins to a pandas or polars frame."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import locate
from stream_mil._errors import SchemeError
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.groups import (
    Groups,
)
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, FieldPlan, OutputPlan, OutputType
from stream_mil._scheme.values import as_number


@dataclass(frozen=True)
class Column:
    """A column as float64. `text` marks the rows that hold something other than a number."""

    numbers: Floats
    text: NDArray[np.bool_] | None = None


def as_frame(X: Any) -> nw.DataFrame[Any]:
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(f"A batch must be a pandas or polars DataFrame, not {type(X).__name__}.")
    return frame


def refuse_nested(frame: nw.DataFrame[Any], parents: Collection[str]) -> None:
    """Dotted paths do not reach into a column, and its numbers must not slip through raw."""
    for name in filter(parents.__contains__, frame.columns):
        series = frame.get_column(name)
        objects = series.to_list() if series.dtype == nw.Object else ()
        if series.dtype == nw.Struct or any(isinstance(value, dict) for value in objects):
            raise SchemeError(
                f"The column {name!r} is nested; flatten it into columns named by dotted paths."
            )


def read_column(series: nw.Series[Any]) -> Column | None:
    """The numbers of a column, or None if it is a column of something else."""
    dtype = series.dtype
    if dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        if series.implementation.is_pandas_like():
            return Column(series.to_native().to_numpy(dtype=np.float64, na_value=np.nan))
        return Column(series.cast(nw.Float64).to_numpy())
    if dtype.is_temporal() or dtype.is_nested() or dtype.is_boolean():
        return None
    # narwhals judges a pandas object column by its first rows, so that one is read in full.
    if dtype == nw.String and str(getattr(series.to_native(), "dtype", "")) != "object":
        return None
    values = series.to_list()
    kinds = set(map(type, values))
    if str in kinds and kinds <= {str, type(None)}:
        return None
    numbers = [as_number(value) for value in values]
    text = np.array([number is None for number in numbers], dtype=bool)
    column = Column(np.array(numbers, dtype=np.float64), text if text.any() else None)
    return None if text.any() and np.isnan(column.numbers).all() else column


def read_groups(frame: nw.DataFrame[Any], by: Any) -> Groups:
    if by not in frame.columns:
        raise SchemeError(
            f"There is no column {by!r:.80} to tell the groups apart; add it, with nulls for "
            "records that have no group."
        )
    return Groups.of(frame.get_column(by).to_list())


def transform_frame(binner: Binner, X: Any) -> Any:
    frame = as_frame(X)
    refuse_nested(frame, binner.parents)
    names = list(frame.columns)
    listed = cache(lambda name: frame.get_column(name).to_list())

    def record_at(row: int) -> Mapping[Any, Any]:
        return {name: listed(name)[row] for name in names}

    known = frozenset(names)
    binner.plan.refuse_added(known)
    groups = cache(lambda by: read_groups(frame, by))
    columns: dict[Hashable, Any] = {}
    for name in names:
        series = frame.get_column(name)
        column = read_column(series) if binner.field_for(name, known, has_numbers=True) else None
        field = column and binner.field_for(name, known, has_numbers=_has_numbers(column))
        if column is None or field is None or binner.plan.keeps_source:
            columns[name] = series.to_native()
        if column and field:
            grouped = None if field.by is None else groups(field.by)
            slots = partial(field.slots, record_at=record_at, groups=grouped)
            columns.update(_binned(binner.plan, field, name, series, column, slots, known))
    return _assemble(frame, columns)


def _has_numbers(column: Column) -> bool:
    # The first row nearly always settles it.
    return not (np.isnan(column.numbers[:1]).all() and np.isnan(column.numbers).all())


def _binned(
    plan: OutputPlan,
    field: FieldPlan,
    name: Hashable,
    series: nw.Series[Any],
    column: Column,
    slots_of: Callable[[Floats], Ints],
    taken: Collection[Hashable],
) -> dict[Hashable, Any]:
    """The output columns of one field. A cell that holds no number stays in the field's column."""
    outputs, table = plan.columns(field, name, taken), _table(field, plan.type)
    plain = column.text is None and not field.missing_values and not field.bins.draws
    if plain and field.bins.feature.codes and plan.type == "int" and not plan.onehot:
        return {outputs[0].name: _whole_outputs(field, column.numbers, table)}
    slots = slots_of(column.numbers)
    if column.text is not None:
        slots[column.text] = UNTOUCHED
    untouched = slots == UNTOUCHED
    values, absent = table.take(slots), (slots == MISSING) | untouched
    if field.passes_numbers:
        values = np.where(slots == AS_NUMBER, column.numbers, values)
    if plan.onehot:
        values[absent] = -1
        columns = {output.name: (values == output.code).view(np.int8) for output in outputs}
    else:
        columns = {outputs[0].name: np.ma.masked_array(values, absent) if absent.any() else values}
    if plan.keeps_source or not untouched.any():
        return columns
    news = columns.pop(name).tolist() if name in columns else [None] * len(slots)
    cells = zip(series.to_list(), news, untouched, strict=True)
    mixed = np.fromiter((old if stays else new for old, new, stays in cells), dtype=object)
    return {name: mixed, **columns}


def _whole_outputs(field: FieldPlan, numbers: Floats, table: NDArray[Any]) -> Any:
    """Codes or indexes in one pass, without going through slots."""
    bins = field.bins
    values = locate(numbers, bins.cuts, table[[*bins.slots, bins.missing_slot]])
    if bins.missing_slot != MISSING or values.min(initial=1):
        return values
    return np.ma.masked_array(values, values == 0)


def _table(field: FieldPlan, kind: OutputType) -> NDArray[Any]:
    """Each slot's output, with a filler of the right type where there is none."""
    if kind == "str":
        return np.array(field.outputs, dtype=object)
    table = [output or 0 for output in field.outputs]
    if kind == "float":
        return np.array(table, dtype=np.float64)
    return np.array(table, dtype=np.int32 if max(table) < 2**31 else np.int64)  # A third faster


def _assemble(frame: nw.DataFrame[Any], columns: dict[Hashable, Any]) -> Any:
    backend: Any = frame.implementation
    if backend.is_pandas_like():
        pandas = nw.get_native_namespace(frame)
        filled = {name: _for_pandas(pandas, values) for name, values in columns.items()}
        return pandas.DataFrame(filled, index=frame.to_native().index, copy=False)
    series = {
        str(name): _new_series(str(name), values, backend) for name, values in columns.items()
    }
    if backend.is_polars():  # narwhals would turn a column of objects into their addresses.
        return backend.to_native_namespace().DataFrame([one.to_native() for one in series.values()])
    return nw.from_dict(series, backend=backend).to_native()


def _for_pandas(pandas: Any, values: Any) -> Any:
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind == "i":
        return pandas.arrays.IntegerArray(values.data, values.mask)
    null: Any = np.nan if values.dtype.kind == "f" else None
    return np.where(values.mask, null, values.data)


def _new_series(name: str, values: Any, backend: Any) -> nw.Series[Any]:
    if not isinstance(values, np.ndarray):
        kept: nw.Series[Any] = nw.from_native(values, series_only=True)
        return kept
    if values.dtype == object:
        items = values.tolist()
        if all(item is None or isinstance(item, str) for item in items):
            return nw.new_series(name, items, nw.String, backend=backend)
        polars = backend.to_native_namespace()  # No other library here mixes text and numbers.
        return _new_series(name, polars.Series(name, items, dtype=polars.Object), backend)
    series = nw.new_series(name, np.ma.getdata(values), backend=backend)
    if isinstance(values, np.ma.MaskedArray):
        nulls = np.flatnonzero(values.mask).tolist()
        empty = nw.new_series(name, [None] * len(nulls), series.dtype, backend=backend)
        series = series.scatter(nulls, empty)
    return series
