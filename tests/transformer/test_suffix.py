"""The bin beside its raw value."""

import json
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest
from river import datasets, linear_model

from stream_mil import MILDiscretizer, Scheme, SchemeError, SettingsError
from tests.transformer.feeding import ENCODINGS, MISSING_POLICIES, THREE_BINS, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def fitted(**params):
    stream = [({"price": price}, None) for price in THREE_BINS]
    return taught(MILDiscretizer(c=2, warmup=8, **{"suffix": "_bin"} | params), stream)


@pytest.mark.parametrize(
    ("encode", "added"),
    [
        ("code", {"price_bin": 2}),
        ("index", {"price_bin": 2}),
        ("midpoint", {"price_bin": 4.0}),
        ("label", {"price_bin": "[3, 5)"}),
        ("onehot", {"price_bin=2": 1}),
    ],
)
@pytest.mark.parametrize("price", [4, 4.5, Decimal("4.50")])
def test_the_value_stays_as_it_came_and_its_bin_follows_it(encode, added, price):
    out = fitted(encode=encode).transform_one({"price": price, "shop": "north"})
    assert repr(out) == repr({"price": price, **added, "shop": "north"})


def test_the_warm_up_gives_the_same_keys():
    assert MILDiscretizer(suffix="_bin").transform_one({"a": 3}) == {"a": 3, "a_bin": 0}


@pytest.mark.parametrize("gap", [None, -1])
def test_a_missing_value_stays_too(gap):
    assert fitted(missing_values=[-1]).transform_one({"price": gap}) == {"price": gap}
    out = fitted(missing_values=[-1], missing="bin").transform_one({"price": gap})
    assert out == {"price": gap, "price_bin": 0}


def test_a_nested_value_has_its_bin_in_the_same_object():
    stream = [({"item": {"price": price}}, None) for price in THREE_BINS]
    step = taught(MILDiscretizer(c=2, warmup=8, fields=["item.price"], suffix="_bin"), stream)
    assert step.transform_one({"item": {"price": 9}}) == {"item": {"price": 9, "price_bin": 3}}
    with pytest.raises(SchemeError, match=r"'item\.price_bin'"):
        step.transform_one({"item": {"price_bin": "mine"}})


@pytest.mark.parametrize("record", [{"price": 4, "price_bin": "mine"}, {"price_bin": 7}])
def test_a_name_that_is_taken_is_a_clash(record):
    scheme = fitted().scheme
    with pytest.raises(SchemeError, match="'price_bin', which is already a field"):
        scheme.transform_one(record)
    with pytest.raises(SchemeError, match="'price_bin', which is already a field"):
        scheme.transform_many(pd.DataFrame([record]))


def test_a_fit_on_both_names_is_refused():
    step = MILDiscretizer(suffix="_bin")
    step.learn_one({"a": 1, "a_bin": 2})
    with pytest.raises(SchemeError, match="'a_bin'"):
        step.freeze()


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("encode", ENCODINGS)
@pytest.mark.parametrize("missing", MISSING_POLICIES)
def test_a_frame_keeps_its_columns_and_gains_those_that_would_replace_them(
    library, encode, missing
):
    X = library.DataFrame({"price": [1, None, 4, 9], "shop": list("abcd")})
    out = fitted(encode=encode, missing=missing).transform_many(X)
    replaced = fitted(encode=encode, missing=missing, suffix=None).transform_many(X)
    added = {name.replace("price", "price_bin"): name for name in replaced.columns[:-1]}
    assert list(out.columns) == ["price", *added, "shop"]
    assert out[["price", "shop"]].equals(X)
    for name, plain in added.items():
        assert repr(out[name].to_list()) == repr(replaced[plain].to_list())


def test_only_a_scheme_with_a_suffix_is_of_format_2():
    plain, beside = fitted(suffix=None).scheme, fitted().scheme
    assert [json.loads(scheme.to_json())["format"] for scheme in (plain, beside)] == [1, 2]
    assert len({plain, beside, fitted(suffix="_b").scheme}) == 3
    assert Scheme.from_json(beside.to_json()).transform_one({"price": 9})["price_bin"] == 3


def test_the_next_step_of_a_pipeline_learns_both():
    step = MILDiscretizer(warmup=50, suffix="_bin")
    model = step | linear_model.LogisticRegression()
    for x, y in step.prime(datasets.Bananas().take(60)):
        model.learn_one(x, y)
    assert set(model[1].weights) == {"1", "1_bin", "2", "2_bin"}


def test_an_empty_suffix_is_refused():
    with pytest.raises(SettingsError, match="suffix cannot be ''"):
        MILDiscretizer(suffix="")
