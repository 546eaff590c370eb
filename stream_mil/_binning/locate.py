"""Which interval each value of an array falls in, with no sort and almost no search.

Ascending `edges` make `len(edges) + 1` intervals, each `[low, high)`. NaN is in one after them.
A float32 counts as the shortest decimal that gives it, as in a fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.narrow import least_reaching

_TABLE_PAYS_FROM = 4096
_MOST_STEPS = 16_384
_CHUNK = 32_768  # The scratch arrays stay in the processor's cache.
_HOLDS_AN_EDGE = -1

# Floats near this one are whole numbers, so adding it rounds, and their bits count up by one.
_ROUNDER = 1.5 * 2**52
_ROUNDER_REACH = 2**50

Finder = Callable[[Floats, Ints], None]


def locate(
    values: Floats, edges: Sequence[float] | Floats, names: NDArray[Any] | None = None
) -> Ints:
    """Each value's interval: its position, or what `names` has there, which is not negative.

    >>> locate(np.array([0.5, 1.0, 7.0, np.nan]), [1.0, 2.0]).tolist()
    [0, 1, 2, 3]
    """
    names = np.arange(len(edges) + 2) if names is None else names
    find = _finder(values, edges, names)
    found = np.empty(len(values), dtype=names.dtype)
    for start in range(0, len(values), _CHUNK):
        find(values[start : start + _CHUNK], found[start : start + _CHUNK])
    return found


def count_into(table: Ints, values: Floats, edges: Floats, columns: Ints) -> None:
    """Add one to `table` for each value, in the row of its interval and in its own column."""
    find = _finder(values, edges, np.arange(len(table)) * table.shape[1])
    size = max(_CHUNK, table.size)
    scratch = np.empty(min(size, len(values)), dtype=np.intp)
    for start in range(0, len(values), size):
        places = scratch[: len(values) - start]
        find(values[start : start + size], places)
        if table.shape[1] > 1:
            places += columns[start : start + size]
        table += np.bincount(places, minlength=table.size).reshape(table.shape)


def _finder(values: Floats, edges: Sequence[float] | Floats, names: Ints) -> Finder:
    size, bounds = len(values), np.asarray(edges, dtype=np.float64)
    if values.dtype == np.float32:
        bounds = least_reaching(bounds)
    if size >= _TABLE_PAYS_FROM and len(bounds):
        first, last = float(bounds[0]), float(bounds[-1])
        scale = min(size, _MOST_STEPS) / (last - first or abs(first) or 1.0)
        if 0 < scale < math.inf:
            # With this margin, the values beyond the outer edges share no step with them.
            low, high = first - 2 / scale, last + 2 / scale
            if max(-low, high) * scale < _ROUNDER_REACH:
                return _StepTable(bounds, names, low, high, scale).find
    return partial(_search, bounds, names)


def _search(edges: Floats, names: Ints, values: Floats, out: Ints) -> None:
    positions = edges.searchsorted(values, side="right")
    positions += np.isnan(values)
    names.take(positions, out=out, mode="clip")


class _StepTable:
    """Finds a value's step on a fine, even scale by arithmetic, and its interval in a table.

    Rounding never reverses an order, so a value on a lower step than an edge is below that edge.
    Only the values that share a step with an edge need a search, and the result is exact.
    """

    def __init__(self, edges: Floats, names: Ints, low: float, high: float, scale: float) -> None:
        self._edges, self._names = edges, names
        self._low, self._high, self._scale = low, high, scale
        self._origin = int(np.float64(low * scale + _ROUNDER).view(np.int64)) - 1
        steps = self._steps(np.concatenate([edges, [high]]))
        self._table = names[:-1].repeat(steps + 1 - np.concatenate([[0], steps[:-1] + 1]))
        self._table[steps[:-1]] = _HOLDS_AN_EDGE
        # The bits of a NaN lie beyond one end or the other, by its sign.
        self._table = np.concatenate([names[-1:], self._table[1:], names[-1:]])

    def find(self, values: Floats, out: Ints) -> None:
        self._table.take(self._steps(values), out=out, mode="clip")
        (unsure,) = (out == _HOLDS_AN_EDGE).nonzero()
        out[unsure] = self._names[self._edges.searchsorted(values[unsure], side="right")]

    def _steps(self, values: Floats) -> Ints:
        position = values.astype(np.float64, copy=False).clip(self._low, self._high)
        with np.errstate(under="ignore", invalid="ignore"):
            position *= self._scale
        position += _ROUNDER
        steps = position.view(np.int64)
        steps -= self._origin
        return steps


class GroupedEdges:
    """Several lists of edges, searched together at a cost that hardly grows with their number."""

    def __init__(self, lists: Sequence[Sequence[float] | Floats]) -> None:
        sizes = np.array([len(edges) for edges in lists])
        self._starts = sizes.cumsum() - sizes
        self._pairs = _pairs(np.arange(len(lists)).repeat(sizes), np.concatenate(lists))

    def locate(self, values: Floats, lists: Ints) -> Ints:
        """Each value's interval among the edges of its own list. That of NaN means nothing.

        >>> GroupedEdges([[1.0], [5.0, 6.0]]).locate(np.array([6.0, 6.0]), np.array([0, 1]))
        array([1, 2])
        """
        found: Ints = self._pairs.searchsorted(_pairs(lists, values), side="right")
        found -= self._starts[lists]
        return found


def _pairs(firsts: Ints, seconds: Floats) -> NDArray[np.complex128]:
    """numpy orders complex numbers by their real part, and then by their imaginary one."""
    pairs = np.empty(len(firsts), dtype=np.complex128)
    pairs.real, pairs.imag = firsts, seconds
    return pairs
