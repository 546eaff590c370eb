import math
import sys
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from stream_mil._binning.grid import cell_edges, just_above, midpoint

finite = st.floats(allow_nan=False, allow_infinity=False)
ranges = st.tuples(finite, finite).map(sorted)


def test_edges_are_the_decimals_that_a_person_would_write():
    assert cell_edges(0.1, 0.9, 40) == [float(f"0.{n}") for n in range(10, 91, 2)]


@given(ranges, st.integers(1, 50))
def test_each_edge_is_the_float_nearest_to_the_exact_one(ends, cells):
    low, high = (Fraction(repr(end)) for end in ends)
    edges = cell_edges(*ends, cells)
    assert edges == [float(low + (high - low) * i / cells) for i in range(cells + 1)]
    assert [edges[0], edges[-1]] == ends
    assert "-0.0" not in map(repr, edges)


@given(ranges)
def test_a_midpoint_is_inside_its_bin(ends):
    low, high = ends
    assert low <= midpoint(low, high) < high or low == high == midpoint(low, high)


def test_neighbouring_floats_and_the_largest_one():
    assert midpoint(0.1, 0.2) == 0.15
    assert midpoint(1.0, math.nextafter(1, 2)) == 1.0
    assert just_above(1.0) == 1 + 2**-52
    assert just_above(sys.float_info.max) == sys.float_info.max
