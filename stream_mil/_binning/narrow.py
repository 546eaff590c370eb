"""32-bit floats, which meet cuts at their own precision.

The float32 0.7 is 0.699999988 as a float64, and would fall below a cut at 0.7.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that are exact
_CHUNK = 8192  # The scratch arrays stay in the processor's cache.


def narrowed(numbers: Sequence[float] | Floats) -> Floats:
    """Cuts or markers as a float32 sees them. One beyond its range stays as it is."""
    wide = np.asarray(numbers, dtype=np.float64)
    with np.errstate(over="ignore", under="ignore"):
        narrow = wide.astype(np.float32).astype(np.float64)
    return np.where(np.isinf(narrow) | (narrow == 0), wide, narrow)


def widened(values: NDArray[Any], markers: Sequence[float] = ()) -> Floats:
    """Each float32 as the shortest decimal that gives it, which is what a fit should see.

    One that stands for a marker of missing values becomes that marker, which may be longer.

    >>> widened(np.float32([0.7, -999.9, 1e-40, -99999999]), [-99999999]).tolist()
    [0.7, -999.9, 1e-40, -99999999.0]
    """
    if values.dtype != np.float32:
        return values
    wide = np.empty(len(values))
    with np.errstate(invalid="ignore"):
        for at in range(0, len(values), _CHUNK):
            wide[at : at + _CHUNK] = _shortest_decimals(values[at : at + _CHUNK])
    for marker, narrow in zip(markers, narrowed(markers), strict=True):
        wide[values == narrow] = marker
    return wide


def least_reaching(edges: Sequence[float] | Floats) -> Floats:
    """For each edge, the least float32 that is at or above it once it is `widened`."""
    with np.errstate(over="ignore", under="ignore"):
        nearest = np.asarray(edges, dtype=np.float32)
        above = np.nextafter(nearest, np.float32(np.inf))
    return np.where(widened(nearest) >= edges, nearest, above).astype(np.float64)


def _shortest_decimals(values: NDArray[np.float32]) -> Floats:
    wide = values.astype(np.float64)
    sizes = np.abs(wide)
    # Outside these bounds the arithmetic below is not exact, and numpy's printing takes over.
    usual = (sizes > 1e-13) & (sizes < 2**24)
    places = 5 - np.floor(np.log10(np.where(usual, sizes, 1.0))).astype(np.intp)
    scale = _POWERS_OF_TEN[np.maximum(places, 0)]
    too_short = usual
    for _ in range(3):  # Six digits hold any shorter decimal, and nine hold any float32.
        too_short = too_short & ((np.rint(wide * scale) / scale).astype(np.float32) != values)
        scale *= 1.0 + 9.0 * too_short
    decimals: Floats = np.rint(wide * scale) / scale
    rest = np.flatnonzero(~usual & (sizes > 0) & (sizes < np.inf))
    decimals[rest] = values[rest].astype(str).astype(np.float64)
    return decimals
