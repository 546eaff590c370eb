"""Refits that keep the old cuts, drift in the labels, and warm-ups that went badly."""

import numpy as np
import pytest

from stream_mil import BinningWarning
from stream_mil._refit.codes import with_carried_codes
from stream_mil._refit.fit import LacksLabels
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._settings import settings_from
from tests.refit.streams import METHODS, advance, batch, bell, fitter

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def season(fits, rng, centre):
    x, y = bell(rng, centre)
    return advance(fits, y, x=x)


@pytest.mark.parametrize("encode", ["code", "midpoint"])
@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_a_season_that_returns_finds_its_cuts_and_codes(rng, method, encode):
    fits = fitter(method=method, refit_mode="extend", max_bins=200, encode=encode)
    summer = season(fits, rng, 0).scheme.features["x"]
    winter = season(fits, rng, 20).scheme
    assert winter.features["x"].drift == "values"
    assert winter.features["x"].cuts[: len(summer.cuts)] == summer.cuts
    assert winter.features["x"].codes[: len(summer.cuts)] == summer.codes[:-1]
    assert max(winter.features["x"].counts) <= 500
    back = season(fits, rng, 0)
    assert set(back.scheme.features["x"].cuts) >= set(winter.features["x"].cuts)
    assert set(back.scheme.features["x"].codes) >= set(summer.codes)
    # The paper's methods leave some bins so full that another sample splits them.
    assert method in ("modified", "mil") or back.scheme == winter
    assert not season(fits, rng, 0).drift


@pytest.mark.parametrize("slope", [1, -1])
@pytest.mark.parametrize("method", ["modified", "mil", "quantile", "auto"])
def test_a_trend_is_followed_within_the_cap_even_if_the_labels_are_noise(rng, method, slope):
    fits, used = fitter(method=method, refit_mode="extend", max_bins=12, c=5), set()
    for start in range(0, 100_000, 5000):
        before = fits.scheme.features["x"].codes if fits.scheme else ()
        x = slope * (np.arange(start, start + 10_000) + rng.normal(size=10_000))
        feature = advance(fits, rng.integers(2, size=10_000), x=x).scheme.features["x"]
        assert len(feature.codes) <= 12
        assert not used & (set(feature.codes) - set(before))
        used |= set(feature.codes)
        assert start == 0 or max(feature.counts) <= 6000
    assert max(feature.counts) <= 5000


def test_a_boundary_that_moves_is_drift_in_the_labels_and_the_changed_part_gets_a_new_code(rng):
    fits = fitter(method="optimal", refit_mode="extend")
    x, other = rng.random((2, 2000))
    advance(fits, x > 0.3, x=x, other=other)
    result = advance(fits, x > 0.8, x=x, other=other)
    feature = result.scheme.features["x"]
    assert feature.cuts == pytest.approx((0.3, 0.8), abs=0.01)
    assert (feature.codes, feature.drift) == ((1, 3, 2), "labels")
    assert result.scheme.reason == "drift in x (labels)"
    assert result.renewed == {"other"}  # Its mix of classes changed too, and that needs no cut.
    assert not advance(fits, x > 0.8, x=x, other=other).drift


def test_the_cap_spares_the_cut_that_parts_the_classes():
    fits, x = fitter(method="auto", max_bins=5), np.arange(1000.0)
    for boundary in (300, 700, 120, 930):
        feature = advance(fits, x >= boundary, x=x).scheme.features["x"]
        assert (boundary in feature.cuts, len(feature.codes)) == (True, 5)
    records = batch(x >= 500, x=x)
    assert fits.fit_all(lambda: [records]).scheme.features["x"].drift == "labels"


def test_only_the_bins_whose_meaning_is_reversed_get_new_codes(rng):
    fits, x = fitter(method="optimal", refit_mode="extend"), np.arange(3000.0)
    first = advance(fits, (x < 1000) | (x >= 2000), x=x).scheme
    result = advance(fits, x < 2000, x=x).scheme
    feature = result.features["x"]
    assert (feature.cuts, feature.codes) == ((999.5, 1999.5), (1, 4, 5))
    assert (feature.changed, result.reason) == (pytest.approx(2 / 3), "drift in x (labels)")
    assert with_carried_codes(result, first, {}) == result  # As when it is published from a file
    assert not advance(fits, x < 2000, x=x).drift


@pytest.mark.parametrize("change", ["a class grows", "the values move too", "no code is shown"])
def test_codes_outlast_other_changes_in_the_labels(rng, change):
    fits = fitter(method="auto", encode="midpoint" if change == "no code is shown" else "code")
    x = rng.random(4000)
    y = rng.random(4000) < np.where(x > 0.5, 0.3, 0.02)
    first = advance(fits, y if change == "a class grows" else x > 0.5, x=x).scheme.features["x"]
    if change == "a class grows":
        rows = rng.choice(4000, 4000, p=(1 + 15 * y) / (1 + 15 * y).sum())
        x, y = x[rows], y[rows]
    else:
        x = x**6 if change == "the values move too" else x
        y = x < 0.5
    result = advance(fits, y, x=x)
    assert result.drift
    assert set(first.codes) <= set(result.scheme.features["x"].codes)


@pytest.mark.parametrize("method", ["auto", "modified"])
def test_values_do_not_creep_into_a_bin_that_was_already_large(rng, method):
    fits = fitter(method=method, refit_mode="extend")
    for centre in np.arange(0, 8, 0.25):
        x = rng.normal(centre, size=2000)
        cuts = advance(fits, rng.integers(2, size=2000), x=x).scheme.features["x"].cuts
        assert np.bincount(np.digitize(x, cuts)).max() < 0.75 * 2000


def test_two_quantiles_follow_a_trend(rng):
    fits = fitter(method="auto", max_bins=2)
    advance(fits, x=bell(rng)[0])
    [cut] = advance(fits, x=np.arange(1000.0) + 50).scheme.features["x"].cuts
    assert 250 < cut < 850


@pytest.mark.parametrize("labelled", [True, False])
def test_a_refit_keeps_the_bounds_that_it_is_given(rng, labelled):
    x, y = bell(rng)
    y = y if labelled else None
    for values, bound, bins in [(x, "max_bins", 3), (0 * x, "min_bins", 40)]:
        first = advance(fitter(method="auto"), y, x=values).scheme
        fits = SchemeFitter(settings_from({"method": "auto", bound: bins}, first.settings), first)
        assert len(advance(fits, y, x=x + 1).scheme.features["x"].codes) == bins


@pytest.mark.parametrize("classes", [2, 100, None])
def test_steady_labels_raise_no_alarm(rng, classes):
    fits = fitter(method="auto")
    for _ in range(12):
        x = rng.random(1000)
        y = x + rng.random(1000)
        assert not advance(fits, y if classes is None else (y * classes // 2), x=x).drift


def test_a_numeric_target_is_watched_too(rng):
    fits, x = fitter(method="auto"), rng.random(2000)
    advance(fits, (x > 0.3) + rng.normal(size=2000) / 99, x=x)
    assert advance(fits, (x > 0.7) + rng.normal(size=2000) / 99, x=x).drift == {"x": "labels"}


def test_a_stuck_sensor_a_spike_and_a_gap_in_the_labels_are_held(rng):
    x, y = bell(rng)
    for method, labels, values, why in [
        ("auto", y, np.full(1000, 9.0), "stuck at 9"),
        ("mil", y, [*(x[1:] + 50), 1e9], "spike"),
        ("auto", None, x + 50, "no labels"),
    ]:
        fits = fitter(method=method, refit_mode="extend")
        first = advance(fits, y, x=x).scheme
        assert why in advance(fits, labels, x=values).held["x"]
        assert fits.scheme is first


@pytest.mark.parametrize("method", ["optimal", "auto"])
@pytest.mark.parametrize("boundary", [0, 3.09])
def test_a_warm_up_of_one_class_is_mended_and_noise_gains_no_cut(rng, method, boundary):
    fits = fitter(method=method)
    with pytest.warns(BinningWarning, match="every label was 'false'"):
        first = advance(fits, [False] * 1000, x=bell(rng)[0], noise=bell(rng)[0]).scheme
    for _ in range(25):
        x, noise = rng.normal(size=(2, 1000))
        advance(fits, x > boundary, x=x, noise=noise)
    assert min(abs(cut - boundary) for cut in fits.scheme.features["x"].cuts) < 0.4
    assert fits.scheme.features["noise"].cuts == first.features["noise"].cuts


def test_a_first_fit_waits_for_enough_labels_but_auto_goes_on_without(rng):
    x = rng.random(1000)
    few = [*(x[:29] > 0.5), *[None] * 971]
    with pytest.raises(LacksLabels, match="only 29 of the 1,000"):
        advance(fitter(method="optimal"), few, x=x)
    fits = fitter(method="auto")
    assert advance(fits, few, x=x).scheme.settings.method == "quantile"
    later = advance(fits, x > 0.55, x=x).scheme
    assert later.settings.method == "optimal"
    assert min(abs(cut - 0.55) for cut in later.features["x"].cuts) < 0.01
