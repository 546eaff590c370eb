import numpy as np
import pytest
from river import naive_bayes

from stream_mil import MILDiscretizer, Scheme
from stream_mil._refit.batch import Batch, Labels
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._settings import Settings
from tests.refit.streams import METHODS, WINDOW, bell, refitting, teach

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def replay(y, parts=1, **columns):
    return lambda: [
        Batch({name: column[rows] for name, column in columns.items()}, Labels.of(y[rows].tolist()))
        for rows in np.array_split(np.arange(len(y)), parts)
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extra", [{}, {"trim": 0.01, "missing": "random"}])
def test_a_drift_check_can_be_repeated_by_any_route(method, extra):
    rng, step = np.random.default_rng(0), refitting(method, **extra)
    values, y = bell(rng)
    parent = teach(step, y, moved=values, steady=values, stuck=values)
    values, y = bell(rng)
    columns = {"moved": values + 1, "steady": values, "stuck": np.ones(WINDOW)}
    columns["moved"][::50] = np.nan
    online = teach(step, y, **columns)

    loaded = Scheme.from_json(parent.to_json())
    check = SchemeFitter(loaded.settings, loaded)
    checked = check.fit_drifted(replay(y, **columns), WINDOW, {})
    refitted = [name for name, bins in checked.scheme.features.items() if bins.refitted]
    again = SchemeFitter(loaded.settings, loaded)
    repeated = again.fit_all(replay(y, parts=7, **columns), only=refitted)

    assert (refitted, list(checked.held)) == (["moved"], ["stuck"])
    assert online.id == checked.scheme.id == repeated.scheme.id != parent.id


@pytest.mark.parametrize("method", METHODS)
def test_fitting_the_same_records_again_changes_nothing(method):
    values, y = bell(np.random.default_rng(0))
    step = SchemeFitter(Settings(method=method), None)
    assert step.fit_all(replay(y, x=values)).scheme == step.fit_all(replay(y, x=values)).scheme


def test_new_codes_start_above_those_that_only_the_history_remembers():
    rng = np.random.default_rng(0)
    parent = teach(refitting("quantile", n_bins=3), x=bell(rng)[0])
    values, y = bell(rng, 50)
    result = SchemeFitter(parent.settings, parent).fit_all(replay(y, x=values), {"x": 40})
    assert sorted(result.scheme.features["x"].codes) == [3, 40, 41]


def test_refits_rescue_a_river_pipeline_whose_input_leaves_the_range():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=2000)
    values = rng.normal(3 * labels, 1) + 20 * (np.arange(2000) >= 500)
    stream = [({"x": x}, y) for x, y in zip(values.tolist(), labels.tolist(), strict=True)]

    def late_accuracy(**params):
        step = MILDiscretizer(method="quantile", warmup=250, **params)
        model, hits = step | naive_bayes.CategoricalNB(), []
        for x, y in step.prime(stream):
            hits.append(model.predict_one(x) == y)
            model.learn_one(x, y)
        return np.mean(hits[-500:])

    assert late_accuracy() < 0.6
    assert late_accuracy(refit_every=250) > 0.85
