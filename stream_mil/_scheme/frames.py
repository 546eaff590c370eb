"""Applying bins to a pandas or polars frame."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import locate
from stream_mil._errors import SchemeError
from stream_mil._scheme.binner import Binner, onehot_key
from stream_mil._scheme.encoder import Encoder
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


def transform_frame(binner: Binner, X: Any) -> Any:
    frame = as_frame(X)
    refuse_nested(frame, binner.parents)
    names = list(frame.columns)
    listed = cache(lambda name: frame.get_column(name).to_list())

    def record_at(row: int) -> Mapping[Any, Any]:
        return {name: listed(name)[row] for name in names}

    columns: dict[Hashable, Any] = {}
    for name in names:
        series = frame.get_column(name)
        column = read_column(series) if binner.encoder_for(name, has_numbers=True) else None
        encoder = binner.encoder_for(name, has_numbers=_has_numbers(column)) if column else None
        if column is None or encoder is None:
            columns[name] = series.to_native()
        else:
            columns.update(_encode(encoder, series, column, record_at, names))
    return _assemble(frame, columns)


def _has_numbers(column: Column) -> bool:
    # The first row nearly always settles it.
    return not (np.isnan(column.numbers[:1]).all() and np.isnan(column.numbers).all())


def _encode(
    encoder: Encoder,
    series: nw.Series[Any],
    column: Column,
    record_at: Callable[[int], Mapping[Any, Any]],
    names: list[str],
) -> dict[Hashable, Any]:
    plain = column.text is None and not encoder.missing_values and not encoder.draws
    if plain and encoder.no_bin and type(encoder.outputs[0]) is int:
        return {encoder.name: _whole_outputs(encoder, column.numbers)}
    slots = encoder.slots(column.numbers, record_at)
    if column.text is not None:
        slots[column.text] = encoder.absent
    columns: dict[Hashable, Any] = {}
    if encoder.onehot:
        # Which columns there are depends on the scheme alone, never on the rows.
        gives_no_bin = not encoder.no_bin or (encoder.missing_slot == encoder.no_bin)
        for slot in range(encoder.no_bin + (gives_no_bin and not encoder.draws)):
            key = onehot_key(encoder, slot, encoder.name, names)
            columns[key] = (slots == slot).view(np.int8)
        values: Any = np.full(len(slots), None)
    else:
        values = _outputs(encoder, column.numbers, slots)
    if column.text is not None:
        mixed = np.ma.masked_array(values).tolist()
        pairs = zip(series.to_list(), mixed, column.text, strict=True)
        values = np.fromiter((old if text else new for old, new, text in pairs), dtype=object)
    elif encoder.onehot:
        return columns
    return {encoder.name: values, **columns}


def _whole_outputs(encoder: Encoder, numbers: Floats) -> Any:
    """Codes or indexes in one pass, without going through slots."""
    values = locate(numbers, encoder.cuts, _table(encoder)[: encoder.absent])
    if encoder.missing_slot == encoder.no_bin or values.min(initial=1):
        return values
    return np.ma.masked_array(values, values == 0)


def _outputs(encoder: Encoder, numbers: Floats, slots: Ints) -> Any:
    """An array of outputs, masked where a value stays missing."""
    values = numbers.copy() if encoder.passes_raw else _table(encoder).take(slots)
    absent = slots == encoder.absent
    return np.ma.masked_array(values, absent) if absent.any() else values


def _table(encoder: Encoder) -> NDArray[Any]:
    """Each slot's output."""
    # The filler keeps the array's type; those rows are masked or never occur.
    filler = encoder.outputs[0]
    table = [filler if output is None else output for output in encoder.outputs]
    if isinstance(filler, int) and max(table) < 2**31:
        return np.array(table, dtype=np.int32)  # A third faster to write than int64
    return np.array(table, dtype=object if isinstance(filler, str) else None)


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
