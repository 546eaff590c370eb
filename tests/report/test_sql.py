import contextlib
import math
import random
import sqlite3
import struct
import sys
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_mil import MILDiscretizer, SchemeError
from stream_mil._report.sql import scheme_sql
from stream_mil._report.sql_text import double
from tests.report.written import written

LARGEST = sys.float_info.max
FLOAT64 = pa.float64()


def in_sqlite(query, columns, kind=FLOAT64):
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        names = ", ".join('"' + name.replace('"', '""') + '"' for name in columns)
        db.execute(f"CREATE TABLE records ({names})")
        rows = zip(*columns.values(), strict=True)
        db.executemany(f"INSERT INTO records VALUES ({','.join('?' * len(columns))})", rows)
        return by_column(db.execute(query))


def in_duckdb(query, columns, kind=FLOAT64):
    with duckdb.connect(config={"threads": 1}) as db:
        db.register("given", pa.table({name: pa.array(v, kind) for name, v in columns.items()}))
        db.execute("CREATE TABLE records AS FROM given")
        return by_column(db.execute(query))


def by_column(cursor):
    names = [column[0] for column in cursor.description]
    return dict(zip(names, map(list, zip(*cursor.fetchall(), strict=True)), strict=True))


def around(cuts):
    return [math.nextafter(cut, to) for cut in cuts for to in (-math.inf, cut, math.inf)]


def indexes(cuts, values):
    return [1 + sum(cut <= float(value) for cut in cuts) for value in values]


engines = pytest.mark.parametrize("engine", [in_sqlite, in_duckdb])


@engines
def test_a_value_on_a_cut_goes_to_the_upper_bin(engine):
    scheme = written({"x": {"cuts": [0, 0.14], "codes": [7, 2, 9]}})
    values = [-math.inf, -5e-324, -0.0, 0.0, 0.13999999999999999, 0.14, math.inf, math.nan, None]

    assert engine(scheme_sql(scheme), {"x": values}) == {"x": [7, 7, 2, 2, 2, 9, 9, None, None]}


@engines
@pytest.mark.parametrize("missing", ["keep", "bin"])
@pytest.mark.parametrize("encode", ["code", "index", "midpoint", "label", "onehot"])
@pytest.mark.parametrize("suffix", [None, "_bin"])
def test_every_encoding_gives_the_products_output(engine, encode, missing, suffix):
    cuts = [-640.5314166, 5e-324, 0.1, 0.1 + 2**-56, 3, 688.805453]
    features = {
        "x": {"cuts": cuts, "codes": [4, 1, 9, 2, 30, 5, 6], "min": -1e3, "max": 1e3},
        "constant": {"cuts": [], "codes": [3], "min": 7, "max": 7},
        "waiting": {"cuts": [], "codes": []},
    }
    scheme = written(
        features, encode=encode, missing=missing, missing_values=[-9999, 0.7], suffix=suffix
    )
    values = [*around([*cuts, -9999, 0.7]), None, math.nan, -math.nan, math.inf, -math.inf]
    columns = dict.fromkeys(features, values)
    expected = scheme.transform_many(pl.DataFrame(columns, dict.fromkeys(features, pl.Float64)))

    found = engine(scheme_sql(scheme), columns)

    assert list(found) == expected.columns
    bins = expected.drop(*features) if suffix else expected  # A raw NaN equals nothing.
    assert {name: found[name] for name in bins.columns} == bins.to_dict(as_series=False)


@engines
def test_a_suffix_keeps_the_raw_column_with_its_type(engine):
    scheme = written({"x": [5]}, suffix="_bin")
    columns = {"id": [1, 2, 3], "x": [4, 2**62 + 1, None]}
    found = engine(scheme_sql(scheme, keep=["id", "x"]), columns, pa.int64())

    assert list(found.items()) == [*columns.items(), ("x_bin", [1, 2, None])]


@pytest.mark.parametrize(("name", "cause"), [("x_bin", "already a field"), ("X_BIN", "one column")])
def test_a_kept_column_cannot_have_the_name_of_a_bin(name, cause):
    with pytest.raises(SchemeError, match=cause):
        scheme_sql(written({"x": [5]}, suffix="_bin"), keep=[name])


@engines
@pytest.mark.parametrize("method", ["modified", "mil", "optimal", "quantile"])
def test_fitted_schemes_agree_around_every_cut(engine, method):
    draw = random.Random(1)
    step = MILDiscretizer(method=method, warmup=600)
    for _ in range(600):
        value = max(0.0, draw.gauss(1, 2))
        step.learn_one({"x": value}, int(value) % 2)
    values = around(step.scheme.features["x"].cuts)

    assert len(values) > 3
    assert engine(scheme_sql(step.scheme), {"x": values})["x"] == [
        step.transform_one({"x": value})["x"] for value in values
    ]


@engines
@settings(max_examples=30)
@given(st.sets(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=40))
def test_any_cuts_agree(engine, cuts):
    values = around(cuts)
    query = scheme_sql(written({"x": sorted(cuts)}))

    assert engine(query, {"x": values})["x"] == indexes(cuts, values)


@engines
def test_thousands_of_bins(engine):
    cuts = [at / 7 for at in range(2500)]
    found = engine(scheme_sql(written({"x": cuts})), {"x": around(cuts)})["x"]

    assert found == [code for at in range(2500) for code in (at + 1, at + 2, at + 2)]


@engines
def test_literals_are_read_back_bit_for_bit(engine):
    draw = random.Random(2)
    # SQLite 3.40 misreads the shortest digits of the first four.
    numbers = [688.805453, -640.5314166, 0.707056753354459, -3.934354578497925e-306]
    numbers += [5e-324, sys.float_info.min, LARGEST, -LARGEST, 1e22, 1e23, 2.0**63]
    numbers += [2.0**power for power in range(-1074, 1024, 7)]
    numbers += filter(math.isfinite, struct.unpack("1500d", draw.randbytes(12_000)))
    query = f"SELECT {', '.join(f'{double(n)} AS c{at}' for at, n in enumerate(numbers))}"

    assert [column[0] for column in engine(query, {"x": [0]}).values()] == numbers


@engines
def test_integers_are_compared_as_the_floats_they_round_to(engine):
    cuts = [-2.5, 3.0, 2.0**53 + 4, 2.0**62, 2.0**63]
    values = [int(cut) + step for cut in cuts[:-1] for step in (-300, -1, 0, 1)] + [2**63 - 1]
    found = engine(scheme_sql(written({"x": cuts})), {"x": values}, pa.int64())

    assert found["x"] == indexes(cuts, values)


def test_float32_is_widened_and_the_cut_is_not_narrowed():
    # As float32, 0.7 is below 0.7 and 0.1 is above 0.1.
    values = [float(np.float32(0.7)), float(np.float32(0.1)), math.nan]
    query = scheme_sql(written({"x": [0.1, 0.7]}, missing_values=[0.1]))

    assert in_duckdb(query, {"x": values}, pa.float32())["x"] == [2, 2, None]


@pytest.mark.parametrize("kind", [pa.decimal128(9, 2), pa.decimal128(18, 6), pa.decimal128(38, 9)])
def test_decimals_on_a_cut_go_to_the_upper_bin(kind):
    values = [Decimal(cents) / 100 for cents in range(1, 300)]
    query = scheme_sql(written({"x": list(map(float, values))}))

    assert in_duckdb(query, {"x": values}, kind)["x"] == list(range(2, 301))


def test_the_empty_text_of_a_csv_import_is_missing_and_not_zero():
    found = in_sqlite(scheme_sql(written({"x": [0, 5]})), {"x": ["", "NA", "0", "0.0", "12.5"]})

    assert found["x"] == [None, None, 2, 2, 3]


@engines
def test_names_stay_names(engine):
    names = [
        'a"; drop table t; --',
        "it's",
        "select",
        "a.b",
        "t",
        "größe 温度",
        "a\n  b",
        "?",
        "*/",
    ]
    query = scheme_sql(written({name: [1] for name in names}), keep=["row id"])
    found = engine(query, {"row id": [10, 11], **{name: [0, 1] for name in names}})

    assert found == {"row id": [10, 11], **{name: [1, 2] for name in names}}


@engines
def test_a_table_may_have_a_schema(engine):
    assert engine(scheme_sql(written({"x": [1]}), "main.records"), {"x": [4]}) == {"x": [2]}


@engines
def test_an_absent_column_is_an_error_and_not_a_bin(engine):
    with pytest.raises((sqlite3.OperationalError, duckdb.BinderException), match="price"):
        engine(scheme_sql(written({"price": [1]})), {"cost": [4]})


@pytest.mark.parametrize(
    ("features", "options", "cause"),
    [
        ({"x": {"cuts": [], "codes": [1], "min": 0, "max": 1}}, {"missing": "random"}, "random"),
        ({"x": [1], "X": [2]}, {}, "'x' and 'X' would be one column"),
        ({"a\0b": [1]}, {}, "cannot have the name"),
        ({"": [1]}, {}, "cannot have the name"),
        ({}, {}, "no features"),
    ],
)
def test_what_sql_cannot_express_is_refused(features, options, cause):
    with pytest.raises(SchemeError, match=cause):
        scheme_sql(written(features, **options))
