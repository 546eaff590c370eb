"""The evidence rests on a fast stand-in for a river pipeline, so the two must agree."""

import numpy as np
import pandas as pd
import pytest
from river import compose, linear_model, naive_bayes, optim, preprocessing

from benchmarks import refits
from benchmarks.evidence import models
from benchmarks.evidence.datasets import DataSet
from stream_mil import MILDiscretizer

rng = np.random.default_rng(0)
LABELS = rng.choice(3, 650, p=[0.5, 0.3, 0.2])
TABLE = pd.DataFrame({"a": rng.normal(LABELS + np.arange(650) / 80), "b": rng.normal(LABELS)})
RECORDS = list(zip(TABLE.to_dict("records"), LABELS.tolist(), strict=True))


def predictions(model, records, delay):
    for at, (x, _) in enumerate(records):
        yield model.predict_one(x)
        if at >= delay:
            model.learn_one(*RECORDS[at - delay])


@pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")
@pytest.mark.parametrize("delay", [0, 30])
def test_the_refit_benchmark_sees_what_a_primed_pipeline_sees(monkeypatch, delay):
    for name, records in {"WARMUP": 200, "WINDOW": 200, "EVERY": 100, "LATE": delay}.items():
        monkeypatch.setattr(refits, name, records)
    run = refits.replayed(DataSet("drifting", TABLE, LABELS, ["a", "b"]), "quantile")
    assert len(run.churn) == 4
    assert max(run.churn) > 0

    step = MILDiscretizer(warmup=200, window=200, method="quantile", refit_every=100)
    expected = list(predictions(step | naive_bayes.CategoricalNB(), step.prime(RECORDS), delay))
    found = models.prequential_bayes(run.bins, LABELS, delay, run.late_bins)
    assert found[200:].tolist() == expected[200:]


@pytest.mark.parametrize("delay", [0, 30])
def test_the_models_without_bins_are_rivers(delay):
    found = models.prequential_gaussian(TABLE.to_numpy(), LABELS, delay)
    assert found[60:].tolist() == list(predictions(naive_bayes.GaussianNB(), RECORDS, delay))[60:]

    scaler = preprocessing.StandardScaler()
    with_intercept = compose.FuncTransformer(lambda x: {**x, "intercept": 1})
    model = scaler | with_intercept | linear_model.SoftmaxRegression(optim.SGD(0.03))
    found = models.prequential_scaled_logistic(TABLE.to_numpy(), LABELS, [0.03], delay)[1, 0]
    # river has no weights for a class until it has seen one, so its first steps differ.
    assert np.mean(found[60:] == list(predictions(model, RECORDS, delay))[60:]) > 0.97
