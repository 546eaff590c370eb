"""Applying a scheme to a frame, which must agree with one record at a time."""

import datetime
import math
import random
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from stream_mil import Feature, Scheme, SchemeError
from stream_mil._binning.locate import _TABLE_PAYS_FROM
from stream_mil._settings import Settings
from tests.transformer.feeding import ENCODINGS, MISSING_POLICIES

BINS = Feature(cuts=(2.0, 4.0), codes=(7, 2, 5), min=0.0, max=10.0)
each_library = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])


def scheme_of(*names, **settings):
    features = dict.fromkeys(names or ["x"], BINS) | {"later": Feature()}
    return Scheme(features=features, settings=Settings(**settings))


def listed(series):
    return [None if pd.isna(value) else value for value in series.to_list()]


def present(frame):
    """The rows, without nulls and without the one-hot keys that are off."""
    columns = {name: listed(frame[name]) for name in frame.columns}
    rows = (zip(columns, row, strict=True) for row in zip(*columns.values(), strict=True))
    return [{k: v for k, v in row if v is not None and (v or "=" not in k)} for row in rows]


@each_library
@pytest.mark.parametrize("encode", ENCODINGS)
@pytest.mark.parametrize("missing", MISSING_POLICIES)
def test_a_frame_gives_what_its_rows_give(library, encode, missing):
    rng = random.Random(0)
    odd = [None, math.nan, math.inf, -1.0, 2.0, 4.0]
    rows = [
        {
            "x": rng.choice(odd) if rng.random() < 0.2 else rng.uniform(-1, 6),
            "whole": rng.choice([None, *range(-1, 9)]),
            "full": rng.randrange(6),
            "later": rng.choice(odd),
            "row": row,
            "colour": rng.choice(["red", "green"]),
        }
        for row in range(150)
    ]
    for part, markers in ((rows, None), (rows, [-1]), (rows[:1], None)):
        params = {"encode": encode, "missing": missing, "missing_values": markers}
        scheme = scheme_of("x", "whole", "full", **params)
        out = scheme.transform_many(library.DataFrame(part))
        assert isinstance(out, library.DataFrame)
        assert present(out) == [scheme.transform_one(row) for row in part]


@each_library
@pytest.mark.parametrize(("missing", "gap"), [("keep", None), ("bin", 0)])
def test_a_frame_long_enough_for_the_table_lookup(library, missing, gap):
    frame = library.DataFrame({"x": [1.9, 2.0, math.nan, math.inf] * _TABLE_PAYS_FROM})
    out = scheme_of(missing=missing).transform_many(frame)
    assert listed(out["x"]) == [7, 2, gap, 5] * _TABLE_PAYS_FROM


@pytest.mark.parametrize(
    "series",
    [
        *(pd.Series([1, None, 4], dtype=d) for d in ("Int8", "Float32", "float16", "category")),
        pd.Series([1, None, 4], dtype="int64[pyarrow]"),
        pd.Series([Decimal(1), pd.NA, 10**400], dtype=object),
        *(pl.Series([1, None, 4], dtype=d) for d in (pl.UInt8, pl.Int128, pl.Decimal, pl.Float32)),
    ],
    ids=lambda series: str(series.dtype),
)
def test_every_numeric_type_of_column(series):
    frame = series.to_frame("x")
    assert listed(scheme_of().transform_many(frame)["x"]) == [7, None, 5]


@each_library
@pytest.mark.parametrize(
    "values", [["a", None], [True, False], [datetime.datetime(2020, 1, 1), None], [[1], [2]]]
)
def test_a_column_of_something_else_passes_through(library, values):
    frame = library.DataFrame({"x": values})
    assert scheme_of(missing="bin").transform_many(frame).equals(frame)


def test_numbers_among_text_are_binned():
    values = ["red"] * 200 + [3, None]
    for series in (pd.Series(values), pl.Series(values, dtype=pl.Object)):
        frame = series.to_frame("x")
        assert listed(scheme_of().transform_many(frame)["x"])[-3:] == ["red", 2, None]
        hot = scheme_of(encode="onehot").transform_many(frame)
        assert present(hot)[-3:] == [{"x": "red"}, {"x=2": 1}, {}]


@each_library
@pytest.mark.parametrize("values", [[], [1.0], [math.nan]])
def test_onehot_columns_do_not_depend_on_the_rows(library, values):
    frame = library.DataFrame({"x": np.array(values)})
    for missing, more in (("keep", []), ("random", []), ("bin", ["x=0"])):
        out = scheme_of(encode="onehot", missing=missing).transform_many(frame)
        assert list(out.columns) == ["x=7", "x=2", "x=5", *more]
        assert len(out) == len(values)


def test_pandas_keeps_its_index_names_and_input():
    frame = pd.DataFrame({("a", 1): ["p", "q"], 0: [1.0, 3.0], "x": [9, None]}, index=[5, 5])
    before = frame.copy()
    out = scheme_of(0, "x").transform_many(frame)
    assert out.index.tolist() == [5, 5]
    assert out.to_dict("list") == {("a", 1): ["p", "q"], 0: [7, 2], "x": [5, None]}
    assert [out[0].dtype, out["x"].dtype] == ["int32", "Int32"]
    assert frame.equals(before)


@each_library
def test_a_nested_column_is_refused_rather_than_left_raw(library):
    with pytest.raises(SchemeError, match="'a' is nested; flatten it"):
        scheme_of("a.x").transform_many(library.DataFrame({"a": [{"x": 1}]}))


@pytest.mark.parametrize("batch", [np.zeros((2, 2)), [{"x": 1}], pl.LazyFrame({"x": [1]})])
def test_what_is_not_a_frame_is_named(batch):
    with pytest.raises(TypeError, match=f"polars DataFrame, not {type(batch).__name__}"):
        scheme_of().transform_many(batch)


def test_a_polars_column_of_objects_passes_through():
    things = [object(), "red"]
    frame = pl.DataFrame([pl.Series("x", [1, 3]), pl.Series("things", things, dtype=pl.Object)])
    out = scheme_of().transform_many(frame)
    assert out.to_dict(as_series=False) == {"x": [7, 2], "things": things}


@pytest.mark.parametrize("markers", [None, [-1]])
def test_a_code_beyond_32_bits_is_kept_whole(markers):
    features = {"x": Feature(cuts=(2.0,), codes=(1, 2**31))}
    scheme = Scheme(features=features, settings=Settings(missing_values=markers))
    assert scheme.transform_many(pd.DataFrame({"x": [1, 3]}))["x"].tolist() == [1, 2**31]
