"""Values of the kinds that break binners, from the fit to the output."""

import json
import math
import os
import random
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_mil import BinningWarning, MILDiscretizer, Scheme
from stream_mil._report.sql import scheme_sql
from tests.transformer.feeding import THREE_BINS, drifting, fitted_on, taught

pytestmark = pytest.mark.filterwarnings("error", "ignore::stream_mil.BinningWarning")

METHODS = ("modified", "mil", "optimal", "quantile")
each_method = pytest.mark.parametrize("method", METHODS)


def outputs(step, values):
    """What the values give, which must be the same one by one and in a batch."""
    singly = [step.transform_one({"x": value})["x"] for value in values]
    assert step.transform_many(pd.DataFrame({"x": values}, dtype=object))["x"].tolist() == singly
    return singly


def two_groups(low, high, **params):
    return fitted_on([low, high] * 50, [0, 1] * 50, **params)


@each_method
def test_a_constant_has_one_bin_and_a_warning(method):
    with pytest.warns(BinningWarning, match="'x' was always 7") as caught:
        step = fitted_on([7, 7, 7], [0, 1, 0], method=method, encode="midpoint")
    assert [warning.filename.endswith("feeding.py") for warning in caught] == [True]
    assert step.scheme.features["x"].codes == (1,)
    assert outputs(step, [7, -1, 100]) == [7, 7, 7]


@each_method
def test_half_zeros_and_half_ones_are_two_bins(method):
    step = two_groups(0, 1, method=method)
    assert step.scheme.features["x"].counts == (50, 50)
    assert outputs(step, [0, 1]) == [1, 2]


@each_method
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_scale_changes_no_count(method, scale):
    rng = random.Random(0)
    labels = [0, 1] * 150
    for values in ([rng.gauss(2 * y, 1) for y in labels], labels):
        plain = fitted_on(values, labels, method=method).scheme.features["x"]
        scaled = fitted_on([v * scale for v in values], labels, method=method).scheme.features["x"]
        assert len(plain.counts) > 1
        assert scaled.counts == plain.counts


@each_method
@pytest.mark.parametrize("size", [1e308, sys.float_info.max])
def test_the_widest_range_has_finite_cuts_and_midpoints(method, size):
    step = two_groups(-size, size, method=method, encode="midpoint", missing="random")
    low, high, drawn = outputs(step, [-size, size, None])
    assert -size <= low < step.scheme.features["x"].cuts[0] <= high <= size
    assert drawn in (low, high)


@each_method
def test_neighbouring_floats_are_told_apart(method):
    above = math.nextafter(1, 2)
    step = two_groups(1.0, above, method=method)
    assert step.scheme.features["x"].cuts == (above,)
    assert outputs(step, [1.0, above]) == [1, 2]


def test_a_whole_number_on_a_cut_is_in_the_upper_bin_by_every_route():
    step = fitted_on(THREE_BINS, c=2)
    values, expected = [2, 3, 4, 5] * 1100, [1, 2, 2, 3] * 1100
    assert outputs(step, values) == expected
    for library in (pd, pl):
        assert list(step.transform_many(library.DataFrame({"x": values}))["x"]) == expected
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table t (x integer)")
        database.executemany("insert into t values (?)", zip(values))
        assert [code for (code,) in database.execute(scheme_sql(step.scheme, "t"))] == expected


@each_method
def test_both_zeros_share_a_bin_and_no_sign_shows(method):
    step = fitted_on([-1, -0.0, -0.0, 1] * 30, [0, 1, 1, 2] * 30, method=method, encode="label")
    positive, negative = outputs(step, [0.0, -0.0])
    assert positive == negative
    feature = step.scheme.features["x"]
    assert "-0.0" not in map(repr, (*feature.cuts, *feature.baseline.edges))
    assert not any("-0," in label or "-0)" in label for label in feature.labels)
    assert repr(two_groups(-1, -0.0, method=method).scheme.features["x"].max) == "0.0"


def test_infinities_are_outside_the_range_and_inside_the_end_bins():
    step = fitted_on([math.inf, *THREE_BINS, -math.inf], c=2)
    feature = step.scheme.features["x"]
    assert (feature.min, feature.max, feature.counts) == (1, 9, (5, 2, 3))
    assert outputs(step, [-math.inf, math.inf]) == [1, 3]


def test_each_kind_of_missing_counts_once_and_an_absent_key_stays_absent():
    gaps = [{"x": math.nan}, {"x": None}, {"x": pd.NA}, {"x": Decimal("sNaN")}, {"x": -9}]
    rows = [*({"x": value} for value in THREE_BINS), *gaps, {}]
    step = MILDiscretizer(c=2, warmup=len(rows), missing="bin", missing_values=[-9])
    feature = taught(step, ((x, None) for x in rows)).scheme.features["x"]
    assert (feature.missing, feature.cts, feature.min) == (6, (4, 2, 0, 2), 1)
    assert [step.transform_one(x) for x in gaps] == [{"x": 0}] * 5
    assert step.transform_one({}) == {}


@pytest.mark.parametrize("fields", [None, ["x", "late"]])
@pytest.mark.parametrize("gap", [{}, {"late": None}, {"late": math.nan}, {"late": math.inf}])
def test_a_feature_with_no_value_in_the_warm_up_gets_bins_at_a_refit(fields, gap):
    step = MILDiscretizer(c=2, warmup=8, refit_every=8, fields=fields)
    taught(step, (({"x": value, **gap}, None) for value in THREE_BINS))
    assert step.transform_one({"x": 4, "late": 9}) == {"x": 2, "late": 0}
    taught(step, (({"x": value, "late": value}, None) for value in THREE_BINS))
    assert step.transform_one({"x": 4, "late": 9}) == {"x": 2, "late": 3}


def test_values_beyond_the_range_are_in_the_end_bins():
    assert outputs(fitted_on(THREE_BINS, c=2), [0.99, -1e300, 9.01, 1e300]) == [1, 1, 3, 3]


@pytest.mark.parametrize("value", [True, np.True_, "red", "4", [1, 2], {"a": 1}, 2j, b"4"])
def test_what_is_not_a_number_passes_through(value):
    assert fitted_on([value] * 4).scheme.features == {}
    step = fitted_on([value, *THREE_BINS], c=2)
    assert step.scheme.features["x"].cts == (4, 2, 0, 2)
    assert outputs(step, [value, 4]) == [value, 2]
    assert step.transform_one({"x": value})["x"] is value


@pytest.mark.parametrize(
    "kind", [np.float64, np.float32, np.float16, np.int64, np.uint8, Decimal, Fraction]
)
def test_every_kind_of_number_is_a_number(kind):
    step = fitted_on([kind(value) for value in THREE_BINS], c=2)
    assert step.scheme.features["x"].cuts == (3, 5)
    assert outputs(step, [kind(2), kind(3), kind(5)]) == [1, 2, 3]


@pytest.mark.parametrize("others", [[], [None]])
def test_an_integer_too_large_for_a_float_is_in_an_end_bin(others):
    step = fitted_on([10**400, *THREE_BINS, *others, -(10**400)], c=2)
    assert step.scheme.features["x"].counts == (5, 2, 3)
    assert outputs(step, [10**400, -(10**400), 10**30, Decimal("1e400")]) == [3, 1, 3, 3]


def test_a_float32_meets_a_cut_at_its_own_precision():
    step = fitted_on([0.5, 0.9] * 4, method="mil", c=1)
    assert step.scheme.features["x"].cuts == (0.7,)
    assert outputs(step, [0.7, np.float32(0.7), float(np.float32(0.7))]) == [2, 2, 1]
    assert step.transform_many(pl.DataFrame({"x": np.float32([0.7])}))["x"][0] == 2


def test_labels_differ_in_the_ninth_digit_and_contain_their_values():
    values = [1 + n * 1e-9 for n in range(40)]
    labels = outputs(fitted_on(values, method="mil", c=5, encode="label"), values)
    assert len(set(labels)) == 10
    for value, label in zip(values, labels, strict=True):
        low, high = map(float, label[1:-1].split(","))
        assert low <= value < high


def test_another_process_and_a_saved_file_give_the_same_id_and_output(tmp_path):
    program = """if True:
        import json, sys
        from tests.transformer.feeding import MILDiscretizer, drifting, taught
        step = MILDiscretizer(warmup=99, refit_every=50, missing="random", method="optimal")
        taught(step, drifting(300)).scheme.save(sys.argv[1])
        print(json.dumps([step.transform_one(x) for x, _ in drifting(300)]))
    """
    path = tmp_path / "scheme.json"
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    printed = subprocess.check_output(
        [sys.executable, "-c", program, path], cwd=root, env=os.environ | {"PYTHONHASHSEED": "7"}
    )
    step = MILDiscretizer(warmup=99, refit_every=50, missing="random", method="optimal")
    here, loaded = taught(step, drifting(300)).scheme, Scheme.load(path)
    assert loaded.id == here.id
    for scheme in (here, loaded):
        assert [scheme.transform_one(x) for x, _ in drifting(300)] == json.loads(printed)


def test_the_order_and_number_of_keys_do_not_matter():
    stream = drifting(100)
    step = taught(MILDiscretizer(warmup=100), stream)
    turned = [(dict(reversed(x.items())) if y else x, y) for x, y in stream]
    assert taught(MILDiscretizer(warmup=100), turned).scheme.id == step.scheme.id
    usual = step.transform_one({"moves": 2.0, "stays": 9, "gappy": 1.0})
    other = {"new": 5, "stays": 9, "moves": 2.0}
    expected = {"new": 0, "stays": usual["stays"], "moves": usual["moves"]}
    assert step.transform_one(other) == expected
    assert step.transform_many(pd.DataFrame([other])).to_dict("records") == [expected]
    assert step.scheme.transform_one(other) == expected | {"new": 5}


@given(st.lists(st.floats(), min_size=1, max_size=30), st.sampled_from(METHODS))
def test_any_floats_fit_and_the_counts_are_those_of_the_output(values, method):
    step = fitted_on(values, [int(value > 0) for value in values], method=method, c=3)
    feature = step.scheme.features.get("x")
    assert (feature is not None) == any(map(math.isfinite, values))
    if feature:
        codes = outputs(step, [value for value in values if not math.isnan(value)])
        assert feature.counts == tuple(map(codes.count, feature.codes))
        assert all(low < high for low, high in pairwise(feature.cuts))
        assert outputs(step, list(feature.midpoints)) == list(feature.codes)
        assert Scheme.from_json(step.scheme.to_json()).features["x"] == feature
