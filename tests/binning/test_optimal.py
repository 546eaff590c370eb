import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_mil import FitError, MILDiscretizer
from stream_mil._binning import optimal

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def optimal_cuts(values, labels):
    return optimal.Estimate(values, labels).cuts()


def fitted(values, y):
    step = MILDiscretizer(method="optimal", warmup=len(values))
    step.learn_many(pd.DataFrame({"x": values}), y)
    return step.scheme.features["x"]


def noisy_slope(size, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=size)
    return values, np.digitize(values + rng.normal(size=size), [-1, 1])


def test_large_counts_are_as_exact_as_small_ones():
    counts = [0, 1, 2048, 2049, 10**5]
    exact = [math.lgamma(0.3 + count) - math.lgamma(0.3) for count in counts]
    assert optimal._log_rising(0.3, np.array(counts)) == pytest.approx(exact, abs=1e-8)


def every_partition(cells):
    for size in range(cells):
        for inner in itertools.combinations(range(1, cells), size):
            yield list(itertools.pairwise((0, *inner, cells)))


def by_enumeration(counts):
    """The method as its docs state it, trying every way to merge the cells."""
    overall = counts.sum(axis=0) / counts.sum()

    def log_probability(bins, prior):
        return sum(
            sum(map(math.lgamma, prior + counts[a:b].sum(axis=0)))
            - sum(map(math.lgamma, prior))
            - math.lgamma(prior.sum() + counts[a:b].sum())
            + math.lgamma(prior.sum())
            for a, b in bins
        )

    whole, *split = partitions = list(every_partition(len(counts)))
    none = max(log_probability(whole, np.full_like(overall, a)) for a in (0.5, len(overall) / 4))
    factors = [math.exp(log_probability(bins, np.full_like(overall, 0.5)) - none) for bins in split]
    if np.average(factors, weights=[(len(counts) - 1.0) ** -len(bins) for bins in split]) < 20:
        return []
    shares = np.average(
        [
            [
                (counts[a:b].sum(axis=0) + 2 * overall) / (counts[a:b].sum() + 2)
                for a, b in bins
                for _ in range(a, b)
            ]
            for bins in partitions
        ],
        axis=0,
        weights=[
            math.exp(log_probability(bins, 2 * overall) / 2 - 3 * len(bins)) for bins in partitions
        ],
    )

    def error(bins):
        records = [shares[a:b].repeat(counts[a:b].sum(axis=1), axis=0) for a, b in bins]
        return sum(((rows - rows.mean(axis=0)) ** 2).sum() for rows in records)

    price = max(0.4, error(whole) / 500)
    best = min(partitions, key=lambda bins: error(bins) + price * len(bins))
    return [start - 0.5 for start, _ in best[1:]]


def test_the_cuts_are_those_found_by_trying_every_partition():
    rng, sizes = np.random.default_rng(0), set()
    for _ in range(25):
        counts = rng.integers(1, rng.integers(4, 40), size=(6, rng.integers(2, 5)))
        values, labels = (at.ravel().repeat(counts.ravel()) for at in np.indices(counts.shape))
        cuts = optimal_cuts(values + 0.0, labels)
        assert cuts == by_enumeration(counts)
        sizes.add(len(cuts))
    assert {0, 1, 2, 3} <= sizes


@pytest.mark.parametrize("size", [300, 20_000])
def test_clean_bands_are_found_exactly(size):
    values = np.random.default_rng(0).lognormal(size=size)
    bands = np.digitize(values, [0.5, 1.3, 3])
    assert np.array_equal(np.digitize(values, optimal_cuts(values, bands % 2)), bands)


def test_a_step_is_found_through_label_noise():
    rng = np.random.default_rng(0)
    values = rng.random(3000)
    cuts = optimal_cuts(values, 1 * ((values > 0.37) ^ (rng.random(3000) < 0.1)))
    assert cuts in (pytest.approx([0.37] * count, abs=0.015) for count in (1, 2))


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.98, 0.02], [1 / 26] * 26])
def test_noise_gets_one_bin_whatever_the_classes(shares):
    rng = np.random.default_rng(0)
    split = [
        bool(optimal_cuts(rng.normal(size=size), rng.choice(len(shares), size, p=shares)))
        for size in (40, 100, 1000, 5000) * 15
    ]
    assert sum(split) <= len(split) / 20  # Odds of 20 allow that many by chance.


@pytest.mark.parametrize("classes", [2, 40, 256])
def test_each_of_many_classes_can_have_its_own_bin(classes):
    values = np.arange(classes * 30.0)
    cuts = fitted(values, (values // 30).astype(int)).cuts
    assert len(cuts) + 1 == min(classes, optimal.CELLS)
    assert set(cuts) <= {30 * at - 0.5 for at in range(classes)}


def test_a_rare_class_in_a_tail_is_set_apart():
    values = np.arange(20_000.0)
    assert optimal_cuts(values, 1 * (values >= 19_990)) == [19_989.5]


def test_more_records_give_more_bins_up_to_a_point():
    few, more, most = (len(optimal_cuts(*noisy_slope(size))) for size in (100, 3000, 100_000))
    assert 0 < few < more <= most < 15


def test_the_order_of_records_and_the_names_of_classes_do_not_matter():
    values, labels = noisy_slope(2000)
    values, order = values.round(2), np.random.default_rng(1).permutation(2000)
    renamed = np.array(["z", "a", "m"])[labels]
    assert fitted(values[order], renamed[order]).cuts == fitted(values, labels).cuts


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40, 4e307])
def test_the_unit_does_not_matter(scale):
    values, labels = noisy_slope(500)
    assert fitted(values * scale, labels).counts == fitted(values, labels).counts


def test_neighbouring_floats_are_told_apart():
    above = math.nextafter(1, 2)
    assert optimal_cuts(np.repeat([1, above], 20), np.repeat([0, 1], 20)) == [above]


def test_records_without_a_label_are_left_out():
    values, labels = noisy_slope(500)
    with_unlabelled = fitted([*values, *values + 0.5], [*labels.tolist(), *[None] * 500])
    assert with_unlabelled.cuts == fitted(values, labels).cuts


def test_no_labels_at_all_is_an_error_that_names_the_cure():
    step = MILDiscretizer(method="optimal")
    step.learn_many(pd.DataFrame({"x": [1.0, 2.0]}))
    with pytest.raises(FitError, match=r'needs labels.*"quantile"'):
        step.freeze()


def test_one_class_or_no_labelled_value_gives_one_bin():
    assert fitted([1.0, 2.0], ["a", "a"]).cuts == ()
    assert fitted([1.0, 2.0, math.nan, math.nan], [None, None, "a", "b"]).cuts == ()


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 3), st.integers(1, 30)
        ),
        min_size=1,
    )
)
def test_no_bin_is_ever_empty(runs):
    values, labels, times = zip(*runs, strict=True)
    cuts = optimal_cuts(np.repeat(values, times), np.repeat(labels, times))
    assert cuts == sorted(set(cuts))
    assert set(np.searchsorted(cuts, values, side="right")) == set(range(len(cuts) + 1))
