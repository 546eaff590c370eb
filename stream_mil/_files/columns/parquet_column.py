"""A column that keeps its Arrow type on the way from one Parquet file to another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_mil._files.columns.column import Column, Kind
from stream_mil._files.input.extensions import from_extra


@dataclass(frozen=True)
class ParquetColumn(Column):
    """An Arrow array, which a Parquet output gets back with its own type."""

    array: Any

    @property
    def is_typed(self) -> bool:
        return True

    @property
    def is_narrow(self) -> bool:
        return bool(from_extra("pyarrow").types.is_float32(self.array.type))

    @property
    def is_numeric(self) -> bool:
        types = from_extra("pyarrow").types
        return bool(types.is_integer(self.array.type) or types.is_floating(self.array.type))

    def numbers(self) -> Any:
        dtype = np.float32 if self.is_narrow else np.float64
        return np.asarray(self.array.to_numpy(zero_copy_only=False), dtype=dtype)

    def values(self) -> Sequence[Any]:
        # Python's own types cannot hold nanoseconds, or every year.
        is_time = from_extra("pyarrow").types.is_temporal(self.array.type)
        values: list[Any] = (self.array.cast("string") if is_time else self.array).to_pylist()
        return values

    def kinds(self) -> set[Kind]:
        types, ours = from_extra("pyarrow").types, self.array.type
        if types.is_floating(ours):
            return {"float"}
        if types.is_nested(ours) or types.is_temporal(ours):
            return {"text"}
        if self.is_numeric and not (np.abs(self.numbers()) >= 1e15).any():
            return {"int"}
        return super().kinds()

    def take(self, rows: Sequence[int]) -> ParquetColumn:
        return ParquetColumn(self.array.take(np.array(rows, dtype=np.intp)))
