"""Which interval each value of an array falls in, with no sort and almost no search."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stream_mil._binning.arrays import Floats, Ints

_TABLE_PAYS_FROM = 4096
_SLOTS = 8192
_CHUNK = 32_768  # The scratch arrays stay in the processor's cache.
_HOLDS_AN_EDGE = -1


def locate(values: Floats, edges: Sequence[float] | Floats) -> Ints:
    """For each value, how many of the ascending `edges` are at or below it.

    NaN gets `len(edges) + 1`, one past the last interval.
    """
    bounds = np.asarray(edges, dtype=np.float64)
    if len(values) < _TABLE_PAYS_FROM or len(bounds) < 2:
        return _search(values, bounds)
    scale = _SLOTS / (float(bounds[-1]) - float(bounds[0]) or math.inf)
    if not 0 < scale < math.inf:
        return _search(values, bounds)
    return _look_up(values, bounds, scale)


def _search(values: Floats, edges: Floats) -> Ints:
    found = edges.searchsorted(values, side="right")
    found += np.isnan(values)
    return found


def _look_up(values: Floats, edges: Floats, scale: float) -> Ints:
    """Find a slot by arithmetic and its interval in a table.

    Rounding never reverses an order, so a value in a lower slot than an edge is below that edge.
    Only the values that share a slot with an edge need a search, and the result is exact.
    """
    edge_slots = _slots(edges, edges[0], scale)
    edges_in_slot = np.bincount(edge_slots, minlength=_SLOTS + 4)
    table = edges_in_slot.cumsum()
    table[edge_slots] = _HOLDS_AN_EDGE
    table[-1] = len(edges) + 1
    found = np.empty(len(values), dtype=np.intp)
    for start in range(0, len(values), _CHUNK):
        chunk, out = values[start : start + _CHUNK], found[start : start + _CHUNK]
        table.take(_slots(chunk, edges[0], scale), out=out, mode="clip")
        unsure = np.flatnonzero(out == _HOLDS_AN_EDGE)
        out[unsure] = edges.searchsorted(chunk[unsure], side="right")
    return found


def _slots(values: Floats, origin: float, scale: float) -> Ints:
    with np.errstate(over="ignore", under="ignore"):
        position = values - origin
        position *= scale
    position += 1
    position.clip(0, _SLOTS + 2, out=position)
    position[np.isnan(position)] = _SLOTS + 3
    return position.astype(np.intp)
