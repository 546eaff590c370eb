"""A pandas or polars frame as a batch to learn from."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._errors import FitError
from stream_mil._refit.batch import NO_LABEL, Batch, Labels
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.frames import as_frame, read_column, read_groups, refuse_nested
from stream_mil._settings import MAX_CLASSES


def batch_of_frame(X: Any, y: Any, choice: FieldChoice, by: Hashable = None) -> Batch:
    frame = as_frame(X)
    labels = Labels((), np.full(len(frame), NO_LABEL)) if y is None else _labels(y)
    if len(labels.positions) != len(frame):
        raise FitError(
            f"X has {len(frame):,} rows and y has {len(labels.positions):,}; give a label per row."
        )
    refuse_nested(frame, choice.parents)
    known = frozenset(frame.columns)
    columns: dict[Hashable, Floats] = {}
    text: set[Hashable] = set()
    text_rows: dict[Hashable, Any] = {}
    for name in frame.columns:
        if choice.takes(name, known):
            if column := read_column(frame.get_column(name)):
                columns[name] = column.numbers
            if column is None or column.text is not None:
                text.add(name)
            if by is not None and column and column.text is not None:
                text_rows[name] = column.text
    groups = None if by is None else read_groups(frame, by)
    return Batch(columns, labels, frozenset(text), groups, text_rows)


def _labels(y: Any) -> Labels:
    y = nw.from_native(y, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(y, nw.DataFrame):
        return Labels.of(y.rows(named=True))
    if isinstance(y, nw.Series):
        y = y.to_numpy() if y.dtype.is_integer() and not y.null_count() else y.to_list()
    if isinstance(y, str) or not isinstance(y, Iterable):
        raise TypeError(f"y must hold a label per row, and cannot be {y!r:.80}.")
    if not isinstance(y, np.ndarray):
        return Labels.of(list(y))
    if y.dtype.kind in "iu" and y.ndim == 1 and len(y) and 0 <= y.min() <= y.max() < MAX_CLASSES:
        # Small whole numbers are their own positions, which saves a pass in Python.
        return Labels(tuple(map(str, range(int(y.max()) + 1))), y.astype(np.intp))
    return Labels.of(y.tolist())
