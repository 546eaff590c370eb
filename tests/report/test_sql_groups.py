"""SQL for schemes with groups, and for 32-bit floats."""

from decimal import Decimal

import pyarrow as pa
import pytest

from stream_mil import Feature, Scheme, SchemeError
from stream_mil._report.sql import scheme_sql
from stream_mil._settings import Settings
from tests.report.test_sql import engines, in_duckdb
from tests.report.written import written


def grouped(cuts, unbinned=(), **settings):
    features = {
        ("x", group): Feature((cut,), (10 + at, 1), cut - 1, cut + 1)
        for at, (group, cut) in enumerate(cuts.items())
    }
    passing = frozenset(("x", group) for group in unbinned)
    return Scheme(features=features, settings=Settings(by="g", **settings), unbinned=passing)


@engines
@pytest.mark.parametrize("missing", ["keep", "bin"])
@pytest.mark.parametrize("encode", ["code", "midpoint", "label", "onehot"])
@pytest.mark.parametrize("suffix", [None, "_bin"])
def test_each_row_gets_the_bins_of_its_group(engine, encode, missing, suffix):
    cuts = {"temp": 20.0, "it's; --": 3.0, None: 0.0}
    scheme = grouped(cuts, encode=encode, missing=missing, suffix=suffix)
    rows = [{"g": g, "x": x} for g in [*cuts, "", "new"] for x in (-1.0, 3.0, 20.0, None)]
    found = engine(scheme_sql(scheme), {key: [row[key] for row in rows] for key in "gx"}, None)
    for at, row in enumerate(rows):
        got = {k: v[at] for k, v in found.items() if v[at] is not None and (v[at] or "=" not in k)}
        assert got == {k: v for k, v in scheme.transform_one(row).items() if v is not None}


@engines
@pytest.mark.parametrize(
    ("tags", "codes"),
    [
        ([7, 70, 8], [10, 11, 0]),
        ([7.0, 70.0, 1.5, 1e-5, 1e20, 0.7], [10, 11, 12, 13, 14, 0]),
        (["7", "7.0", "07", "1.50", "1.5.0", "TRUE"], [10, 10, 0, 12, 0, 15]),
    ],
)
def test_a_number_is_one_group_whatever_the_type_of_its_column(engine, tags, codes):
    scheme = grouped(dict.fromkeys(["7", "70", "1.5", "0.00001", str(10**20), "true"], 1.0))
    assert engine(scheme_sql(scheme), {"g": tags, "x": [0.0] * len(tags)}, None)["x"] == codes
    assert [scheme.transform_one({"g": tag, "x": 0})["x"] for tag in tags] == codes


def test_decimals_and_booleans_find_their_groups():
    query = scheme_sql(grouped({"7": 1.0, "true": 1.0}))
    assert in_duckdb(query, {"g": [Decimal("7.00")], "x": [0.0]}, None)["x"] == [10]
    assert in_duckdb(query, {"g": [True], "x": [0.0]}, None)["x"] == [11]


@engines
def test_text_passes_through_in_its_group(engine):
    table = {"g": ["order", "order", "setting", "setting"], "x": ["0", "51.2", "dark", "12"]}

    def run(**settings):
        return engine(scheme_sql(grouped({"order": 9.0}, ["setting"], **settings)), table, None)

    assert run()["x"] == ["10", "1", "dark", "12"]
    assert run(suffix="_bin")["x_bin"] == [10, 1, None, None]
    assert run(encode="onehot")["x"] == [None, None, "dark", "12"]


@engines
def test_a_thousand_groups_are_within_the_engines_limits(engine):
    scheme = grouped({str(group): float(group) for group in range(1000)})
    assert engine(scheme_sql(scheme), {"g": [3, 999], "x": [3, 3]}, None)["x"] == [1, 1009]


def test_a_group_that_sql_cannot_match_is_refused():
    with pytest.raises(SchemeError, match="SQL cannot match the group"):
        scheme_sql(grouped({"long" * 99: 1.0}))


def test_a_float32_column_meets_the_cuts_at_its_own_precision():
    scheme = written({"x": [0.7]}, missing_values=[-999.9])
    query = scheme_sql(scheme, float32=["x"])
    assert in_duckdb(query, {"x": [0.6999999, 0.7, -999.9]}, pa.float32()) == {"x": [1, 2, None]}
    with pytest.raises(SchemeError, match="does not bin 'y'"):
        scheme_sql(scheme, float32=["y"])
