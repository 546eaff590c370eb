"""Ways to use the step that would give useless bins in silence."""

import datetime
import pickle
import random
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import linear_model, preprocessing

from stream_mil import BinningWarning, FitError, MILDiscretizer
from tests.transformer.feeding import taught

pytestmark = pytest.mark.filterwarnings("error::stream_mil.BinningWarning")
LIBRARIES = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
TENTHS = [tenth / 10 for tenth in range(41)]


def normal(size, mean=0.0):
    return np.random.default_rng(0).normal(mean, size=size)


def labelled_from(first, size):
    return [({"x": x}, bool(x > 0) if at >= first else None) for at, x in enumerate(normal(size))]


@pytest.mark.parametrize("route", ["records", "frames", "pickled"])
def test_the_warmup_waits_for_labels_and_says_so_once(route):
    step, stream = MILDiscretizer(method="optimal", warmup=100), labelled_from(150, 250)
    with pytest.warns(BinningWarning, match="waits for 100 records that have labels") as said:  # noqa: PT031
        if route == "frames":
            xs, ys = zip(*stream[:-1], strict=True)
            step.learn_many(pd.DataFrame(xs), list(ys))
        else:
            taught(step, stream[:120])
            step = pickle.loads(pickle.dumps(step)) if route == "pickled" else step
            taught(step, stream[120:-1])
    assert len(said) == 1
    assert step.scheme is None
    feature = taught(step, stream[-1:]).scheme.features["x"]
    assert feature.cuts == pytest.approx([0], abs=0.1)
    assert sum(map(sum, feature.class_counts.values())) == 100


def test_priming_on_endless_records_without_labels_ends():
    endless = iter(lambda: {"x": 1.5}, None)
    with pytest.warns(BinningWarning, match="waits"), pytest.raises(FitError, match="labels"):
        MILDiscretizer(method="optimal", warmup=5).prime(endless)


def test_a_record_of_too_many_keys_costs_only_itself():
    step = taught(MILDiscretizer(method="quantile", warmup=50), labelled_from(0, 30))
    with pytest.raises(FitError, match="10,000"):
        step.learn_one(dict.fromkeys(range(10_001), 1.0))
    assert taught(step, labelled_from(0, 19)).scheme is None
    assert taught(step, labelled_from(0, 1)).scheme.records == 50


def test_a_warmup_of_too_many_keys_starts_again():
    step = taught(MILDiscretizer(method="quantile", warmup=50), labelled_from(0, 48))
    step.learn_one(dict.fromkeys(range(6000), 1.0))
    with pytest.raises(FitError, match="10,000"):
        step.learn_one(dict.fromkeys(range(6000, 12_000), 1.0))
    assert taught(step, labelled_from(0, 49)).scheme is None
    assert taught(step, labelled_from(0, 1)).scheme.records == 50


@pytest.mark.parametrize("by", [None, "kind"])
def test_a_frame_shorter_than_the_warmup_is_pointed_to_fit(by):
    X, step = pd.DataFrame({"x": normal(569), "kind": "a"}), MILDiscretizer(method="mil", by=by)
    step.learn_many(X)
    with pytest.warns(BinningWarning, match=r"stream_mil\.fit.*freeze"):
        step.transform_many(X)
    step.freeze()
    assert step.transform_many(X)["x"].min() == 1


def test_sorted_rows_are_noticed_and_shuffled_ones_are_not():
    X = pd.DataFrame({"sorted": np.sort(normal(20_000)), "mixed": normal(20_000)})
    with pytest.warns(BinningWarning, match=r"does not resemble those in 'sorted'\. "):
        MILDiscretizer(method="quantile").learn_many(X)
    MILDiscretizer(method="quantile").learn_many(X.sample(frac=1, random_state=0))


@LIBRARIES
@pytest.mark.parametrize("encode", ["code", "label"])
@pytest.mark.parametrize("fitted_as", [np.float64, np.float32])
def test_32_bit_floats_get_the_bins_of_the_same_decimals(library, encode, fitted_as):
    def fitted(kind):
        step = MILDiscretizer(method="mil", warmup=41, encode=encode)
        step.learn_many(library.DataFrame({"x": np.array(TENTHS, kind)}))
        return step

    step, wide = fitted(fitted_as), fitted(np.float64)
    expected = [wide.transform_one({"x": x})["x"] for x in TENTHS]
    assert step.scheme == wide.scheme
    assert list(step.transform_many(library.DataFrame({"x": np.float32(TENTHS)}))["x"]) == expected
    assert [step.transform_one({"x": x})["x"] for x in np.float32(TENTHS)] == expected


@LIBRARIES
def test_a_marker_matches_a_32_bit_float(library):
    values = np.float32([-999.9, *TENTHS])
    step = MILDiscretizer(method="mil", warmup=42, missing_values=[-999.9], missing="bin")
    step.learn_many(X := library.DataFrame({"x": values}))
    assert (step.scheme.features["x"].min, step.scheme.features["x"].missing) == (0, 1)
    assert step.transform_many(X)["x"][0] == step.transform_one({"x": values[0]})["x"] == 0


def test_categories_that_are_numbers_pass_through_unless_named():
    X = pd.DataFrame({"zip": pd.Categorical([10001, 10002, 94110] * 20), "x": normal(60)})
    step, named = (MILDiscretizer(method="quantile", warmup=60, fields=f) for f in (None, ["zip"]))
    assert step.transform_many(X)["zip"].equals(X["zip"])
    for one in (step, named):
        one.learn_many(X)
    assert step.transform_many(X)["zip"].equals(X["zip"])
    assert named.transform_many(X)["zip"].tolist()[:3] == [1, 2, 3]


def test_indexes_that_differ_are_noticed():
    X = pd.DataFrame({"x": normal(50)})
    y, shuffled = X["x"] > 0, X.sample(frac=1, random_state=0)
    with pytest.warns(BinningWarning, match="indexes of X and y differ"):
        MILDiscretizer().learn_many(shuffled, y)
    MILDiscretizer().learn_many(shuffled, y.loc[shuffled.index])


@pytest.mark.parametrize("by", [None, "kind"])
def test_a_series_is_learned_as_a_dict_is(by):
    X = pd.DataFrame({"x": normal(40), "kind": "a"})
    step = MILDiscretizer(method="quantile", warmup=40, by=by)
    of_dicts = taught(step.clone(), ((x, None) for x in X.to_dict("records")))
    assert taught(step, ((x, None) for _, x in X.iterrows())).scheme == of_dicts.scheme
    assert step.transform_one(X.iloc[0]) == of_dicts.transform_one(X.iloc[0].to_dict())


@LIBRARIES
@pytest.mark.parametrize(("value", "kind"), [(datetime.timedelta(1), "durations"), ("a", "text")])
@pytest.mark.parametrize("by", [None, "g"])
def test_a_named_field_of_another_type_is_told_by_that_type(library, value, kind, by):
    X = library.DataFrame({"x": [value] * 3, "g": [1] * 3})
    with pytest.warns(BinningWarning, match=f"'x'.*{kind}"):
        MILDiscretizer(fields=["x"], warmup=3, by=by).learn_many(X)


def test_a_setting_that_the_method_ignores_is_told_to_whoever_set_it():
    with pytest.warns(BinningWarning, match="ignores n_bins.*c and k"):
        step = MILDiscretizer(method="mil", n_bins=5)
    scheme = taught(step, labelled_from(0, 200)).freeze()
    MILDiscretizer.from_scheme(scheme).clone()
    with pytest.warns(BinningWarning, match="ignores min_bins"):
        MILDiscretizer.from_scheme(scheme, min_bins=3)


def test_changing_a_parameter_says_that_it_has_no_effect():
    step = MILDiscretizer(method="quantile")
    step.n_bins, step.note = 10, "mine"
    with pytest.warns(BinningWarning, match=r"no effect.*clone\({'n_bins': 3}\)"):
        step.n_bins = 3


def test_numbers_that_are_text_are_noticed():
    rows = [({"x": str(x), "name": "a"}, "yes") for x in normal(30)]
    with pytest.warns(BinningWarning, match="numbers in 'x' are text.*converters"):
        MILDiscretizer(warmup=20).prime(rows)


@pytest.mark.parametrize("low", [100, 0])
def test_priming_behind_a_scaler_is_noticed_at_the_users_line(low):
    rng = random.Random(0)
    stream = [({"x": rng.uniform(low, 1000)}, rng.random() < 0.5) for _ in range(200)]
    step = MILDiscretizer(method="quantile", warmup=100)
    model = preprocessing.StandardScaler() | step | linear_model.LogisticRegression()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for x, y in step.prime(stream):
            model.learn_one(x, y)
    (warning,) = said
    assert "'x' fall outside the range" in str(warning.message)
    assert warning.filename == __file__


def test_priming_on_sorted_records_with_trim_raises_no_alarm():
    step = MILDiscretizer(method="quantile", warmup=300, trim=0.1)
    taught(step, step.prime(({"x": x}, None) for x in sorted(normal(300))))
    assert step.scheme.records == 300


def test_new_fixed_cuts_that_a_frozen_step_would_never_use_are_told_of():
    step = taught(MILDiscretizer(method="quantile", warmup=41), [({"x": x}, None) for x in TENTHS])
    own = {"x": {"cuts": [2]}}
    with pytest.warns(BinningWarning, match="new cuts of 'x' take effect only at a refit"):
        MILDiscretizer.from_scheme(step.scheme, per_field=own)
    refitting = MILDiscretizer.from_scheme(step.scheme, per_field=own, refit_every=41)
    assert taught(refitting, [({"x": x}, None) for x in TENTHS]).scheme.features["x"].cuts == (2,)
