"""Finding fields in many Avro bodies at once.

The bodies are joined, and each has a cursor. The schema is walked once, and numpy moves all the
cursors past each field. Nothing is decoded but what was asked for. `types.read` does the same for
one body, defines the result, and takes over where only a few bodies go on, as in a long array.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_mil._binning.arrays import Ints
from stream_mil._binning.narrow import widened
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.registry.avro.types import (
    MAX_DEPTH,
    STRING,
    TooDeep,
    Type,
    content,
    read,
    skip_blocks,
)
from stream_mil._messages.registry.binary import Column
from stream_mil._messages.registry.writer_schema import misfit
from stream_mil._scheme.names import path_prefixes

_FEW = 12
_PADDING = 16  # So that a cursor at the very end can still be read from
_FLOATS = {"float": "<f4", "double": "<f8"}


class Found(NamedTuple):
    """The bodies in which the field at `path`, of the type `declared`, takes one of its branches.

    The field starts at `starts`, and its value, after any branch index, at `values`.
    """

    path: str
    declared: Type
    branch: Type
    rows: Ints
    starts: Ints
    values: Ints
    ends: Ints


class Scan:
    """`found` lists the wanted fields, and those of each body are in the order of its bytes."""

    def __init__(
        self, root: Type, bodies: Sequence[bytes], numbers: Collection[str], tags: Collection[str]
    ) -> None:
        self._bodies = bodies
        self.data = b"".join([*bodies, bytes(_PADDING)])
        self._bytes = np.frombuffer(self.data, np.uint8)
        lengths = np.fromiter(map(len, bodies), np.intp, len(bodies))
        self.ends = lengths.cumsum()
        self.starts = self.ends - lengths
        self._parents = set(path_prefixes([*numbers, *tags])) - set(numbers)
        self._wanted = {*numbers, *tags} - self._parents
        self.found: list[Found] = []
        self._broken, self._too_deep = np.zeros((2, len(bodies)), bool)
        ends = self._walk(root, np.arange(len(bodies)), self.starts, "", 0)
        self.bad: dict[int, BadRecord] = {}
        for row in np.flatnonzero(self._broken | (ends != self.ends)).tolist():
            self.bad[row] = _too_deep() if self._too_deep[row] else misfit()
        self._by_path: defaultdict[str, list[Found]] = defaultdict(list)
        if self.bad:
            self._broken[list(self.bad)] = True
            self.found = [self._without_broken(found) for found in self.found]
        for found in self.found:
            self._by_path[found.path].append(found)

    def column(self, path: str) -> Column:
        column = Column.empty(len(self._bodies))
        for found in self._by_path[path]:
            kind = found.branch.kind
            column.placed[found.rows] = True
            if kind in _FLOATS or kind in ("int", "long"):
                with np.errstate(invalid="ignore"):  # A signalling NaN is a NaN.
                    column.numbers[found.rows] = self._numbers(found)
                column.narrow[found.rows] = kind == "float"
            elif kind != "null":
                column.put(found.rows, self._values(found))
        return column

    def tags(self, path: str) -> Sequence[Any]:
        tags: list[Any] = [None] * len(self._bodies)
        for found in self._by_path[path]:
            if len(found.rows) == len(tags):
                return self._values(found)
            for row, value in zip(found.rows.tolist(), self._values(found), strict=True):
                tags[row] = value
        return tags

    def _numbers(self, found: Found) -> Any:
        if (form := _FLOATS.get(found.branch.kind)) is None:
            return self._longs(found.rows, found.values)[0]
        at_each_byte = np.ndarray(len(self.data) - 8, form, self.data, strides=(1,))
        return at_each_byte[found.values]

    def _values(self, found: Found) -> list[Any]:
        branch, data = found.branch, self.data
        if branch.kind in ("int", "long", "double", "float"):
            numbers = self._numbers(found)
            return list((widened(numbers) if branch.kind == "float" else numbers).tolist())
        if branch.kind in ("string", "bytes"):
            starts = self._longs(found.rows, found.values)[1]
            raws = [data[a:b] for a, b in zip(starts.tolist(), found.ends.tolist(), strict=True)]
            meaning = {raw: content(branch, raw) for raw in set(raws)}
            return list(map(meaning.__getitem__, raws))
        return [read(branch, data, at)[0] for at in found.values.tolist()]

    def _without_broken(self, found: Found) -> Found:
        kept = ~self._broken[found.rows]
        path, declared, branch, *arrays = found
        return Found(path, declared, branch, *(array[kept] for array in arrays))

    def _walk(self, type: Type, rows: Ints, at: Ints, prefix: str | None, depth: int) -> Ints:
        """Where the value at each cursor ends. `prefix` is None if nothing in it is wanted."""
        kind = type.kind
        prefix = prefix if kind == "union" or type.is_object else None
        if prefix is None and type.size is not None:
            return at + type.size
        if (prefix is None and len(rows) < _FEW and type.parts) or depth > MAX_DEPTH:
            return self._one_by_one(type, rows, at, depth)
        if kind == "record":
            for name, part in type.fields:
                path = None if prefix is None else prefix + name
                if path is not None and path in self._wanted:
                    at = self._note(path, part, rows, at, depth + 1)
                else:
                    inner = f"{path}." if path in self._parents else None
                    at = self._walk(part, rows, at, inner, depth + 1)
            return at
        if kind == "union":
            ends = at.copy()
            for branch, chosen, values in self._branches(type, rows, at):
                ends[chosen] = self._walk(branch, rows[chosen], values, prefix, depth)
            return ends
        if kind in ("array", "map"):
            return self._blocks(type, rows, at, depth)
        return self._past_simple(type, rows, at)

    def _past_simple(self, type: Type, rows: Ints, at: Ints) -> Ints:
        if type.kind == "boolean":
            self._break(rows, self._bytes.take(at, mode="clip") > 1)
            return at + 1
        numbers, at = self._longs(rows, at)
        if type.kind == "int":
            self._break(rows, numbers != numbers.astype(np.int32))
        elif type.kind == "enum":
            self._break(rows, (numbers < 0) | (numbers >= len(type.declared["symbols"])))
        elif type.kind != "long":
            wrong = self._break(rows, (numbers < 0) | (numbers > self.ends[rows] - at))
            return at + np.where(wrong, 0, numbers)
        return at

    def _note(self, path: str, type: Type, rows: Ints, at: Ints, depth: int) -> Ints:
        ends = at.copy()
        for branch, chosen, values in self._branches(type, rows, at):
            ends[chosen] = own = self._walk(branch, rows[chosen], values, None, depth)
            self.found.append(Found(path, type, branch, rows[chosen], at[chosen], values, own))
        return ends

    def _branches(self, type: Type, rows: Ints, at: Ints) -> Iterator[tuple[Type, Any, Ints]]:
        """Each branch that is taken, by which of the cursors, and where their values start."""
        if type.kind != "union":
            yield type, slice(None), at
            return
        indexes, at = self._longs(rows, at)
        self._break(rows, (indexes < 0) | (indexes >= len(type.parts)))
        for index, branch in enumerate(type.parts):
            chosen = np.flatnonzero(indexes == index)
            if len(chosen) == len(rows):
                yield branch, slice(None), at
                return
            if len(chosen):
                yield branch, chosen, at[chosen]

    def _blocks(self, type: Type, rows: Ints, at: Ints, depth: int) -> Ints:
        item, is_map = type.parts[0], type.kind == "map"
        size = None if is_map else item.size
        at, left = at.copy(), np.zeros(len(rows), np.intp)
        going = np.flatnonzero(~self._broken[rows])
        while len(going) >= _FEW and size != 0:
            if len(due := going[left[going] == 0]):
                counts, at[due] = self._longs(rows[due], at[due])
                if len(sized := due[counts < 0]):
                    at[sized] = self._longs(rows[sized], at[sized])[1]
                left[due] = counts = np.abs(counts)
                self._break(rows[due], (counts < 0) | (counts > self.ends[rows[due]] - at[due]))
            going = going[(left[going] > 0) & ~self._broken[rows[going]]]
            if size is not None:
                at[going] += left[going] * size
                left[going] = 0
            else:
                after_key = self._past_simple(STRING, rows[going], at[going]) if is_map else None
                start = at[going] if after_key is None else after_key
                at[going] = self._walk(item, rows[going], start, None, depth + 1)
                left[going] -= 1
        at[going] = self._one_by_one(type, rows[going], at[going], depth, left[going])
        return at

    def _one_by_one(
        self, type: Type, rows: Ints, at: Ints, depth: int, left: Ints | None = None
    ) -> Ints:
        """With `left`, the cursors are inside an array or a map, that many items from a block."""
        ends = at.copy()
        for place in np.flatnonzero(~self._broken[rows]).tolist():
            body, start = self._bodies[rows[place]], int(self.starts[rows[place]])
            try:
                if left is None:
                    end = read(type, body, int(at[place]) - start, depth)[1]
                else:
                    end = skip_blocks(type, body, int(at[place]) - start, depth, int(left[place]))
                ends[place] = start + min(end, len(body) + 1)
            except (ValueError, IndexError, OverflowError) as error:
                self._broken[rows[place]] = True
                self._too_deep[rows[place]] = isinstance(error, TooDeep)
        return ends

    def _longs(self, rows: Ints, at: Ints) -> tuple[Ints, Ints]:
        """The zigzag varint at each cursor, and where it ends."""
        byte = self._bytes.take(at, mode="clip")
        numbers, ends = (byte & 127).astype(np.uint64), at + 1
        going = np.flatnonzero(byte > 127)
        for shift in range(7, 70, 7):
            if not len(going):
                break
            byte = self._bytes.take(ends[going], mode="clip")
            numbers[going] |= (byte & 127).astype(np.uint64) << np.uint64(shift)
            ends[going] += 1
            going = going[byte > 127]
        self._broken[rows[going]] = True
        return (numbers >> 1).view(np.int64) ^ -(numbers & 1).view(np.int64), ends

    def _break(self, rows: Ints, wrong: Any) -> Any:
        self._broken[rows[wrong]] = True
        return wrong


def _too_deep() -> BadRecord:
    return BadRecord("too-deep", f"The value is nested over the limit of {MAX_DEPTH} levels.")
