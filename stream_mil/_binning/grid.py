"""Where the edges of equal cells lie.

People write 0.12 and mean twelve hundredths. So each bound is read as the shortest decimal that
gives that float, the arithmetic is exact, and only the result is rounded.
"""

from __future__ import annotations

import math
from decimal import Decimal


def cell_edges(low: float, high: float, cells: int) -> list[float]:
    """The `cells + 1` edges from `low` to `high`. In a very narrow range some are equal.

    >>> cell_edges(0.1, 0.9, 40)[:5]
    [0.1, 0.12, 0.14, 0.16, 0.18]
    """
    low_top, low_bottom = Decimal(repr(float(low))).as_integer_ratio()
    high_top, high_bottom = Decimal(repr(float(high))).as_integer_ratio()
    start = low_top * high_bottom * cells
    step = high_top * low_bottom - low_top * high_bottom
    bottom = low_bottom * high_bottom * cells
    # Dividing integers rounds correctly and cannot overflow here; adding 0.0 removes -0.0.
    return [(start + step * i) / bottom + 0.0 for i in range(cells + 1)]


def midpoint(low: float, high: float) -> float:
    """The middle of `[low, high)`, which stays inside it even between neighbouring floats."""
    middle = cell_edges(low, high, 2)[1]
    return middle if middle < high else low


def just_above(value: float) -> float:
    """The edge that closes an interval right after `value`. It is always finite."""
    above = math.nextafter(value, math.inf)
    return (above if above < math.inf else value) + 0.0
