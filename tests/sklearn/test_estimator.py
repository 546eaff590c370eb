"""`BatchDiscretizer` among scikit-learn's own parts."""

import importlib
import inspect
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import CategoricalNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import estimator_checks

import stream_mil
from stream_mil import BinningWarning, MILDiscretizer, SchemeError, SettingsError
from stream_mil.sklearn import BatchDiscretizer

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def loans(size=300):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 80, size),
            "debt": np.where(rng.random(size) < 0.1, np.nan, rng.lognormal(size=size)),
            "town": rng.choice(["north", "south"], size),
        },
        index=rng.permutation(size),
    )
    return X, ((X["age"] < 30) | (X["age"] > 65)) ^ (rng.random(size) < 0.05)


X, Y = loans()
NUMBERS = X[["age", "debt"]]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("params", [{}, {"method": "auto", "encode": "onehot"}], ids=str)
def test_scikit_learns_checks_pass(params):
    estimator_checks.check_estimator(BatchDiscretizer(**params))


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_its_checks_of_names_and_output_pass(check):
    getattr(estimator_checks, check)("BatchDiscretizer", BatchDiscretizer())


def test_the_parameters_are_the_steps_without_the_schedule():
    step = {name: p.default for name, p in inspect.signature(MILDiscretizer).parameters.items()}
    for name in ("warmup", "window", "refit_every", "refit_threshold"):
        del step[name]
    assert BatchDiscretizer().get_params() == step | {"missing": "bin"}
    with pytest.raises(TypeError, match="no parameter 'warmup'"):
        BatchDiscretizer(warmup=5)


@pytest.mark.parametrize("model", [LogisticRegression(), CategoricalNB()], ids=str)
def test_the_default_output_suits_the_next_estimator(model):
    assert len(make_pipeline(BatchDiscretizer(), model).fit(NUMBERS, Y).predict(NUMBERS)) == len(X)


def test_a_search_finds_the_bins_that_a_linear_model_needs():
    columns = ColumnTransformer(
        [
            ("bins", BatchDiscretizer(method="quantile", encode="onehot"), ["age", "debt"]),
            ("towns", OneHotEncoder(), ["town"]),
        ]
    )
    grid = {"columntransformer__bins__n_bins": [1, 10]}
    search = GridSearchCV(make_pipeline(columns, LogisticRegression()), grid, cv=2).fit(X, Y)
    assert search.best_params_ == {"columntransformer__bins__n_bins": 10}
    assert search.best_score_ > 0.8
    names = search.best_estimator_[0].get_feature_names_out()
    assert list(names[[0, 10, -1]]) == ["bins__age=1", "bins__age=0", "towns__town_south"]


@pytest.mark.parametrize("encode", ["code", "index", "midpoint", "label", "onehot", "woe"])
@pytest.mark.parametrize(
    "params",
    [{}, {"missing": "keep", "suffix": "_bin"}, {"missing": "random"}, {"by": "town"}],
    ids=str,
)
def test_every_form_of_output_is_what_the_scheme_gives_for_each_record(encode, params):
    frame = X if "by" in params else NUMBERS.assign(rank=np.arange(len(X)) % 3)
    bins = BatchDiscretizer(method="quantile", n_bins=3, encode=encode, **params)
    bins.set_params(fields=["age", "debt"]).fit(frame, Y)
    names, absent = bins.get_feature_names_out(), 0 if encode == "onehot" else None
    records = map(bins.scheme_.transform_one, frame.to_dict("records"))
    expected = [[record.get(name, absent) for name in names] for record in records]

    def cells(rows):
        return [[None if pd.isna(cell) else cell for cell in row] for row in rows]

    plain = bins.transform(frame)
    assert sparse.issparse(plain) == (encode == "onehot" and "by" not in params)
    assert cells(plain.toarray() if sparse.issparse(plain) else np.asarray(plain)) == cells(
        expected
    )
    as_pandas = bins.set_output(transform="pandas").transform(frame)
    assert cells(as_pandas.to_numpy()) == cells(expected)
    assert as_pandas.index.equals(frame.index)
    polars = pl.DataFrame(frame.to_dict("list"))
    assert cells(bins.set_output(transform="polars").transform(polars).rows()) == cells(expected)


@pytest.mark.parametrize("encode", ["code", "onehot"])
def test_a_long_array_that_is_stored_by_rows_gives_what_a_search_does(encode):
    array = np.random.default_rng(0).normal(size=(70_000, 16)).astype(np.float32)
    bins = BatchDiscretizer(method="quantile", n_bins=3, encode=encode).fit(array[:3000])
    cuts = [np.float32(feature.cuts) for feature in bins.scheme_.features.values()]
    found = np.column_stack(
        [c.searchsorted(x, "right") for c, x in zip(cuts, array.T, strict=True)]
    )
    out = bins.transform(array)
    if encode == "onehot":
        assert (out.indices.reshape(found.shape) == found + 4 * np.arange(16)).all()
    else:
        assert (out == found + 1).all()


def test_categories_and_flags_that_pass_through_leave_the_output_sparse():
    frame = pd.DataFrame({"x": [0.5, 1.5], "grade": pd.Categorical([7, 0]), "on": [False, True]})
    out = BatchDiscretizer(method="quantile", encode="onehot").fit_transform(frame)
    assert out.toarray().tolist() == [[1, 0, 0, 7, 0], [0, 1, 0, 0, 1]]


def test_labels_sort_as_their_bins_do():
    bins = BatchDiscretizer(encode="label", per_field={"x": {"cuts": [5, 10, 15]}})
    values = {"x": [12.0, 7.0, 20.0, 1.0]}
    in_order = ["(-inf, 5)", "[5, 10)", "[10, 15)", "[15, inf)"]
    labels = bins.fit_transform(pd.DataFrame(values))
    assert labels["x"].cat.ordered
    assert list(labels.groupby("x", observed=True).size().index) == in_order
    assert bins.fit_transform(pl.DataFrame(values))["x"].sort().to_list() == in_order


def test_a_given_scheme_lasts_through_fit_clone_and_pickle():
    scheme = stream_mil.fit(X, Y, method="auto", missing="bin")
    expected = scheme.transform_many(NUMBERS).to_numpy()
    bins = BatchDiscretizer.from_scheme(scheme)
    assert (clone(bins).transform(NUMBERS) == expected).all()
    assert (clone(bins).transform(NUMBERS.to_numpy()) == expected).all()
    assert pickle.loads(pickle.dumps(clone(bins))).fit(NUMBERS * 9, ~Y).scheme_ == scheme
    weights = BatchDiscretizer.from_scheme(scheme, encode="woe").set_output(transform="pandas")
    assert weights.transform(X[["town", "debt", "age"]]).dtypes.tolist()[1:] == [float, float]
    with pytest.raises(SettingsError, match="max_bins cannot change"):
        clone(bins).set_params(max_bins=8).fit(X, Y)
    with pytest.raises(SchemeError, match="lacks the scheme's 'debt'"):
        clone(bins).transform(X[["age"]])


def test_columns_named_by_numbers_are_matched_by_name():
    frame = pd.DataFrame(NUMBERS.to_numpy())
    bins = BatchDiscretizer().fit(frame)
    assert (bins.transform(frame[[1, 0]]) == bins.transform(frame)).all()


def test_text_in_a_binned_column_is_refused():
    bins = BatchDiscretizer(encode="onehot").fit(NUMBERS)
    with pytest.raises(SchemeError, match=r"'age' is binned, and holds '\d+'"):
        bins.transform(NUMBERS.astype({"age": str}))


def test_a_warning_points_at_the_users_line():
    with pytest.warns(BinningWarning, match="ignores n_bins") as said:
        make_pipeline(BatchDiscretizer(n_bins=5), CategoricalNB()).fit(NUMBERS, Y)
    assert {warning.filename for warning in said} == {__file__}


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "stream_mil.sklearn")
    with pytest.raises(ImportError, match=r"stream-mil\[sklearn\]"):
        importlib.import_module("stream_mil.sklearn")
