"""Applying bins to a pandas or polars frame."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import locate
from stream_mil._binning.narrow import widened
from stream_mil._errors import SchemeError, warn
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.groups import Groups
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, FieldPlan, OutputPlan, OutputType
from stream_mil._scheme.values import as_number

_KINDS = (
    (nw.String, "text"),
    (nw.Duration, "durations"),
    (nw.Datetime, "timestamps"),
    (nw.Date, "dates"),
    (nw.Boolean, "booleans"),
    (nw.Categorical, "categories"),
    (nw.Enum, "categories"),
)


@dataclass(frozen=True)
class Column:
    """A column as float64, or as the float32 that it is.

    `text` marks the rows that hold something other than a number.
    """

    numbers: NDArray[Any]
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
        narrow = dtype == nw.Float32
        if series.implementation.is_pandas_like():
            kind = np.float32 if narrow else np.float64
            return Column(series.to_native().to_numpy(dtype=kind, na_value=np.nan))
        return Column((series if narrow else series.cast(nw.Float64)).to_numpy())
    if dtype.is_temporal() or dtype.is_nested() or dtype.is_boolean():
        return None
    # narwhals judges a pandas object column by its first rows, so that one is read in full.
    if dtype == nw.String and str(getattr(series.to_native(), "dtype", "")) != "object":
        return None
    return read_values(series.to_list())


def read_values(values: Sequence[Any]) -> Column | None:
    """The numbers among Python values, or None if there is only something else."""
    kinds = set(map(type, values))
    if str in kinds and kinds <= {str, type(None)}:
        return None
    numbers = [as_number(value) for value in values]
    text = np.array([number is None for number in numbers], dtype=bool)
    floats = np.array(numbers, dtype=np.float64)
    if text.any() and np.isnan(floats).all():
        return None
    if np.float32 in kinds:
        narrow = np.array([type(value) is np.float32 for value in values])
        if np.isnan(floats[~narrow]).all():
            return Column(floats.astype(np.float32), text if text.any() else None)
        floats[narrow] = widened(floats[narrow].astype(np.float32))
    return Column(floats, text if text.any() else None)


def text_column(series: nw.Series[Any]) -> Column:
    """For a column without numbers, in which a null may still be a missing number."""
    return Column(np.full(len(series), np.nan), ~series.is_null().to_numpy().astype(bool))


def is_categorical(series: nw.Series[Any]) -> bool:
    """Whether its numbers, if it has any, are names and not quantities."""
    return series.dtype in (nw.Categorical, nw.Enum)


def kind_of(series: nw.Series[Any]) -> str:
    """What a column holds that is not a number, in words and as its library names the type."""
    kind = next((words for dtype, words in _KINDS if series.dtype == dtype), "other values")
    if series.dtype == nw.Object:
        odd = (type(value).__name__ for value in series.to_list() if as_number(value) is None)
        return f"{next(odd, 'other')} values".replace("str values", "text")
    return f"{kind} ({getattr(series.to_native(), 'dtype', series.dtype)})"


def groups_in(series: nw.Series[Any]) -> Groups:
    """Each row's group. A 32-bit float names it by its own digits, and any null is no group."""
    if series.dtype == nw.Float32 and (column := read_column(series)):
        return Groups.of_numbers(column.numbers)
    values = series.to_list()
    if series.null_count():
        nulls = series.is_null().to_list()
        values = [None if null else value for value, null in zip(values, nulls, strict=True)]
    return Groups.of(values)


def read_groups(frame: nw.DataFrame[Any], by: Any, *, required: bool = True) -> Groups:
    """Unless the column is `required`, a frame without it is of records that have no group."""
    if by in frame.columns:
        return groups_in(frame.get_column(by))
    problem = (
        f"There is no column {by!r:.80} to tell the groups apart; add it, with nulls for "
        "records that have no group."
    )
    if required:
        raise SchemeError(problem)
    warn(problem)
    return Groups((None,), np.zeros(len(frame), np.intp))


def transform_frame(binner: Binner, X: Any, *, groups_required: bool = True) -> Any:
    frame = as_frame(X)
    refuse_nested(frame, binner.parents)
    names = list(frame.columns)
    listed = cache(lambda name: frame.get_column(name).to_list())

    def record_at(row: int) -> Mapping[Any, Any]:
        return {name: listed(name)[row] for name in names}

    known = frozenset(names)
    binner.plan.refuse_added(known)
    groups = cache(lambda by: read_groups(frame, by, required=groups_required))
    columns: dict[Hashable, Any] = {}
    for name in names:
        series = frame.get_column(name)
        column = _column_to_bin(binner, name, series, known)
        field = column and binner.field_for(name, known, has_numbers=_has_numbers(column))
        if column is None or field is None or binner.plan.keeps_source:
            columns[name] = series.to_native()
        if column and field:
            grouped = None if field.by is None else groups(field.by)
            slots = partial(field.slots, record_at=record_at, groups=grouped)
            columns.update(_binned(binner.plan, field, name, series, column, slots, known))
    return assemble(frame, columns)


def _column_to_bin(
    binner: Binner, name: Hashable, series: nw.Series[Any], known: Collection[Hashable]
) -> Column | None:
    field = binner.plan.fields.get(name)
    if field and not field.is_text:
        # Under `by` a batch may hold just the groups in which the field is text.
        return read_column(series) or (None if field.by is None else text_column(series))
    if is_categorical(series) or not binner.field_for(name, known, has_numbers=True):
        return None
    column = read_column(series)
    return None if field and column and not _has_numbers(column) else column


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
    outputs, table = plan.columns(field, name, taken), output_table(field, plan.type)
    plain = column.text is None and not field.missing_values and not field.bins.draws
    if plain and field.bins.feature.codes and plan.type == "int" and not plan.onehot:
        return {outputs[0].name: _whole_outputs(field, column.numbers, table)}
    slots = slots_of(column.numbers)
    if column.text is not None:
        slots[column.text] = UNTOUCHED
    untouched = slots == UNTOUCHED
    values, absent = table.take(slots), (slots == MISSING) | untouched
    if field.passes_numbers:
        values = np.where(slots == AS_NUMBER, column.numbers.astype(np.float64), values)
    if plan.onehot:
        values[absent] = -1
        columns = {output.name: (values == output.code).view(np.int8) for output in outputs}
    else:
        columns = {outputs[0].name: np.ma.masked_array(values, absent) if absent.any() else values}
    # A null that passes through is a null among the bins, which then keep their type.
    if plan.keeps_source or not untouched.any() or series.is_null().to_numpy()[untouched].all():
        return columns
    news = columns.pop(name).tolist() if name in columns else [None] * len(slots)
    cells = zip(series.to_list(), news, untouched, strict=True)
    mixed = np.fromiter((old if stays else new for old, new, stays in cells), dtype=object)
    return {name: mixed, **columns}


def _whole_outputs(field: FieldPlan, numbers: Floats, table: NDArray[Any]) -> Any:
    """Codes or indexes in one pass, without going through slots."""
    bins = field.bins
    cuts = bins.narrow_cuts if numbers.dtype == np.float32 else bins.cuts
    names = table[[*bins.slots, bins.missing_slot]]
    values = locate(numbers.astype(np.float64, copy=False), cuts, names)
    if bins.missing_slot != MISSING or values.min(initial=1):
        return values
    return np.ma.masked_array(values, values == 0)


def output_table(field: FieldPlan, kind: OutputType) -> NDArray[Any]:
    """Each slot's output, with a filler of the right type where there is none."""
    if kind == "str":
        return np.array(field.outputs, dtype=object)
    table = [output or 0 for output in field.outputs]
    if kind == "float":
        return np.array(table, dtype=np.float64)
    return np.array(table, dtype=np.int32 if max(table) < 2**31 else np.int64)  # A third faster


def assemble(frame: nw.DataFrame[Any], columns: dict[Hashable, Any]) -> Any:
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
