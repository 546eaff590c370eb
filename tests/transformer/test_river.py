"""The step among river's own parts."""

import pandas as pd
import polars as pl
import pytest
from river import base, checks, compose, datasets, evaluate, linear_model, metrics, naive_bayes
from river.forest import ARFClassifier
from river.tree import HoeffdingTreeClassifier

from stream_mil import BinningWarning, MILDiscretizer
from tests.transformer.feeding import THREE_BINS, drifting, fitted_on, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


class Recorder(base.Classifier):
    def __init__(self):
        self.seen = []

    def learn_one(self, x, y):
        self.seen.append(x)


@pytest.mark.parametrize("params", list(MILDiscretizer._unit_test_params()), ids=str)
def test_rivers_checks_pass_with_none_skipped(params):
    step = MILDiscretizer(**params)
    assert not step._unit_test_skips()
    checks.check_estimator(step)


def test_the_next_step_sees_bins_and_this_one_sees_labels():
    step, recorder = MILDiscretizer(c=1, n_classes=4, warmup=8), Recorder()
    taught(step | recorder, (({"x": value}, value > 3) for value in [*THREE_BINS, 2, 4, 6]))
    assert [x["x"] for x in recorder.seen] == [0] * 8 + [1, 2, 3]
    assert step.scheme.features["x"].class_counts == {"false": (4, 0, 0), "true": (0, 2, 2)}


def test_after_prime_the_next_step_sees_no_zeros():
    step, recorder = MILDiscretizer(c=2, warmup=8), Recorder()
    taught(step | recorder, step.prime(({"x": value}, 0) for value in THREE_BINS))
    assert [x["x"] for x in recorder.seen] == [1, 1, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("library", [None, pd, pl], ids=["dicts", "pandas", "polars"])
def test_a_union_bins_beside_another_step(library):
    union = (compose.Select("x") | MILDiscretizer(c=2, warmup=8)) + compose.Select("raw")
    rows = [{"x": value, "raw": value} for value in THREE_BINS]
    if library is None:
        taught(union | Recorder(), ((x, 0) for x in rows))
        assert union.transform_one({"x": 9, "raw": 9}) == {"x": 3, "raw": 9}
    else:
        model = union | linear_model.LinearRegression()
        model.learn_many(library.DataFrame(rows), library.Series([0.0] * 8))
        out = union.transform_many(library.DataFrame(rows))
        assert (list(out["x"]), list(out["raw"])) == ([1, 1, 1, 1, 2, 2, 3, 3], THREE_BINS)


def test_a_union_passes_labels_on_and_keeps_a_fitted_steps_bins():
    union = MILDiscretizer(warmup=30, method="optimal") + compose.Select("colour")
    taught(union, drifting(30))
    assert union["MILDiscretizer"].scheme.features["stays"].class_counts.keys() == {"0", "1", "2"}
    fitted = fitted_on(THREE_BINS, c=2) + compose.Select("colour")
    assert fitted.transform_one({"x": 9, "colour": "red"}) == {"x": 3, "colour": "red"}


@pytest.mark.parametrize(
    ("encode", "learner"),
    [
        ("code", naive_bayes.CategoricalNB()),
        ("code", HoeffdingTreeClassifier(grace_period=50)),
        ("index", ARFClassifier(n_models=2, seed=0)),
        ("label", naive_bayes.CategoricalNB()),
        ("midpoint", naive_bayes.GaussianNB()),
        ("onehot", linear_model.LogisticRegression()),
    ],
    ids=str,
)
def test_models_learn_through_the_warm_up_gaps_and_refits(encode, learner):
    stream = [
        (x | {"https": None} if row % 9 == 0 else x, y)
        for row, (x, y) in enumerate(datasets.Phishing().take(600))
    ]
    step = MILDiscretizer(warmup=50, refit_every=200, refit_threshold=0, encode=encode)
    score = evaluate.progressive_val_score(stream, step | learner.clone(), metrics.Accuracy())
    assert score.get() > 0.7  # Always giving the commoner class scores under 0.6.


def test_a_pipeline_warns_when_its_first_batch_would_train_on_zeros():
    X, y = pd.DataFrame({"x": THREE_BINS * 5}), pd.Series([x > 3 for x in THREE_BINS * 5])
    step, learner = (
        MILDiscretizer(c=2, warmup=8, encode="onehot"),
        linear_model.LogisticRegression(),
    )
    with pytest.warns(BinningWarning, match="longer than the warm-up"):
        (step | learner).learn_many(X, y)
    (step | learner).learn_many(X, y)
    assert learner.weights["x=1"] < 0 < learner.weights["x=3"]
