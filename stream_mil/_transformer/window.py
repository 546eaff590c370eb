"""The latest records, in bounded memory."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from itertools import islice
from typing import Any

from stream_mil._refit.batch import Batch, Labels, refuse_too_many
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.values import leaves
from stream_mil._settings import MAX_FEATURES

_ROWS_PER_BATCH = 2048


class Window:
    """Keeps the last `capacity` records. Rows wait in lists until turning them to columns pays."""

    def __init__(self, capacity: int, choice: FieldChoice) -> None:
        self._choice = choice
        self._nested = bool(choice.parents or choice.patterns)
        # The waiting rows, end to end, which is cheaper than a copy of each dict
        self._keys: list[Hashable] = []
        self._values: list[Any] = []
        self._lengths: list[int] = []
        self._labels: list[Any] = []
        self._batches: deque[Batch] = deque()
        self._size = 0
        self.resize(capacity)
        # The rows that were packed last, text and all, until the first fit is made
        self._examples: tuple[list[Hashable], list[Any], list[int]] | None = ([], [], [])

    @property
    def records(self) -> int:
        return min(self.capacity, self._size + len(self._labels))

    def examples(self) -> Iterator[dict[Any, Any]]:
        """Some whole records of the warm-up."""
        return _rows(*self._examples or ([], [], []))

    def forget_examples(self) -> None:
        self._examples = None

    def state(self) -> dict[str, Any]:
        """Plain values for a pickle."""
        return {
            "capacity": self.capacity,
            "waiting": [self._keys, self._values, self._lengths, self._labels],
            "batches": [
                {**vars(batch), "labels": dict(vars(batch.labels))} for batch in self._batches
            ],
        }

    @classmethod
    def restored(cls, state: Mapping[str, Any], choice: FieldChoice) -> Window:
        window = cls(state["capacity"], choice)
        window._keys, window._values, window._lengths, window._labels = map(list, state["waiting"])
        for batch in state["batches"]:
            window._append(Batch(**{**batch, "labels": Labels(**batch["labels"])}))
        return window

    def resize(self, capacity: int) -> None:
        self.capacity = capacity
        self._most_rows = min(capacity, _ROWS_PER_BATCH)
        self._trim()

    def add_one(self, x: Mapping[Any, Any], y: Any) -> None:
        if type(x) is not dict:
            x = dict(x.items())  # Such as a pandas Series
        if self._nested and (self._choice.patterns or not self._choice.parents.isdisjoint(x)):
            x = dict(leaves(x))
        if (length := len(x)) > MAX_FEATURES:  # Refused now, it does not take others with it.
            refuse_too_many(self._choice.resolve(x))
        self._values.extend(x.values())
        self._keys.extend(x)
        self._lengths.append(length)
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
        if self._examples is not None:
            self._examples = keys, values, lengths
        names = keys[: lengths[0]]
        if len(keys) == len(names) * len(labels) and keys == names * len(labels):
            chosen = frozenset(self._choice.resolve(dict.fromkeys(names)))
            refuse_too_many(chosen)
            lists = (
                (name, values[at :: len(names)]) for at, name in enumerate(names) if name in chosen
            )
            self._append(Batch.of_lists(lists, labels))
        else:
            self._append(Batch.of(list(_rows(keys, values, lengths)), labels, self._choice))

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


def _rows(keys: list[Hashable], values: list[Any], lengths: list[int]) -> Iterator[dict[Any, Any]]:
    pairs = zip(keys, values, strict=True)
    return (dict(islice(pairs, length)) for length in lengths)
