"""The table lookup against a plain search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_mil._binning.locate import _TABLE_PAYS_FROM, count_into, locate

pytestmark = pytest.mark.filterwarnings("error")

finite = st.floats(allow_nan=False, allow_infinity=False)
ODD = [np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1.7e308, -1.7e308]


def searched(values, edges):
    return np.where(np.isnan(values), len(edges) + 1, (values[:, None] >= edges).sum(axis=1))


def values_around(edges, size):
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        near = [edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)]
        share = rng.uniform(-0.1, 1.1, size)
        between = edges[0] * (1 - share) + edges[-1] * share if len(edges) else share
    return rng.permutation(np.concatenate([ODD, *near, between]))


@given(st.lists(finite, max_size=8), st.sampled_from([0, _TABLE_PAYS_FROM]))
def test_any_edges(edges, size):
    edges = np.unique(edges)
    values = values_around(edges, size)
    assert np.array_equal(locate(values, edges), searched(values, edges))


@pytest.mark.parametrize("offset", [0, 1, -1e3, 1e9, 1e12, -1e15])
@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1, 1e300])
def test_crowded_edges_at_any_scale(offset, scale):
    edges = np.unique(offset + scale * np.random.default_rng(1).normal(size=40) ** 5)
    values = values_around(edges, _TABLE_PAYS_FROM)
    assert np.array_equal(locate(values, edges), searched(values, edges))


def test_names_and_counts_across_chunks_of_a_strided_array():
    edges = np.array([-1.5, 0.0, 0.1, 7.0])
    values = values_around(edges, 140_000)[::2]
    values[-1] = np.nan
    values.flags.writeable = False
    expected = searched(values, edges)
    names = np.array([9, 4, 7, 1, 3, 0])
    assert np.array_equal(locate(values, edges, names), names[expected])

    columns = np.arange(len(values)) % 3
    table, counted = np.ones((6, 3), np.intp), np.ones((6, 3), np.intp)
    count_into(table, values, edges, columns)
    np.add.at(counted, (expected, columns), 1)
    assert np.array_equal(table, counted)


def test_no_values():
    assert locate(np.empty(0), [1.0]).tolist() == []
