"""The bin table's figures, and the encoding that writes them."""

import hashlib
import json
import math
import struct

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

import stream_mil
from stream_mil import BinningWarning, Feature, FitError, MILDiscretizer, Scheme, SchemeError
from stream_mil._cli.commands.schemes import command as schemes
from stream_mil._settings import Settings

ROWS = np.arange(2000)
VALUES = ROWS * 37 % 1000 / 10
Y = (ROWS * 7919 % 997 / 997 < 0.05 + VALUES / 250).astype(int)
X = pd.DataFrame({"x": np.where(ROWS % 17 == 3, np.nan, VALUES)})
CUTS = {"x": {"cuts": [20, 45.5, 80]}}

# The binning table of optbinning 1.0.0's OptimalBinning, with these cuts as its user_splits
OPTBINNING = pd.DataFrame(
    [
        (376, 0.188, 344, 32, 0.0851063829787234, 1.2762934659055618, 0.2110138530297196),
        (480, 0.24, 395, 85, 0.17708333333333334, 0.43762221974269555, 0.04084474050931824),
        (650, 0.325, 450, 200, 0.3076923076923077, -0.287682072451781, 0.02876820724517811),
        (376, 0.188, 223, 153, 0.40691489361702127, -0.7218784386004264, 0.11357554100646707),
        (118, 0.059, 88, 30, 0.2542372881355932, -0.022472855852058604, 2.9963807802744744e-05),
    ],
    columns=["count", "share", "count_0", "count_1", "event_rate", "woe", "iv"],
)


def weighed(missing="bin"):
    return stream_mil.fit(X, Y, per_field=CUTS, encode="woe", missing=missing)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_table_has_optbinnings_figures(library):
    table = stream_mil.fit(X, Y, per_field=CUTS).to_frame(library)
    assert list(table.columns) == ["feature", "code", "bin", "low", "high", *OPTBINNING]
    assert list(table["code"]) == [1, 2, 3, 4, 0]
    assert list(table["bin"])[1::3] == ["[20, 45.5)", "missing"]
    for column in OPTBINNING:
        assert list(table[column]) == pytest.approx(OPTBINNING[column].tolist(), rel=1e-11)


@pytest.mark.parametrize(("missing", "gap"), [("bin", OPTBINNING["woe"][4]), ("keep", None)])
def test_records_and_frames_get_the_weights(missing, gap):
    scheme, values = Scheme.from_json(weighed(missing).to_json()), [1.0, 20.0, 50.0, 999.0, None]
    expected = pytest.approx([*OPTBINNING["woe"][:4], gap])
    assert [scheme.transform_one({"x": value}).get("x") for value in values] == expected
    assert scheme.transform_many(pl.DataFrame({"x": values}))["x"].to_list() == expected


@pytest.mark.parametrize("missing", ["bin", "keep"])
def test_sql_gets_the_weights(missing, tmp_path):
    weighed(missing).save(path := tmp_path / "scheme.json")
    sql = CliRunner().invoke(schemes, ["export", str(path), "--sql"], catch_exceptions=False).stdout
    database = duckdb.connect()
    database.register("records", X)
    assert database.sql(sql).df().equals(weighed(missing).transform_many(X))


def test_no_bin_weighs_nothing():
    assert repr(MILDiscretizer(encode="woe").transform_one({"x": 5})["x"]) == "0.0"


def test_another_language_can_apply_the_file_and_work_out_its_id():
    document = json.loads(weighed().to_json())
    stored = document["features"]["x"]
    weights = [*stored["woe"], stored["missing_woe"]]
    assert weights == [float(f"{weight:.12g}") for weight in OPTBINNING["woe"]]
    cuts, bits = struct.pack(">3d", *stored["cuts"]).hex(), struct.pack(">5d", *weights).hex()
    text = f'woe bin 0 \n"x" {cuts} 1,2,3,4 \nwoe\nwoe "x" {bits}'
    assert (document["format"], document["id"]) == (
        2,
        hashlib.sha256(text.encode()).hexdigest()[:12],
    )


def test_a_weight_that_was_edited_is_refused():
    document = json.loads(weighed().to_json()) | {"id": None}
    document["features"]["x"]["woe"][0] = 1.0
    with pytest.raises(SchemeError, match="not what its class counts give"):
        Scheme.from_json(json.dumps(document))


def test_a_bin_that_lacks_a_class_leans_away_from_it_however_small():
    counts = {"no": (3, 0, 0, 9997), "yes": (0, 0, 10, 90)}
    feature = Feature(cuts=(1.0, 2.0, 3.0), codes=(1, 2, 3, 4), class_counts=counts)
    scheme = Scheme(features={"x": feature}, settings=Settings(encode="woe"))
    weights = [scheme.transform_one({"x": value})["x"] for value in (0, 1, 2)]
    assert weights == pytest.approx([math.log(1 + 2 * 0.03), 0, -math.log(1 + 2 * 1000)])


@pytest.mark.parametrize("y", [None, ROWS * 0, ROWS % 3, VALUES], ids=["0", "1", "3", "numeric"])
def test_weights_need_exactly_two_classes(y):
    with pytest.raises(FitError, match="two classes"):
        stream_mil.fit(X, y, method="quantile", encode="woe")
    with pytest.raises(SchemeError, match="two classes"):
        MILDiscretizer.from_scheme(stream_mil.fit(X, y, method="quantile"), encode="woe")


def test_a_window_of_one_class_leaves_the_weights_alone(caplog):
    step = MILDiscretizer(method="quantile", encode="woe", warmup=500, refit_every=500)
    with pytest.warns(BinningWarning, match="waits.*two classes"):
        step.learn_many(X[:500], ROWS[:500] * 0)
    step.learn_many(X[:500], Y[:500])
    first = step.scheme
    step.learn_many(X[:500] + 1000, ROWS[:500] * 0)
    assert step.scheme == first
    assert "two classes" in caplog.text


def test_missing_values_that_were_drawn_into_bins_are_not_weighed_again():
    X = pd.DataFrame({"x": np.where(ROWS % 7, VALUES, np.nan)})
    scheme = stream_mil.fit(X, Y, method="quantile", missing="random")
    with pytest.raises(stream_mil.SettingsError, match='fitted with missing="random"'):
        MILDiscretizer.from_scheme(scheme, encode="woe", missing="bin")
