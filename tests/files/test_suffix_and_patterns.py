"""The bin beside its raw value, and choosing columns by pattern."""

import json
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import arff

from tests.files.samples import json_lines, save, tens

INPUTS = {
    "t.csv": "x,n\n5.5,1\n25.25,2\n,3\n",
    "t.jsonl": json_lines([{"x": 5.5, "n": 1}, {"x": 25.25, "n": 2}, {"x": None, "n": 3}]),
}
BINS = {
    "code": {"x_bin": [7, 9, None]},
    "index": {"x_bin": [1, 3, None]},
    "midpoint": {"x_bin": [5, 25, None]},
    "label": {"x_bin": ["(-inf, 10)", "[20, inf)", None]},
    "onehot": {"x_bin=7": [1, 0, 0], "x_bin=2": [0, 0, 0], "x_bin=9": [0, 1, 0]},
}


def read_arff(path):
    def cell(value):
        text = value.decode().strip("'")
        return None if text == "?" else int(text) if text.isdigit() else text

    frame = pd.DataFrame(arff.loadarff(path)[0])
    return frame.map(lambda value: cell(value) if isinstance(value, bytes) else value)


def read_xlsx(path):
    header, *rows = openpyxl.load_workbook(path).active.values
    return pd.DataFrame(rows, columns=header)


READERS = {
    "csv": pd.read_csv,
    "tsv": lambda path: pd.read_csv(path, sep="\t"),
    "json": pd.read_json,
    "jsonl": lambda path: pd.read_json(path, lines=True),
    "parquet": pd.read_parquet,
    "xlsx": read_xlsx,
    "arff": read_arff,
}


@pytest.mark.parametrize("encode", BINS)
@pytest.mark.parametrize("format", READERS)
@pytest.mark.parametrize("source", INPUTS)
def test_every_format_gets_the_bin_after_its_raw_value(mil, source, format, encode):
    scheme = tens("x", suffix="_bin", encode=encode)
    mil("apply", scheme, save(source, INPUTS[source]), "-o", f"out.{format}")
    frame = READERS[format](f"out.{format}").astype(object)
    found = frame.where(frame.notna(), None).to_dict("list")

    if encode == "onehot" and source == "t.jsonl" and format.startswith("json"):
        hot = {"x_bin=7": [1, None, None], "x_bin=9": [None, 1, None]}  # Only the key that is 1
        assert found == {"x": [5.5, 25.25, None], "n": [1, 2, 3], **hot}
    else:
        expected = {"x": [5.5, 25.25, None], **BINS[encode], "n": [1, 2, 3]}
        assert list(found.items()) == list(expected.items())


def test_a_raw_cell_stays_as_it_was_written(mil):
    path = save("t.csv", "Unit Price;n\n1.234,50;a\n7,0;b\nN/A;c\n")
    assert mil("apply", tens("unit_price", suffix="_bin"), path).out == (
        'Unit Price,Unit Price_bin,n\n"1.234,50",9,a\n"7,0",7,b\nN/A,,c\n'
    )


def test_a_raw_column_keeps_its_parquet_type(mil):
    raw = pa.table(
        {
            "a": pa.array([0.1, None], pa.float32()),
            "b": pa.array([Decimal("10.00"), Decimal("9.99")], pa.decimal128(5, 2)),
            "c": pa.array([2**64 - 1, 0], pa.uint64()),
        }
    )
    pq.write_table(raw, "t.parquet")
    mil("apply", tens("a", "b", "c", suffix="_bin"), "t.parquet", "-o", "out.parquet")
    found = pq.read_table("out.parquet")

    assert found.select(["a", "b", "c"]).equals(raw)
    assert [found[f"{name}_bin"].to_pylist() for name in "abc"] == [[7, None], [2, 7], [9, 7]]


def test_a_file_without_a_header_gets_one(mil):
    found = mil("apply", tens("column_1", suffix="_bin"), save("t.csv", "5,1\n25,2\n")).out
    assert found == "column_1,column_1_bin,column_2\n5,7,1\n25,9,2\n"


@pytest.mark.parametrize(
    ("name", "content"), [("t.csv", "x,x_bin\n1,a\n"), ("t.jsonl", '{"x": 1, "x_bin": "a"}\n')]
)
def test_a_name_that_is_taken_is_never_overwritten(mil, name, content):
    save(name, content)
    for command in (["apply", tens("x", suffix="_bin")], ["fit", "--suffix", "_bin"]):
        error = mil(*command, name, "-o", "out.txt", code=1).err
        assert "'x_bin', which is already a field" in error
        assert not Path("out.txt").exists()


RECORDS = [{"t1": n / 3, "t_id": n, "t_unit": "C", "t_class": n % 2, "rpm": n} for n in range(40)]


@pytest.fixture(params=["csv", "jsonl"])
def readings(request, mil):
    table = pd.DataFrame(RECORDS).to_csv(index=False)
    return save(f"t.{request.param}", table if request.param == "csv" else json_lines(RECORDS))


@pytest.mark.parametrize(
    ("options", "fields"),
    [
        ("--fields t*", ["t1", "t_id"]),
        ("--fields t*,rpm --exclude *_id", ["t1", "rpm"]),
        ("--exclude RPM", ["t1"]),
        ("--fields t1,rpm --exclude rpm", ["t1"]),
    ],
)
def test_a_scheme_holds_the_names_that_patterns_stood_for(mil, readings, options, fields):
    result = mil("fit", readings, "--label", "t_class", "-o", "-", *options.split())
    assert json.loads(result.out)["settings"]["fields"] == list(result.scheme.features) == fields
    assert "matches no field" not in result.err


def test_what_matches_nothing_is_told(mil, readings):
    assert "--exclude 'rmp' matches no field" in mil("fit", readings, "--exclude", "rmp").err
    assert "--fields 'x*' matches no field" in mil("fit", readings, "--fields", "x*", code=1).err


def test_a_refit_can_exclude_a_feature_of_its_parent(mil, readings):
    mil("fit", readings, "--fields", "t1,rpm", "--suffix", "_bin", "-o", "old.json")
    scheme = mil("fit", readings, "--parent", "old.json", "--exclude", "r*", "-o", "-").scheme
    assert (list(scheme.features), scheme.settings.suffix) == (["t1"], "_bin")
