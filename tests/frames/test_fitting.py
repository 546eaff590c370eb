"""`stream_mil.fit`, beside the command."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

import stream_mil
from stream_mil import BinningWarning, FitError, Scheme, SchemeError, SettingsError
from stream_mil._cli.commands.fit import command

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def readings(size=1500):
    rng = np.random.default_rng(0)
    sensor = rng.choice(["7", "volts", "temp"], size)
    value = rng.normal(size=size) + 100 * (sensor == "temp")
    return pd.DataFrame(
        {
            "device_id": rng.integers(1, 500, size),
            "created": 1_700_000_000 + np.arange(size),
            "nr": np.arange(size),
            "due_date": rng.integers(45_000, 46_000, size),
            "sensor": sensor,
            "value": np.where(rng.random(size) < 0.1, np.nan, value),
            "load": rng.integers(0, 400, size).astype(np.float32) / np.float32(10),
            "empty": np.nan,
            "on": rng.random(size) < 0.5,
            "fault": (value % 100 + rng.normal(size=size) > 1).astype(int),
        }
    )


FRAME = readings()


@pytest.mark.parametrize(
    ("params", "options"),
    [
        ({}, ""),
        ({"method": "auto", "encode": "woe", "missing": "bin"}, None),
        ({"method": "quantile", "by": "sensor"}, None),
        ({"method": "auto", "by": "sensor"}, None),
        ({"fields": ["*_id", "value", "e*"]}, "--fields *_id,value,e*"),
        ({"per_field": {"load": {"cuts": [0.7]}}}, "--cuts load=0.7"),
    ],
    ids=str,
)
def test_the_id_is_that_of_the_command(params, options, tmp_path):
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)
    options = options or " ".join(f"--{name} {value}" for name, value in params.items())
    arguments = [str(data), "--label", "fault", "-o", str(tmp_path / "s.json"), *options.split()]
    result = CliRunner().invoke(command, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    expected, X = Scheme.load(tmp_path / "s.json"), FRAME.drop(columns="fault")
    assert stream_mil.fit(X, FRAME["fault"], **params).id == expected.id
    polars = pl.DataFrame({name: FRAME[name].to_numpy() for name in FRAME})
    assert stream_mil.fit(polars, "fault", **params).id == expected.id


def test_it_says_which_numbers_it_left_out():
    with pytest.warns(BinningWarning, match=r"device_id \(an id\), created \(a timestamp\).*empty"):
        scheme = stream_mil.fit(FRAME, "fault", method="auto")
    assert (list(scheme.features), scheme.label) == (["value", "load"], "fault")


def test_an_arrays_columns_go_by_name_or_by_position():
    array = np.ascontiguousarray(FRAME[["value", "load", "fault"]].to_numpy())
    named = pd.DataFrame(array, columns=["x0", "x1", "x2"])
    by_name = stream_mil.fit(named, exclude=["x2"], per_field={"x1": {"cuts": [5]}})
    assert stream_mil.fit(array, exclude=[2], per_field={1: {"cuts": [5]}}) == by_name
    assert stream_mil.fit(array.tolist(), exclude=["x2"], per_field={1: {"cuts": [5]}}) == by_name


def test_text_among_numbers_is_noticed():
    with pytest.warns(BinningWarning, match=r"'x' holds values that are not numbers, such as '\?'"):
        scheme = stream_mil.fit(pd.DataFrame({"x": [1.5, "?", 2.5]}), method="quantile")
    assert scheme.features["x"].missing == 1


def test_a_masked_value_is_missing():
    scheme = stream_mil.fit(np.ma.masked_equal([[1], [2], [-9], [4]], -9))
    assert (scheme.features["x0"].min, scheme.features["x0"].missing) == (1, 1)


def test_categories_are_binned_only_when_named():
    X = FRAME[["value"]].assign(grade=pd.Categorical(np.arange(len(FRAME)) % 4))
    assert list(stream_mil.fit(X).features) == ["value"]
    assert list(stream_mil.fit(X, fields=["grade"]).features) == ["grade"]


def test_a_numeric_target_gives_bins_and_their_means():
    x = np.arange(1000) / 10
    table = stream_mil.fit(pd.DataFrame({"x": x}), 3 * x, method="optimal").to_frame()[:-1]
    assert len(table) > 2
    means = [3 * x[(row.low <= x) & (x < row.high)].mean() for row in table.itertuples()]
    assert table["target_mean"].tolist() == pytest.approx(means)


@pytest.mark.parametrize(
    ("arguments", "params", "error", "message"),
    [
        ([FRAME], {"warmup": 5}, SettingsError, "takes no warmup"),
        ([FRAME], {"fields": ["valu"]}, SettingsError, "no column 'valu'.*'value'"),
        ([FRAME], {"by": "kind"}, SettingsError, "no column 'kind'"),
        ([np.arange(6000).reshape(-1, 2)], {"by": 0}, FitError, "not an id"),
        ([FRAME, "y"], {}, SettingsError, "no column 'y'"),
        ([FRAME, [0, 1]], {}, FitError, "1,500 rows and y has 2"),
        ([FRAME[:0]], {}, FitError, "no rows"),
        ([FRAME[["sensor"]]], {}, FitError, r"sensor \(not numeric\)"),
        ([FRAME["value"]], {}, TypeError, "Series of shape.*to_frame"),
        ([FRAME.assign(value_b="a")], {"suffix": "_b"}, SchemeError, "already a field"),
    ],
)
def test_bad_input_names_its_cause(arguments, params, error, message):
    with pytest.raises(error, match=message):
        stream_mil.fit(*arguments, **params)


def test_settings_for_a_field_overrule_the_guess_that_it_is_an_id():
    scheme = stream_mil.fit(readings(), per_field={"device_id": {"cuts": [100]}})
    assert scheme.features["device_id"].cuts == (100,)
    assert "created" not in scheme.features


def test_a_masked_label_is_no_label():
    y = np.ma.masked_array([0, 1, 1, 1], [False, False, True, True])
    scheme = stream_mil.fit([[0.5], [1.5], [2.5], [3.5]], y, method="quantile", n_bins=2)
    assert scheme.features["x0"].class_counts == {"0": (1, 0), "1": (1, 0)}


def test_a_group_that_cannot_be_fitted_is_told_of():
    X = pd.DataFrame({"kind": ["a", "b", "c"] * 20, "x": np.arange(60) / 2})
    with pytest.warns(BinningWarning, match="no bins for the group 'b', nor for 1 more"):
        scheme = stream_mil.fit(X, X.index % 6 == 0, by="kind", method="quantile", encode="woe")
    assert list(scheme.features) == [("x", "a")]


def test_under_by_a_named_field_of_durations_is_told_of():
    X = pd.DataFrame({"kind": "a", "x": [0.5, 1.5], "wait": pd.to_timedelta([1, 2], unit="s")})
    with pytest.warns(BinningWarning, match="'wait' held durations"):
        stream_mil.fit(X, by="kind", fields=["x", "wait"])


@pytest.mark.parametrize("method", ["mil", "quantile", "optimal"])
@pytest.mark.parametrize("size", [300, 9000])
def test_32_bit_floats_are_fitted_as_the_decimals_that_they_print_as(method, size):
    rng = np.random.default_rng(0)
    columns = [rng.integers(0, 41, size) / 10, 1 + rng.integers(0, 99, size) * 2.0**-23]
    narrow = np.float32([*columns, np.append(rng.normal(size=size - 2), [np.nan, -np.inf])]).T
    y = narrow[:, 0] > rng.random(size) * 4
    wide = narrow.astype(str).astype(float)
    schemes = [stream_mil.fit(X, y, method=method).to_json() for X in (narrow, wide)]
    assert schemes[0] == schemes[1]


@pytest.mark.parametrize("marker", [-99999999, -3.4028234663852886e38])
def test_a_marker_with_more_digits_than_a_32_bit_float_is_missing_in_the_fit(marker):
    X = pd.DataFrame({"x": np.float32([marker, 0.7, 1.5])})
    step = stream_mil.MILDiscretizer(warmup=3, missing_values=[marker])
    for value in X["x"].to_numpy():
        step.learn_one({"x": value})
    for scheme in (step.scheme, stream_mil.fit(X, missing_values=[marker])):
        assert (scheme.features["x"].min, scheme.features["x"].missing) == (0.7, 1)
