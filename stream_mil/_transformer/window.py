"""The latest records, in bounded memory."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Hashable, Mapping
from itertools import islice
from typing import Any

from stream_mil._refit.batch import Batch, refuse_too_many
from stream_mil._scheme.binner import path_prefixes
from stream_mil._scheme.values import leaves

_ROWS_PER_BATCH = 2048


class Window:
    """Keeps the last `capacity` records. Rows wait in lists until turning them to columns pays."""

    def __init__(self, capacity: int, fields: Collection[Hashable] | None) -> None:
        self._fields = fields and dict.fromkeys(fields)
        self._parents = frozenset(path_prefixes(fields or ()))
        # The waiting rows, end to end, which is cheaper than a copy of each dict
        self._keys: list[Hashable] = []
        self._values: list[Any] = []
        self._lengths: list[int] = []
        self._labels: list[Any] = []
        self._batches: deque[Batch] = deque()
        self._size = 0
        self.resize(capacity)

    def resize(self, capacity: int) -> None:
        self.capacity = capacity
        self._most_rows = min(capacity, _ROWS_PER_BATCH)
        self._trim()

    def add_one(self, x: Mapping[Any, Any], y: Any) -> None:
        if self._parents and not self._parents.isdisjoint(x):
            x = dict(leaves(x))
        self._values.extend(x.values())
        self._keys.extend(x)
        self._lengths.append(len(x))
        self._labels.append(y.copy() if type(y) is dict else y)
        if len(self._labels) >= self._most_rows:
            self._pack_rows()

    def add_many(self, batch: Batch, start: int, stop: int) -> None:
        self._pack_rows()
        self._append(batch.rows(max(start, stop - self.capacity), stop))

    def batches(self) -> list[Batch]:
        self._pack_rows()
        self._trim()
        return list(self._batches)

    def _pack_rows(self) -> None:
        keys, values, lengths, labels = self._keys, self._values, self._lengths, self._labels
        if not labels:
            return
        self._keys, self._values, self._lengths, self._labels = [], [], [], []
        names = keys[: lengths[0]]
        if len(keys) == len(names) * len(labels) and keys == names * len(labels):
            refuse_too_many(self._fields or names)
            lists = (
                (name, values[at :: len(names)])
                for at, name in enumerate(names)
                if not self._fields or name in self._fields
            )
            self._append(Batch.of_lists(lists, labels))
        else:
            pairs = zip(keys, values, strict=True)
            rows = [dict(islice(pairs, length)) for length in lengths]
            self._append(Batch.of(rows, labels, self._fields))

    def _append(self, batch: Batch) -> None:
        self._batches.append(batch)
        self._size += len(batch)
        self._drop_whole_batches()

    def _drop_whole_batches(self) -> None:
        while self._batches and self._size - len(self._batches[0]) >= self.capacity:
            self._size -= len(self._batches.popleft())

    def _trim(self) -> None:
        """Cut down to the very record. That takes a copy, so it waits until a fit needs it."""
        self._drop_whole_batches()
        if self._size > self.capacity:
            oldest = self._batches[0]
            self._batches[0] = oldest.rows(self._size - self.capacity, len(oldest))
            self._size = self.capacity
