"""A frame or an array, as named columns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from stream_mil._scheme.frames import (
    Column,
    groups_in,
    is_categorical,
    kind_of,
    read_column,
    read_values,
    text_column,
)
from stream_mil._scheme.groups import Groups
from stream_mil._scheme.plan import Record
from stream_mil._scheme.values import as_number

_VALUES_PER_BLOCK = 2**19
_LEAST_ROWS_PER_BLOCK = 2**15  # Each block costs a little for every column.
_VALUES_PER_TILE = 2**14


class Table(ABC):
    """Columns by name. Those of an array are named as scikit-learn names them: x0, x1 and so on."""

    names: Sequence[Hashable]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def column(self, name: Hashable) -> Column | None:
        """The column's numbers, or None if it holds something else."""

    @abstractmethod
    def text_column(self, name: Hashable) -> Column:
        """For a column without numbers: which of its rows hold anything."""

    @abstractmethod
    def cells(self, name: Hashable, rows: Any = slice(None)) -> list[Any]:
        """Some or all of the column, as Python values."""

    @abstractmethod
    def as_it_came(self, name: Hashable) -> Any:
        """The column as a series or an array."""

    @abstractmethod
    def kind(self, name: Hashable) -> str:
        """What a column holds in place of numbers."""

    def is_categorical(self, name: Hashable) -> bool:
        return False

    def blocks(self) -> Iterator[Table]:
        """The rows, in parts that are each `by_columns`."""
        yield self

    def by_columns(self) -> Table:
        """The same table, stored so that its columns are quick to read."""
        return self

    def groups(self, by: Hashable) -> Groups:
        if by not in self._groups:
            self._groups[by] = self._read_groups(by)
        return self._groups[by]

    def record(self, row: int) -> Record:
        return {name: cells[row] for name, cells in self._all_cells.items()}

    @abstractmethod
    def _read_groups(self, by: Hashable) -> Groups: ...

    @cached_property
    def _groups(self) -> dict[Hashable, Groups]:
        return {}

    @cached_property
    def _all_cells(self) -> dict[Hashable, list[Any]]:
        return {name: self.cells(name) for name in self.names}


class FrameTable(Table):
    def __init__(self, frame: nw.DataFrame[Any], names: Sequence[Hashable] | None = None) -> None:
        self.frame = frame
        self.names = list(frame.columns) if names is None else names
        self._own_names = dict(zip(self.names, frame.columns, strict=True))
        self._read: dict[Hashable, Column | None] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: Hashable) -> Column | None:
        if name not in self._read:
            self._read[name] = read_column(self._series(name))
        return self._read[name]

    def text_column(self, name: Hashable) -> Column:
        return text_column(self._series(name))

    def cells(self, name: Hashable, rows: Any = slice(None)) -> list[Any]:
        cells: list[Any] = self._series(name)[rows].to_list()
        return cells

    def as_it_came(self, name: Hashable) -> Any:
        return self._series(name).to_native()

    def kind(self, name: Hashable) -> str:
        return kind_of(self._series(name))

    def is_categorical(self, name: Hashable) -> bool:
        return is_categorical(self._series(name))

    def _read_groups(self, by: Hashable) -> Groups:
        return groups_in(self._series(by))

    def _series(self, name: Hashable) -> nw.Series[Any]:
        return self.frame.get_column(self._own_names[name])


class ArrayTable(Table):
    def __init__(self, array: NDArray[Any], names: Sequence[Hashable] | None = None) -> None:
        self._array = array
        self.names = [f"x{at}" for at in range(array.shape[1])] if names is None else names
        self._places = {name: at for at, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self._array)

    def column(self, name: Hashable) -> Column | None:
        values = self.as_it_came(name)
        if values.dtype == object:
            return read_values(values.tolist())
        if values.dtype.kind not in "iuf":
            return None
        return Column(values if values.dtype in (np.float32, np.float64) else values.astype(float))

    def text_column(self, name: Hashable) -> Column:
        text = [as_number(cell) is None for cell in self.cells(name)]
        return Column(np.full(len(self), np.nan), np.array(text, dtype=bool))

    def cells(self, name: Hashable, rows: Any = slice(None)) -> list[Any]:
        values = self.as_it_came(name)[rows]
        return list(values) if values.dtype == np.float32 else list(values.tolist())

    def as_it_came(self, name: Hashable) -> NDArray[Any]:
        return self._array[:, self._places[name]]

    def kind(self, name: Hashable) -> str:
        return "text" if self._array.dtype.kind in "OSU" else f"{self._array.dtype} values"

    def blocks(self) -> Iterator[Table]:
        size = max(_LEAST_ROWS_PER_BLOCK, _VALUES_PER_BLOCK // len(self.names))
        size = size if self._is_by_rows() else len(self)
        for start in range(0, len(self), size):
            yield ArrayTable(self._array[start : start + size], self.names).by_columns()

    def by_columns(self) -> Table:
        if not self._is_by_rows():
            return self
        copy = np.empty(self._array.shape, self._array.dtype, order="F")
        tile = max(64, _VALUES_PER_TILE // len(self.names))
        for at in range(0, len(self), tile):  # A tile stays in the processor's cache.
            copy[at : at + tile] = self._array[at : at + tile]
        return ArrayTable(copy, self.names)

    def _read_groups(self, by: Hashable) -> Groups:
        is_numeric = self._array.dtype.kind in "iuf"
        return Groups.of_numbers(self.as_it_came(by)) if is_numeric else Groups.of(self.cells(by))

    def _is_by_rows(self) -> bool:
        """If so, reading one column would read all of the array's memory."""
        return self._array.dtype != object and self._array.strides[0] != self._array.itemsize


def frame_of(X: Any) -> nw.DataFrame[Any] | None:
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def table_of(X: Any, names: Sequence[Hashable] | None = None) -> Table:
    """With `names`, the columns go by those, in their order."""
    if (frame := frame_of(X)) is not None:
        return FrameTable(frame, names)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float32 if X.dtype == np.float32 else np.float64), np.nan)
    # numpy would turn the numbers of a list into text, if it has any text.
    array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    if array.ndim != 2:
        cure = f" of shape {array.shape}; for one column use to_frame() or reshape(-1, 1)"
        raise TypeError(
            "X must be a pandas or polars DataFrame, or an array of rows and columns, not "
            f"{type(X).__name__}{cure if array.ndim else ''}."
        )
    return ArrayTable(array, names)
