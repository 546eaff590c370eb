"""The latest records, in bounded memory."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Hashable, Mapping
from typing import Any

from stream_mil._refit.batch import Batch

_ROWS_PER_BATCH = 2048


class Window:
    """Keeps the last `capacity` records. Rows wait as dicts until turning them to columns pays."""

    def __init__(self, capacity: int, fields: Collection[Hashable] | None) -> None:
        self._fields = fields
        self._rows: list[dict[Any, Any]] = []
        self._labels: list[Any] = []
        self._batches: deque[Batch] = deque()
        self._size = 0
        self.resize(capacity)

    def resize(self, capacity: int) -> None:
        self._capacity = capacity
        self._most_rows = min(capacity, _ROWS_PER_BATCH)
        self._forget_the_oldest()

    def add_one(self, x: Mapping[Any, Any], y: Any) -> None:
        self._rows.append({**x})
        self._labels.append(y.copy() if type(y) is dict else y)
        if len(self._rows) >= self._most_rows:
            self._pack_rows()

    def add_many(self, batch: Batch, start: int, stop: int) -> None:
        self._pack_rows()
        self._append(batch.rows(max(start, stop - self._capacity), stop))

    def batches(self) -> list[Batch]:
        self._pack_rows()
        return list(self._batches)

    def _pack_rows(self) -> None:
        rows, labels = self._rows, self._labels
        if rows:
            self._rows, self._labels = [], []
            self._append(Batch.of(rows, labels, self._fields))

    def _append(self, batch: Batch) -> None:
        self._batches.append(batch)
        self._size += len(batch)
        self._forget_the_oldest()

    def _forget_the_oldest(self) -> None:
        while (extra := self._size - self._capacity) > 0:
            oldest = self._batches.popleft()
            self._size -= min(extra, len(oldest))
            if extra < len(oldest):
                self._batches.appendleft(oldest.rows(extra, len(oldest)))
