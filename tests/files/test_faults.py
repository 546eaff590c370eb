import gzip
import os
import re
import sys
from pathlib import Path

import pytest

from tests.files.samples import save, tens

ROWS = "x,y\n" + "1,a\n" * 30
LINES = '{"x": 1}\n' * 30

FAULTS = {
    "text": (f"{ROWS}high,b\n2,c\n", "line 32: column 'x' holds 'high'"),
    "text after quotes": (f'{ROWS}1,"two\nlines"\nhigh,b\n', "line 34: column 'x' holds 'high'"),
    "other decimal mark": (f'{ROWS}1.5,a\n2.5,a\n"3,5",b\n', "line 34: column 'x' holds '3,5'"),
    "short row": (f"{ROWS}2\n2,c\n", "line 32: it has 1 cell where the table has 2"),
    "long row": (f"{ROWS}2,5,b\n", "line 32: it has 3 cells where the table has 2"),
    "unquoted decimal commas": ("x,y\n1,5,2\n2,5,3\n", "line 2: it has 3 cells"),
    "open quote": (f'{ROWS}2,"b\n3,c\n', "line 32: a quote is opened and not closed"),
    "stray quote": (f'{ROWS}2,"b" c\n3,c\n', "line 32: its quotes do not pair up"),
    "mixed encodings": (f"{ROWS}2,é\n".encode() + b"3,\xe9\n4,a\n", "line 33: the text is not UTF"),
    "broken json": (f'{LINES}{{"x": \n{LINES}', "line 31: the record is not JSON"),
    "json text": (f'{LINES}{{"x": "high"}}\n', "line 31: the field 'x' holds text"),
    "broken array": ('[{"x": 1},\n{"x" 2}, {"x": 3}]', "line 2: it is not JSON"),
    "array of numbers": ('[{"x": 1}, 2]', "line 1: this is not a JSON object"),
    "deep array": ('[{"x": ' + "[" * 100_000, "over the limit of 200 levels"),
    "deep line": ('{"x": ' + "[" * 100_000 + "\n", "over the limit of 200 levels"),
    "wide": (("1," * 20_000 + "1\n") * 2, "more than 10,000"),
    "cut gzip": (gzip.compress(ROWS.encode())[:-10], "damaged or cut off"),
    "cut parquet": (b"PAR1\x15\x04\x15", "not whole Parquet"),
    "cut workbook": (b"PK\x03\x04\x14", "not a whole xlsx"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain xlsx"),
    "binary": (bytes(range(128)) * 9, "it is not text"),
    "sparse arff": ("@relation r\n@attribute x real\n@data\n{0 1}\n", "sparse ARFF"),
    "empty": ("", "no records in t"),
}


@pytest.mark.parametrize("command", ["fit", "apply"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gets_one_sentence_and_leaves_the_old_output(mil, command, fault):
    content, said = FAULTS[fault]
    path, scheme, out = save("t", content), tens("x"), save("out.json", "old")
    err = mil(command, *([scheme] if command == "apply" else []), path, "-o", out, code=1).err
    assert err.splitlines()[-1].startswith("Error: ")
    assert said in err.splitlines()[-1]
    assert Path(out).read_text() == "old"
    assert sorted(os.listdir()) == ["out.json", "t", "tens.json"]


@pytest.mark.parametrize("command", [["fit"], ["apply", "tens.json"]])
def test_json_that_is_no_object_is_named_and_no_output_is_left(mil, command):
    tens("x")
    err = mil(*command, save("t", f"{LINES}[1]\n"), "-o", "out.json", code=1).err
    assert re.search(r"line 31: the record is (JSON, but not an|a JSON array, not one) object", err)
    assert sorted(os.listdir()) == ["t", "tens.json"]


def test_text_at_row_900_000_is_named_and_no_output_is_left(mil):
    path = save("t.csv", "y,x\n" + "a,1\n" * 899_999 + "a,high\n" + "a,1\n" * 10)
    for command in (["fit"], ["apply", tens("x")]):
        err = mil(*command, path, "-o", "out.csv", code=1).err
        assert "t.csv, line 900001: column 'x' holds 'high'" in err
    assert sorted(os.listdir()) == ["t.csv", "tens.json"]


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (f"{ROWS}high,b\n2\n25,c\n", "32, 33"),
        (f'{LINES}{{"x": "high"}}\n{{\n{{"x": 25}}\n', "31, 32"),
    ],
    ids=["csv", "json"],
)
def test_bad_records_can_be_skipped_and_are_named(mil, content, lines):
    path = save("t", content)
    fitted = mil("fit", path, "--skip-bad", "-o", "-")
    applied = mil("apply", tens("x"), path, "--skip-bad", "--out-format", "csv")
    assert (fitted.scheme.records, fitted.scheme.features["x"].max) == (31, 25)
    assert [line[0] for line in applied.out.splitlines()] == ["x", *"7" * 30, "9"]
    for result in (fitted, applied):
        assert f"skipped lines {lines} (cannot be read)" in result.err


@pytest.mark.parametrize(
    ("args", "code", "said"),
    [
        ("fit gone.csv", 1, "gone.csv: No such file"),
        ("fit . -o t.csv", 2, "also an input"),
        ("fit t.csv -o gone/s.json", 1, "gone/s.json: No such file"),
        ("fit t.csv -o t.csv", 2, "also an input"),
        ("fit - -", 2, "only once"),
        ("fit t.csv --method optimal", 2, "--label"),
        ("fit t.csv --label x --fields x", 2, "cannot also be one of the fields"),
        ("fit t.csv --label x", 1, "No field looks like one to bin"),
        ("fit t.csv --encoding rot13", 2, "not an encoding"),
        ("fit t.csv --delimiter ab", 2, "one character"),
        ("fit t.csv --delimiter ; --quote ;", 2, "must differ"),
        ("fit t.csv --skip-lines 99", 1, "it is empty"),
        ("fit t.csv --no-header --parent tens.json", 1, "none of the parent's features (x)"),
        ("apply tens.json t.csv -o t.csv", 2, "also an input"),
        ("apply tens.json t.csv -o tens.json", 2, "also an input"),
        ("apply tens.json t.csv -o out.xls", 2, "names no format"),
        ("apply t.csv tens.json", 1, "t.csv cannot be read as a scheme"),
        ("apply tens.json t.csv --no-header", 1, "columns are column_1, column_2 and the scheme"),
    ],
)
def test_a_wrong_command_is_refused_and_changes_nothing(mil, args, code, said):
    paths = save("t.csv", ROWS), tens("x")
    before = [Path(path).read_bytes() for path in paths]
    assert said in mil(*args.split(), code=code).err
    assert [Path(path).read_bytes() for path in sorted(os.listdir())] == before


def test_a_cell_that_a_sheet_would_shorten_is_refused(mil):
    path = save("t.csv", f"x,y\n1,{'a' * 40_000}\n")
    assert "holds 32,767 characters" in mil("apply", tens("x"), path, "-o", "o.xlsx", code=1).err
    assert not Path("o.xlsx").exists()


@pytest.mark.parametrize(("package", "extra"), [("pyarrow", "parquet"), ("openpyxl", "xlsx")])
def test_a_missing_extra_is_named(mil, monkeypatch, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    err = mil("apply", tens("x"), save("t.csv", ROWS), "-o", f"out.{extra}", code=1).err
    assert f"install stream-mil[{extra}]" in err
