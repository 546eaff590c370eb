import math

import numpy as np
import pytest

from stream_mil import Feature, MILDiscretizer, Scheme
from stream_mil._refit.drift import baseline_edges, psi
from stream_mil._scheme.feature import Baseline
from tests.refit.streams import METHODS, WINDOW, bell, codes_of, refitting, teach

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def with_baseline(*counts: int) -> Feature:
    return Feature(codes=(1,), baseline=Baseline(tuple(range(len(counts) - 1)), counts))


def test_psi_is_the_textbook_sum_less_the_noise():
    textbook = 0.3 * math.log(0.8 / 0.5) + 0.3 * math.log(0.5 / 0.2)
    noise = (1 / 1000 + 1 / 100) * (1 + 3 * math.sqrt(2))
    assert psi(with_baseline(0, 500, 500, 0), [0, 80, 20, 0]) == pytest.approx(textbook - noise)


def test_psi_is_unknown_without_a_baseline_or_without_values():
    assert psi(Feature(codes=(1,)), [3]) is None
    assert psi(with_baseline(0, 5, 0), [0, 0, 0]) is None


def test_a_common_value_is_a_group_of_its_own():
    values = np.array([0.0] * 80 + list(range(1, 22)))
    assert baseline_edges(values, 0, 21) == (0, 5e-324, 1, 11, math.nextafter(21, 22))


@pytest.mark.parametrize("method", METHODS)
def test_only_the_feature_that_drifted_is_refitted(method):
    rng, step = np.random.default_rng(0), refitting(method)
    values, y = bell(rng)
    old = teach(step, y, x=values, steady=values)
    values, y = bell(rng)
    new = teach(step, y, x=values + 2, steady=values)

    moved, steady = new.features["x"], new.features["steady"]
    assert new.parent == old.id
    assert new.reason == f"drift in x (PSI {moved.psi:.2f})"
    assert moved.psi > 1
    assert moved.changed == pytest.approx(
        np.mean(codes_of(old, values + 2) != codes_of(new, values + 2))
    )
    assert moved.cuts != old.features["x"].cuts
    assert (steady.cuts, steady.codes) == (
        old.features["steady"].cuts,
        old.features["steady"].codes,
    )
    assert (steady.refitted, steady.changed) == (False, 0)
    assert steady.psi < 0.05
    assert Scheme.from_json(new.to_json()).features == new.features


@pytest.mark.parametrize(
    ("warmup", "window"), [(40, 40), (100, 2000), (200, 200), (1000, 50), (1000, 2000)]
)
def test_noise_is_not_drift_even_with_26_classes(warmup, window):
    rng, size = np.random.default_rng(warmup), warmup + 20 * window
    shapes = {
        "normal": rng.normal(size=size),
        "uniform": rng.random(size),
        "heavy": rng.standard_cauchy(size),
        "counts": rng.poisson(2, size),
        "rare": rng.random(size) // 0.99,
        "gappy": np.where(rng.random(size) < 0.2, np.nan, rng.normal(size=size)),
    }
    step = refitting(warmup=warmup, window=window, refit_every=window)
    scheme = teach(step, rng.integers(26, size=size), **shapes)
    assert scheme.parent is None


def test_a_small_shift_stays_under_the_threshold_unless_that_is_lowered():
    # For normal values the PSI is about the square of the shift: 0.12 here.
    schemes = {}
    for threshold in (0.25, 0.03):
        rng, step = np.random.default_rng(1), refitting(refit_threshold=threshold)
        teach(step, x=bell(rng)[0])
        schemes[threshold] = teach(step, x=bell(rng, 0.35)[0])
    assert schemes[0.25].parent is None
    assert schemes[0.03].parent == schemes[0.25].id


def test_a_threshold_of_zero_refits_without_drift():
    rng, step = np.random.default_rng(0), refitting(refit_threshold=0)
    old = teach(step, x=bell(rng)[0])
    new = teach(step, x=bell(rng)[0])
    assert (new.parent, new.reason) == (old.id, "refit of every feature")


@pytest.mark.parametrize("side", [-1, 1])
def test_a_few_percent_of_values_beyond_the_range_are_drift(side):
    values, step = np.random.default_rng(0).random(WINDOW), refitting()
    old = teach(step, x=side * values)
    moved = side * np.where(values > 0.96, values + 0.5, values)
    assert np.mean(codes_of(old, moved) != codes_of(old, side * values)) < 0.03
    assert teach(step, x=moved).parent == old.id


def test_drift_inside_the_range_of_a_single_bin_is_seen():
    rng, step = np.random.default_rng(0), refitting("modified")
    assert teach(step, x=np.linspace(0, 1, WINDOW)).features["x"].cuts == ()
    assert teach(step, x=rng.beta(2, 8, WINDOW)).features["x"].cuts


def test_a_constant_that_starts_to_vary_gets_bins():
    step = refitting()
    teach(step, x=np.full(WINDOW, 7.0))
    assert len(teach(step, x=bell(np.random.default_rng(0), 7)[0]).features["x"].codes) > 10


def test_a_late_feature_gets_bins_and_a_silent_one_keeps_its_own():
    rng, step = np.random.default_rng(0), refitting(fields=["late", "silent"])
    old = teach(step, silent=bell(rng)[0])
    assert step.transform_one({"late": 1.0}) == {"late": 0}
    new = teach(step, late=bell(rng)[0])
    assert new.reason == "drift in late (first values)"
    assert new.features["late"].codes[:3] == (1, 2, 3)
    assert new.features["silent"].cuts == old.features["silent"].cuts


def test_bins_from_a_handful_of_values_are_replaced_once_there_are_more():
    rng, step = np.random.default_rng(0), refitting()
    sparse = np.where(np.arange(WINDOW) < 4, bell(rng)[0], np.nan)
    teach(step, x=sparse)
    assert sum(teach(step, x=bell(rng)[0]).features["x"].counts) == WINDOW


def test_bins_written_by_hand_are_left_alone():
    written = Scheme.from_json('{"format": 1, "features": {"x": {"cuts": [0], "codes": [1, 2]}}}')
    step = MILDiscretizer.from_scheme(written, refit_every=WINDOW)
    assert teach(step, x=bell(np.random.default_rng(0), 50)[0]) == written
