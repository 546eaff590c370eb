"""Applying a scheme to one record."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_mil import Feature, Scheme, SchemeError
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.plan import OutputPlan
from stream_mil._settings import Settings
from tests.transformer.feeding import ENCODINGS, MISSING_POLICIES

BINS = Feature(cuts=(2.0, 4.0), codes=(7, 2, 5), min=0.0, max=10.0)


def scheme_of(name="x", **settings):
    return Scheme(features={name: BINS, "later": Feature()}, settings=Settings(**settings))


@pytest.mark.parametrize(
    ("encode", "binned", "waiting"),
    [
        ("code", [7, 2, 5], 0),
        ("index", [1, 2, 3], 0),
        ("midpoint", [1.0, 3.0, 7.0], 8.0),
        ("label", ["(-inf, 2)", "[2, 4)", "[4, inf)"], "no bin"),
    ],
)
def test_encodings(encode, binned, waiting):
    for value, expected in zip([1.9, 2, 99.0], binned, strict=True):
        out = scheme_of(encode=encode).transform_one({"x": value, "later": 8, "other": 8})
        assert repr(out) == repr({"x": expected, "later": waiting, "other": 8})


def test_onehot_keys_hold_the_code():
    out = scheme_of(encode="onehot").transform_one({"x": 1, "later": 8, "other": 8})
    assert out == {"x=7": 1, "later=0": 1, "other": 8}


@pytest.mark.parametrize("value", [1.0, Decimal(1)])
def test_a_onehot_key_never_overwrites_a_field(value):
    with pytest.raises(SchemeError, match="'x=7' is already a field"):
        scheme_of(encode="onehot").transform_one({"x": value, "x=7": "mine"})


@pytest.mark.parametrize("gap", [None, math.nan, -1])
@pytest.mark.parametrize(
    ("encode", "in_a_bin"),
    [
        ("code", {"x": 0}),
        ("index", {"x": 0}),
        ("midpoint", {}),
        ("label", {"x": "no bin"}),
        ("onehot", {"x=0": 1}),
    ],
)
def test_missing_values_are_left_out_or_get_no_bin(gap, encode, in_a_bin):
    for missing, expected in (("keep", {}), ("bin", in_a_bin)):
        scheme = scheme_of(encode=encode, missing=missing, missing_values=[-1])
        assert scheme.transform_one({"x": gap, "other": -1}) == expected | {"other": -1}


def draws(seed, record):
    scheme = scheme_of(missing="random", seed=seed)
    return [scheme.transform_one(record(row))["x"] for row in range(1000)]


def test_a_random_bin_is_as_likely_as_it_is_wide():
    counts = Counter(draws(0, lambda row: {"x": None, "row": row}))
    assert counts == pytest.approx({7: 200, 2: 200, 5: 600}, abs=45)


def test_a_draw_depends_on_the_seed_and_the_content_alone():
    usual = draws(0, lambda row: {"x": None, "row": row})
    assert usual == draws(0, lambda row: {"row": str(row), "gap": None, "x": math.nan})
    assert usual != draws(1, lambda row: {"x": None, "row": row})


def test_dotted_names_reach_nested_dicts_and_leave_the_input_alone():
    record = {"a": {"b": {"x": 3, "y": 3}, "x": 3}}
    assert scheme_of("a.b.x").transform_one(record) == {"a": {"b": {"x": 2, "y": 3}, "x": 3}}
    assert scheme_of("a.x", encode="onehot").transform_one(record)["a"].keys() == {"b", "x=2"}
    assert scheme_of("a.x").transform_one({"a.x": 3, "a": 3}) == {"a.x": 2, "a": 3}
    assert record == {"a": {"b": {"x": 3, "y": 3}, "x": 3}}


VALUES = st.one_of(
    st.floats(),
    st.integers(-2, 5),
    st.sampled_from([None, True, "red", 10**400, 2**60 + 1, Decimal(2), [1], {"x": 3, "y": 1}]),
    st.sampled_from([np.float64(4), np.float32("nan"), np.int64(-1), np.int32(2), np.int8(3)]),
)


@given(
    st.dictionaries(st.sampled_from(["x", "later", "other", "text", "a", 3]), VALUES, min_size=3),
    st.sampled_from([None, [-1]]),
    st.sampled_from(
        [None, FieldChoice(None), FieldChoice(None, ["oth*"]), FieldChoice(["*.y", "t*"])]
    ),
    st.sampled_from([None, "_bin"]),
)
def test_the_shortcuts_give_what_the_general_path_gives(record, markers, waiting, suffix):
    features = {"x": BINS, 3: BINS, "a.x": BINS, "later": Feature()}
    for encode in ENCODINGS:
        for missing in MISSING_POLICIES:
            settings = Settings(
                encode=encode, missing=missing, missing_values=markers, suffix=suffix
            )
            binner = Binner(OutputPlan(features, settings), waiting, known_text=["text"])
            expected = {}
            for key in record:
                binner._put(expected, key, key, record, record)
            assert repr(binner.transform_one(record)) == repr(expected)


def test_paths_that_share_bins_each_follow_their_own_group():
    shared = {"new.x": {"also": ["old.x"]}, "new.kind": {"also": ["old.kind"]}}
    features = {("new.x", "a"): BINS, ("new.x", "b"): Feature(codes=(9,))}
    scheme = Scheme(features=features, settings=Settings(by="new.kind", per_field=shared))
    update = {"old": {"kind": "a", "x": 3}, "new": {"kind": "b", "x": 3}}
    expected = {"old": {"kind": "a", "x": 2}, "new": {"kind": "b", "x": 9}}
    assert Scheme.from_json(scheme.to_json()).transform_one(update) == expected


def test_a_marker_of_one_field_leaves_the_others_alone():
    settings = Settings(missing_values=[3], per_field={"x": {"missing_values": [-1]}})
    scheme = Scheme(features={"x": BINS, "y": BINS}, settings=settings)
    assert scheme.transform_one({"x": -1, "y": -1}) == {"y": 7}
    assert scheme.transform_one({"x": 3, "y": 3}) == {"x": 2}
    assert scheme != Scheme(features=scheme.features, settings=Settings(missing_values=[3]))
