import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_mil import MILDiscretizer
from stream_mil._binning.quantile import quantile_cuts, trimmed_range

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

finite = st.floats(allow_nan=False, allow_infinity=False)


def fitted(values, **params):
    step = MILDiscretizer(warmup=len(values), **params)
    step.learn_many(pd.DataFrame({"x": values}))
    return step.scheme.features["x"]


@pytest.mark.parametrize("n_bins", [1, 2, 7, 10, 100])
def test_distinct_values_are_shared_equally(n_bins):
    values = np.random.default_rng(0).lognormal(size=1003)
    counts = fitted(values, method="quantile", n_bins=n_bins).counts
    assert len(counts) == n_bins
    assert max(counts) - min(counts) <= 1


@given(st.lists(st.tuples(finite, st.integers(1, 50)), min_size=1), st.integers(1, 12))
def test_ties_never_give_an_empty_or_repeated_bin(runs, n_bins):
    values = np.repeat(*zip(*runs, strict=True))
    cuts = quantile_cuts(values, n_bins)
    assert cuts == sorted(set(cuts))
    assert set(np.searchsorted(cuts, values, side="right")) == set(range(len(cuts) + 1))
    assert min(2, n_bins, len(set(values))) <= len(cuts) + 1 <= n_bins


def test_a_value_that_fills_most_of_a_column_leaves_the_other_bins_to_the_rest():
    values = [*range(-20, 0), *[0] * 900, *range(1, 21)]
    assert fitted(values, method="quantile", n_bins=5).counts == (10, 10, 900, 10, 10)


def test_a_rare_flag_keeps_both_values():
    assert quantile_cuts(np.array([0.0] * 999 + [1]), 10) == [1]


@pytest.mark.parametrize(("trim", "ends"), [(0.009, (0, 99)), (0.01, (1, 98)), (0.29, (29, 70))])
def test_trim_leaves_out_whole_values_from_each_tail(trim, ends):
    assert trimmed_range(np.random.default_rng(0).permutation(100) + 0.0, trim) == ends


@pytest.mark.parametrize("method", ["modified", "mil", "quantile"])
def test_trimmed_outliers_count_in_the_end_cells(method):
    inner = np.sort(np.random.default_rng(0).normal(size=980))
    trimmed = fitted([*[-9999] * 10, *inner, *[1e12] * 10], method=method, trim=0.01)
    tame = fitted([*[inner[0]] * 10, *inner, *[inner[-1]] * 10], method=method)
    assert (trimmed.min, trimmed.max) == (inner[0], inner[-1])
    assert (trimmed.cuts, trimmed.cts) == (tame.cuts, tame.cts)
    assert sum(trimmed.cts) == 1000
