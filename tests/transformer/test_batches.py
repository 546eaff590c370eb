"""Learning frames, and the window's shortcuts, against plainer ways."""

import random
from datetime import date
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_mil import BinningWarning, FitError, MILDiscretizer, SchemeError
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.values import as_number
from stream_mil._transformer.window import Window
from tests.transformer.feeding import drifting, fitted_on, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

each_library = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])


def learn_as_frame(step, stream, library):
    step.learn_many(
        library.DataFrame([x for x, _ in stream]), library.Series([y for _, y in stream])
    )


@each_library
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"refit_every": 37, "window": 90, "missing": "random"},
        {"refit_every": 70, "window": 45, "method": "optimal", "refit_threshold": 0},
        {"refit_every": 50, "method": "quantile", "trim": 0.05, "missing_values": [3]},
        {"refit_every": 50, "method": "mil", "fields": ["gappy", "moves", "never"]},
    ],
)
def test_batch_boundaries_change_nothing(library, params):
    rng, stream = random.Random(0), drifting(400)
    expected = taught(MILDiscretizer(warmup=60, **params), stream).scheme
    for pieces in (0, 5, 20):
        step = MILDiscretizer(warmup=60, **params)
        for start, stop in pairwise([0, *sorted(rng.choices(range(400), k=pieces)), 400]):
            if pieces and rng.random() < 0.3:
                taught(step, stream[start:stop])
            else:
                learn_as_frame(step, stream[start:stop], library)
        assert (step.scheme.features, step.scheme.parent) == (expected.features, expected.parent)


@pytest.mark.parametrize("method", ["modified", "quantile", "optimal"])
def test_a_window_beyond_the_sample_size_ignores_batch_boundaries(method):
    values = np.random.default_rng(0).normal(size=140_000)
    X, y = pd.DataFrame({"x": values}), (values > 1).astype(int)
    whole, split = (MILDiscretizer(warmup=len(X), method=method) for _ in range(2))
    whole.learn_many(X, y)
    for start in range(0, len(X), 33_333):
        split.learn_many(X[start : start + 33_333], y[start : start + 33_333])
    feature = whole.scheme.features["x"]
    assert feature == split.scheme.features["x"]
    assert list(feature.counts) == np.bincount(np.digitize(values, feature.cuts)).tolist()


@pytest.mark.parametrize("kind", [list, pd.Series, pl.Series, np.array])
@pytest.mark.parametrize(
    "labels",
    [[0, 5, 2], [-1, 0, 999], [1, None, 2], [True, False, True], ["a", None, "b"], [0.5, 1.0, 2.0]],
)
def test_labels_of_any_kind_name_the_same_classes(kind, labels):
    step = MILDiscretizer(warmup=3)
    step.learn_many(pd.DataFrame({"x": [1, 2, 3]}), kind(labels))
    assert step.scheme.features == fitted_on([1, 2, 3], labels).scheme.features


def test_true_and_1_are_two_classes_in_either_order():
    for labels in ([True, 1], [1, True]):
        assert fitted_on([1, 2], labels).scheme.features["x"].class_counts.keys() == {"true", "1"}


@pytest.mark.parametrize("text", ["red", date(2020, 1, 1)])
@pytest.mark.parametrize("gap", [None, np.nan])
def test_a_gap_in_a_feature_of_text_is_not_a_missing_number(text, gap):
    stream = [({"x": 1, "other": text}, 0), ({"x": 2, "other": gap}, 1)]
    singly, at_once = (MILDiscretizer(warmup=2, missing="bin") for _ in range(2))
    learn_as_frame(at_once, stream, pd)
    for step in (taught(singly, stream), at_once):
        assert step.transform_one({"other": None}) == {"other": None}
        assert step.transform_many(pd.DataFrame({"other": [None]}))["other"][0] is None


def test_a_frame_may_change_after_it_is_learned():
    values, labels = np.array([1.0, 9.0]), np.array([0, 1])
    step = MILDiscretizer()
    step.learn_many(pd.DataFrame({"x": values}, copy=False), labels)
    values[:], labels[:] = 0, 0
    assert step.freeze().features["x"].class_counts == {"0": (1, 0), "1": (0, 1)}


def test_a_bad_batch_is_refused_with_the_cause():
    X = pd.DataFrame({"x": [1, 2]})
    with pytest.raises(FitError, match="X has 2 rows and y has 1"):
        MILDiscretizer().learn_many(X, [0])
    with pytest.raises(TypeError, match="a label per row, and cannot be 'no'"):
        MILDiscretizer().learn_many(X, "no")
    with pytest.raises(SchemeError, match="'a' is nested"):
        MILDiscretizer(fields=["a.x"]).learn_many(pl.DataFrame({"a": [{"x": 1}]}))


def test_a_batch_longer_than_the_warm_up_warns_that_it_gets_no_bins():
    with pytest.warns(BinningWarning, match="learn_many first"):
        out = MILDiscretizer(warmup=2).transform_many(pd.DataFrame({"x": [1, 2, 3]}))
    assert out["x"].tolist() == [0, 0, 0]


VALUES = st.one_of(
    st.floats(),
    st.integers(),
    st.sampled_from([None, True, "7", 10**400, Decimal(2), np.float32(0.1), np.int64(2**62 + 1)]),
)
SAME_KEYS = st.fixed_dictionaries({"a": VALUES, "b": VALUES})
ANY_KEYS = st.dictionaries(st.sampled_from("abc"), VALUES)


@given(
    st.lists(SAME_KEYS, max_size=12) | st.lists(ANY_KEYS, max_size=12),
    st.integers(1, 6),
    st.sampled_from([None, ["b", "c"]]),
)
def test_the_window_holds_what_a_list_of_rows_would(rows, capacity, fields):
    window = Window(capacity, FieldChoice(fields))
    for at, row in enumerate(rows):
        window.add_one(row, at)
    batches = window.batches()
    labels = [batch.labels.classes[at] for batch in batches for at in batch.labels.positions]
    assert labels == list(map(str, range(len(rows))))[-capacity:]
    for name in fields or "abc":
        columns = [batch.columns.get(name, np.full(len(batch), np.nan)) for batch in batches]
        held = [float(str(x)) for column in columns for x in column]  # Some are of float32.
        values = [row.get(name) for row in rows[-capacity:]]
        as_written = [float(str(v)) if type(v) is np.float32 else as_number(v) for v in values]
        expected = np.array(as_written, dtype=float)
        assert np.array_equal(held, expected, equal_nan=True)
