import logging

import numpy as np
import pytest

from stream_mil._refit.soundness import Patience
from tests.refit.streams import METHODS, WINDOW, bell, refitting, teach

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def started(rng, method="mil", **params):
    step, (values, y) = refitting(method, **params), bell(rng)
    return step, teach(step, y, x=values)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0.25, 40])
def test_a_sensor_that_sticks_inside_a_window_keeps_its_bins(rng, method, value, caplog):
    step, old = started(rng, method, refit_every=WINDOW // 4)
    assert teach(step, bell(rng, size=2 * WINDOW)[1], x=np.full(2 * WINDOW, value)) == old
    warned = [record.message for record in caplog.records if record.levelno == logging.WARNING]
    assert warned == [f"'x' keeps its bins for now: it is stuck at {value}."]

    values, y = bell(rng, size=2 * WINDOW)
    assert teach(step, y, x=values) == old


@pytest.mark.parametrize("method", ["modified", "mil"])
@pytest.mark.parametrize("spike", [200, -9999, 1e300])
def test_a_spike_does_not_replace_working_bins(rng, method, spike, caplog):
    step, old = started(rng, method, refit_threshold=0)
    values, y = bell(rng)
    values[500] = spike
    assert teach(step, y, x=values) == old
    assert "'x' keeps its bins" in caplog.text


def test_a_spike_does_not_hold_back_a_method_that_it_cannot_harm(rng):
    step, old = started(rng, "quantile")
    values, y = bell(rng, 2)
    values[500] = 1e9
    assert teach(step, y, x=values).parent == old.id


def test_too_few_values_do_not_replace_working_bins(rng, caplog):
    step, old = started(rng)
    assert teach(step, x=np.where(np.arange(WINDOW) < 20, bell(rng, 9)[0], np.nan)) == old
    assert "the window has only 20 of its values" in caplog.text


def test_optimal_keeps_its_bins_while_there_are_no_labels(rng, caplog):
    step, old = started(rng, "optimal")
    assert teach(step, x=bell(rng, 3)[0]) == old
    assert "the window has no labels" in caplog.text


def test_a_held_feature_does_not_hold_back_the_others(rng):
    step = refitting()
    old = teach(step, x=bell(rng)[0], other=bell(rng)[0])
    new = teach(step, x=np.zeros(WINDOW), other=bell(rng, 3)[0])
    assert new.features["x"].cuts == old.features["x"].cuts
    assert new.features["other"].cuts != old.features["other"].cuts


def test_a_feature_with_few_values_may_move_to_others(rng):
    step = refitting("quantile")
    teach(step, x=rng.integers(0, 3, WINDOW))
    assert teach(step, x=rng.integers(10, 13, WINDOW)).features["x"].cuts == (11, 12)


def test_a_change_that_lasts_is_accepted_and_so_is_the_way_back(rng):
    step, old = started(rng)
    assert teach(step, x=np.full(5 * WINDOW, 7.0)) == old
    assert teach(step, x=np.full(WINDOW, 7.0)).features["x"].cuts == ()
    assert len(teach(step, x=bell(rng)[0]).features["x"].codes) > 10


def test_patience_needs_three_checks_however_far_apart_and_restarts_after_a_sound_one():
    patience = Patience()
    checks = [["x"], ["x"], [], ["x"], ["x"], ["x"]]
    held = [patience.still_held(names, new_records=10**6, window=10) for names in checks]
    assert held == [{"x"}, {"x"}, set(), {"x"}, {"x"}, set()]
