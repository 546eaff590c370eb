"""A pandas or polars frame as a batch to learn from."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._errors import FitError, warn
from stream_mil._refit.batch import NO_LABEL, Batch, Labels, refuse_too_many
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.frames import (
    as_frame,
    is_categorical,
    kind_of,
    read_column,
    read_groups,
    refuse_nested,
    text_column,
)
from stream_mil._settings import MAX_CLASSES

_EXAMPLES = 1000


def batch_of_frame(
    X: Any, y: Any, choice: FieldChoice, by: Hashable = None, named: Container[Hashable] = ()
) -> Batch:
    """A categorical column is taken for numbers only if it is among the `named` ones."""
    frame = as_frame(X)
    labels = labels_for(X, y, len(frame))
    refuse_nested(frame, choice.parents)
    known = frozenset(frame.columns)
    chosen = [name for name in frame.columns if choice.takes(name, known)]
    refuse_too_many(chosen)
    columns: dict[Hashable, Floats] = {}
    kinds: dict[Hashable, str] = {}
    text_rows: dict[Hashable, Any] = {}
    for name in chosen:
        series = frame.get_column(name)
        column = None if is_categorical(series) and name not in named else read_column(series)
        if column:
            columns[name] = column.numbers
        if column is None or column.text is not None:
            kinds[name] = kind_of(series)
        if by is not None and name in kinds:
            text_rows[name] = (column or text_column(series)).text
    groups = None if by is None else read_groups(frame, by, required=False)
    return Batch(columns, labels, frozenset(kinds), groups, text_rows, kinds)


def examples_of(X: Any) -> list[Mapping[Any, Any]]:
    """Some rows from all over a frame, as records."""
    frame = as_frame(X)
    some = frame[example_rows(len(frame))]
    columns = [some.get_column(name).to_list() for name in some.columns]
    return [dict(zip(some.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def example_rows(rows: int) -> list[int]:
    """At random, as kinds of record often take turns."""
    return sorted(np.random.default_rng(0).choice(rows, min(rows, _EXAMPLES), False).tolist())


def labels_for(X: Any, y: Any, rows: int) -> Labels:
    labels = Labels((), np.full(rows, NO_LABEL)) if y is None else _labels(y)
    if len(labels.positions) != rows:
        raise FitError(
            f"X has {rows:,} rows and y has {len(labels.positions):,}; give a label per row."
        )
    indexes = [getattr(one, "index", None) for one in (X, y)]  # That of a list is a method.
    if all(hasattr(index, "equals") for index in indexes) and not X.index.equals(y.index):
        warn(
            "The indexes of X and y differ, and rows are paired with labels by position. To pair "
            "them by index, pass y.loc[X.index]; if position is right, pass y.to_numpy()."
        )
    return labels


def _labels(y: Any) -> Labels:
    y = nw.from_native(y, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(y, nw.DataFrame):
        if len(y.columns) != 1:
            return Labels.of(y.rows(named=True))
        y = y.get_column(y.columns[0])
    if isinstance(y, nw.Series):
        plain = y.dtype.is_integer() or y.dtype.is_float() or y.dtype.is_boolean()
        y = y.to_numpy() if plain and not y.null_count() else y.to_list()
    if isinstance(y, np.ma.MaskedArray):
        y = np.where(np.ma.getmaskarray(y), np.array(None), y.data)
    if hasattr(y, "__array__"):
        return _labels_of_array(np.asarray(y))
    if isinstance(y, str) or not isinstance(y, Iterable):
        raise TypeError(f"y must hold a label per row, and cannot be {y!r:.80}.")
    return Labels.of(list(y))


def _labels_of_array(y: np.ndarray[Any, Any]) -> Labels:
    y = y[:, 0] if y.shape[1:] == (1,) else y
    if not y.ndim:
        raise TypeError(f"y must hold a label per row, and cannot be {y!r:.80}.")
    if y.ndim > 1 or not len(y) or y.dtype.kind not in "biuf":
        return Labels.of(y.tolist())
    # Booleans and small whole numbers are their own positions, which saves a pass.
    if y.dtype.kind == "b":
        return Labels(("false", "true"), y.astype(np.intp))
    if y.dtype.kind != "f" and 0 <= y.min() <= y.max() < MAX_CLASSES:
        return Labels(tuple(map(str, range(int(y.max()) + 1))), y.astype(np.intp))
    return Labels.of_numbers(y)
