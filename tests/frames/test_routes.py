"""One scheme gives one output: by dicts, frames, the step, the estimator and SQL."""

import pickle
import sqlite3
from bisect import bisect_right

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import stream_mil
from stream_mil import MILDiscretizer, Scheme
from stream_mil._report.sql import scheme_sql
from stream_mil.sklearn import BatchDiscretizer

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

CENTRES = {"temp": 20, "7": -300, None: 0.5}


def fitted(**params):
    """Under `by`, `value` is text in the group "mode"."""
    random = np.random.default_rng(1)
    kinds = [*CENTRES] * 40
    values = [
        None if at % 11 == 0 else random.normal(CENTRES[kind]) for at, kind in enumerate(kinds)
    ]
    if params["by"]:
        kinds, values = kinds + ["mode"] * 9, values + ["dark"] * 9
    X = pd.DataFrame({"kind": kinds, "value": pd.Series(values, dtype=object)})
    own = {"value": {"missing_values": [-1]}}
    y = random.random(len(X)) < 0.4
    return stream_mil.fit(X, y, method="quantile", n_bins=3, per_field=own, **params)


def records_for(scheme):
    cuts = [cut for feature in scheme.features.values() for cut in feature.cuts]
    others = [None, -1.0, 12.5, np.inf]
    values = [*cuts, *np.nextafter(cuts, -np.inf).tolist(), *others]
    in_text = [{"kind": "mode", "value": value} for value in others]
    new = [{"kind": "new", "value": value} for value in others]
    return in_text + new + [{"kind": k, "value": v} for k in (*CENTRES, "7.0") for v in values]


def filled(rows):
    """Without what only a table must write: nulls, and the zeros of one-hot columns."""
    if not isinstance(rows, list):
        rows = rows.to_dicts() if isinstance(rows, pl.DataFrame) else rows.to_dict("records")
    return [{k: v for k, v in r.items() if not pd.isna(v) and (v or "=" not in k)} for r in rows]


def by_sql(scheme, records, connection, held="DOUBLE"):
    connection.execute(f"CREATE TABLE records (kind VARCHAR, value {held})")
    marks = ", ".join(["(?, ?)"] * len(records))
    connection.execute(
        f"INSERT INTO records VALUES {marks}", [v for x in records for v in x.values()]
    )
    found = connection.execute(scheme_sql(scheme, keep=["kind"]))
    names = [column[0] for column in found.description]
    rows = [dict(zip(names, row, strict=True)) for row in found.fetchall()]
    connection.close()
    return rows


def as_numbers(rows):
    """A column of SQL or of categories has one type, which is text if any of it is."""

    def number(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [{name: number(cell) for name, cell in row.items()} for row in filled(rows)]


@pytest.mark.parametrize("by", [None, "kind"])
@pytest.mark.parametrize("suffix", [None, "_bin"])
@pytest.mark.parametrize("missing", ["keep", "bin", "random"])
@pytest.mark.parametrize("encode", ["code", "index", "midpoint", "label", "onehot", "woe"])
def test_every_route_gives_the_same(encode, missing, suffix, by):
    scheme = Scheme.from_json(
        fitted(encode=encode, missing=missing, suffix=suffix, by=by).to_json()
    )
    records = records_for(scheme)
    expected = filled(list(map(scheme.transform_one, records)))
    step = pickle.loads(pickle.dumps(MILDiscretizer.from_scheme(scheme)))
    assert filled(list(map(step.transform_one, records))) == expected
    for library in (pd, pl):
        X = library.DataFrame(records)
        assert filled(scheme.transform_many(X)) == expected
        assert filled(step.transform_many(X)) == expected
        if encode != "onehot" or suffix or not by:  # Else it has no column for what passes through.
            bins = BatchDiscretizer.from_scheme(scheme).set_output(transform=library.__name__)
            assert as_numbers(bins.transform(X)) == as_numbers(expected)
    for engine in (sqlite3, duckdb) if missing != "random" else ():
        assert as_numbers(by_sql(scheme, records, engine.connect(":memory:"))) == as_numbers(
            expected
        )


def test_that_output_is_the_bin_of_the_records_own_group():
    scheme = fitted(by="kind", missing="bin")
    for x in records_for(scheme):
        value, feature = (
            x["value"],
            scheme.features.get(("value", x["kind"] and x["kind"].removesuffix(".0"))),
        )
        code = bisect_right(feature.cuts, value) + 1 if feature and value not in (None, -1) else 0
        assert scheme.transform_one(x)["value"] == (value if x["kind"] == "mode" else code)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_batch_of_just_text_and_nulls_gets_the_columns_of_any_other(library):
    scheme = fitted(by="kind", missing="bin", suffix="_bin")
    X = library.DataFrame({"kind": ["mode", "mode", "temp"], "value": ["dark", None, None]})
    assert filled(scheme.transform_many(X)) == [
        {"kind": "mode", "value": "dark"},
        {"kind": "mode"},
        {"kind": "temp", "value_bin": 0},
    ]


@pytest.mark.parametrize("engine", [sqlite3, duckdb])
def test_in_sql_the_words_of_a_new_group_pass_through(engine):
    records = [{"kind": "new", "value": value} for value in ("light", "1.5e3", "0", None)]
    rows = by_sql(fitted(by="kind"), records, engine.connect(":memory:"), "VARCHAR")
    assert [row["value"] for row in rows] == ["light", "0", "0", None]


def test_a_null_that_passes_through_leaves_the_bins_as_integers():
    X = pl.DataFrame({"kind": ["mode", "temp"], "value": [None, -99.0]})
    binned = fitted(by="kind", missing="bin").transform_many(X)["value"]
    assert (binned.dtype, binned.to_list()) == (pl.Int32, [None, 1])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_32_bit_float_names_its_group_as_it_does_in_a_record(library):
    X = library.DataFrame({"dose": np.float32([0.1, 0.2, np.nan] * 2), "x": np.arange(6.0)})
    scheme = stream_mil.fit(X, by="dose", method="quantile")
    assert [group for _, group in scheme.features] == [None, "0.1", "0.2"]
    assert scheme.transform_many(X)["x"].to_list() == [1, 1, 1, 2, 2, 2]


def test_a_missing_date_is_no_group():
    X = pd.DataFrame({"day": pd.to_datetime(["2024-02-29", None]), "x": [0.5, 1.5]})
    assert ("x", None) in stream_mil.fit(X, by="day").features
