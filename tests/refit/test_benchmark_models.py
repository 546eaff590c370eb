"""The evidence rests on a fast stand-in for a river pipeline, so the two must agree."""

import numpy as np
import pandas as pd
import pytest
from river import naive_bayes

from benchmarks import refits
from benchmarks.evidence.datasets import DataSet
from benchmarks.evidence.models import prequential_bayes
from stream_mil import MILDiscretizer


@pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")
def test_the_refit_benchmark_sees_what_a_primed_pipeline_sees(monkeypatch):
    for name, records in {"WARMUP": 200, "WINDOW": 200, "EVERY": 100}.items():
        monkeypatch.setattr(refits, name, records)
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 650, p=[0.5, 0.3, 0.2])
    table = pd.DataFrame({"a": rng.normal(labels + np.arange(650) / 80), "b": rng.normal(labels)})
    params = {"method": "quantile", "refit_every": 100}
    bins, churn = refits.replayed(DataSet("drifting", table, labels, ["a", "b"]), **params)

    step = MILDiscretizer(warmup=200, window=200, **params)
    model, seen, predicted = step | naive_bayes.CategoricalNB(), [], []
    for x, y in step.prime(zip(table.to_dict("records"), labels.tolist(), strict=True)):
        seen.append(list(step.transform_one(x).values()))
        predicted.append(model.predict_one(x))
        model.learn_one(x, y)

    assert len(churn) == 4
    assert max(churn) > 0
    assert bins.tolist() == seen
    assert prequential_bayes(np.array(seen), labels)[200:].tolist() == predicted[200:]
