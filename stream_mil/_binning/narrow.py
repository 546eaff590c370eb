"""32-bit floats, which meet cuts at their own precision.

The float32 0.7 is 0.699999988 as a float64, and would fall below a cut at 0.7.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that are exact


def narrowed(numbers: Sequence[float] | Floats) -> Floats:
    """Cuts or markers as a float32 sees them. One beyond its range stays as it is."""
    wide = np.asarray(numbers, dtype=np.float64)
    with np.errstate(over="ignore", under="ignore"):
        narrow = wide.astype(np.float32).astype(np.float64)
    return np.where(np.isinf(narrow) | (narrow == 0), wide, narrow)


def widened(values: NDArray[np.float32]) -> Floats:
    """Each value as the shortest decimal that gives it, which is what a fit should see.

    >>> widened(np.float32([0.7, -999.9, 1e-40])).tolist()
    [0.7, -999.9, 1e-40]
    """
    with np.errstate(invalid="ignore"):
        wide = values.astype(np.float64)
    sizes = np.abs(wide)
    # Outside these bounds the arithmetic below is not exact, and numpy's printing takes over.
    usual = (sizes > 1e-13) & (sizes < 1e5)
    whole = (sizes < 2**24) & (wide == np.rint(wide))
    rows = np.flatnonzero(usual & ~whole)
    places = 5 - np.floor(np.log10(sizes[rows])).astype(np.intp)
    for more in range(4):  # Six digits hold any shorter decimal, and nine hold any float32.
        scale = _POWERS_OF_TEN[places + more]
        decimals = np.rint(wide[rows] * scale) / scale
        found = decimals.astype(np.float32) == values[rows]
        wide[rows[found]] = decimals[found]
        rows, places = rows[~found], places[~found]
    rest = np.flatnonzero(~usual & ~whole & np.isfinite(wide))
    wide[rest] = values[rest].astype(str).astype(np.float64)
    return wide
