import gzip
import json
import re
import zipfile
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import arff

from stream_mil import Scheme
from stream_mil._files.input.extensions import compression_module
from tests.files.samples import NAMES, RECORDS, ROWS, by_river, json_lines, rows_of, save, tens

AWKWARD = (
    "code,day,long,x,count,=1+1\n"
    '007,01/02/2024,12345678901234567890,5,1,"a,""b""\nc"\n'
    "12,2024-02-01,1,10,,=SUM(A1)\n"
    "13,,2,?,3, padded \n"
)
TYPED = [
    ["007", "01/02/2024", "12345678901234567890", 7, 1, 'a,"b"\nc'],
    ["12", "2024-02-01", "1", 2, None, "=SUM(A1)"],
    ["13", None, "2", None, 3, " padded "],
]


def test_csv_keeps_every_other_cell_as_it_came(mil):
    mil("apply", tens("x"), save("t.csv", AWKWARD), "-o", "out.csv")
    expected = AWKWARD.replace(",5,", ",7,").replace(",10,", ",2,").replace("?", "")
    assert Path("out.csv").read_text() == expected


@pytest.mark.parametrize(
    ("out", "read"),
    [
        ("out.json", lambda path: json.loads(path.read_text())),
        ("out.jsonl", lambda path: list(map(json.loads, path.read_text().splitlines()))),
        ("out.NDJSON.gz", lambda path: list(map(json.loads, gzip.open(path)))),  # noqa: SIM115
        (
            "out.json.zst",
            lambda path: json.loads(compression_module("zstd").decompress(path.read_bytes())),
        ),
        ("out.parquet", lambda path: pq.read_table(path).to_pylist()),
    ],
)
def test_a_typed_format_gets_numbers_only_where_nothing_is_lost(mil, out, read):
    mil("apply", tens("x"), save("t.csv", AWKWARD), "-o", out)
    assert [list(record.values()) for record in read(Path(out))] == TYPED


def test_a_type_is_judged_on_the_whole_column(mil):
    path = save("t.csv", "x,code,size\n" + "1,12,3\n" * 20_000 + "1,007,0.5\n")
    mil("apply", tens("x"), path, "-o", "out.parquet")
    table = pq.read_table("out.parquet")
    assert table.schema.types == [pa.int64(), pa.string(), pa.float64()]
    assert table.to_pylist()[-1] == {"x": 7, "code": "007", "size": 0.5}


def test_text_that_looks_like_a_formula_stays_text_in_a_workbook(mil):
    mil("apply", tens("x"), save("t.csv", AWKWARD), "-o", "out.xlsx")
    header, *rows = openpyxl.load_workbook("out.xlsx").active.iter_rows()
    assert [[cell.value for cell in row] for row in rows] == TYPED
    assert (header[-1].value, header[-1].data_type, rows[1][-1].data_type) == ("=1+1", "s", "s")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_table_is_found_in_a_workbook(mil):
    table = [[None, *row] for row in (["Prices"], [], NAMES, *ROWS)]
    table[5][2] = str(table[5][2])
    path = workbook("t.xlsx", notes=[["Read me"]], prices=table)
    result = mil("fit", path, "--label", "kind", "-o", "-")
    assert result.scheme == by_river(RECORDS, "kind")
    assert "sheet 'prices'" in result.err


def test_a_workbook_keeps_its_types_and_needs_a_choice_among_tables(mil):
    when = datetime(2024, 2, 1, 9, 30)
    rows = [["x", "when", "ok", "code"], [5, when, True, "12"], [25, when, False, 13]]
    path = workbook("t.xlsx", one=[["x"], [1], [2]], two=rows)
    assert "tables in one, two; name one with --sheet" in mil("apply", tens("x"), path, code=1).err
    mil("apply", tens("x"), path, "--sheet", "two", "-o", "out.xlsx")
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[1:] == [
        (7, when, True, "12"),
        (9, when, False, 13),
    ]


def test_a_formula_gives_its_saved_result_and_never_passes_for_an_empty_cell(mil):
    rows = [["x", "y"], [5, "=1+1"], ["=3*5", 1], ['=""', 1], [25, 1]]
    with zipfile.ZipFile(workbook("t.xlsx", one=rows)) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert "row 3: column 'x' holds '=3*5'" in mil("apply", tens("x"), "t.xlsx", code=1).err

    with zipfile.ZipFile("saved.xlsx", "w") as book:
        for name, xml in parts.items():
            saved = re.sub(rb"(<f>3\*5</f>)<v ?(/>|></v>)", rb"\1<v>15</v>", xml)
            book.writestr(name, saved.replace(b'<c r="A4"', b'<c r="A4" t="str"'))
    out = mil("apply", tens("x"), "saved.xlsx", "--out-format", "csv").out
    assert out == "x,y\n7,=1+1\n2,1\n,1\n9,1\n"


def test_a_workbook_gets_every_digit_of_a_float(mil):
    mil("apply", tens("x"), save("t.csv", "x,y\n1,0.30000000000000004\n"), "-o", "out.xlsx")
    assert openpyxl.load_workbook("out.xlsx").active["B2"].value == 0.1 + 0.2


def test_parquet_keeps_the_types_of_other_columns(mil):
    table = pa.table(
        {
            "at": pa.array([1, None], pa.timestamp("ns", "UTC")),
            "cost": pa.array([Decimal("0.10"), None], pa.decimal128(30, 2)),
            "small": pa.array([1, 2], pa.uint8()),
            "tags": [["a"], []],
            "who": [{"name": "Zoë"}, None],
            "kind": pa.array(["a", "b"]).dictionary_encode(),
            "x": pa.array([Decimal("10.0"), None]),
            "in": [{"y": 25}, {"y": 5}],
        }
    )
    pq.write_table(table, "t.parquet")
    mil("apply", tens("x", "in.y"), "t.parquet", "-o", "out.parquet")
    out = pq.read_table("out.parquet")
    assert out.select(range(6)).equals(pq.read_table("t.parquet").select(range(6)))
    assert out.select(["x", "in.y"]).to_pydict() == {"x": [2, None], "in.y": [9, 7]}
    assert mil("apply", tens("x"), "t.parquet", "--out-format", "csv").out.splitlines()[1] == (
        '1970-01-01 00:00:00.000000001Z,0.10,1,"[""a""]","{""name"":""Zoë""}",a,2,"{""y"":25}"'
    )


def test_parquet_gives_the_scheme_of_the_river_step(mil):
    pq.write_table(pa.Table.from_pylist(RECORDS), "t.parquet", row_group_size=7)
    scheme = mil("fit", "t.parquet", "--label", "kind", "-o", "-").scheme
    assert scheme == by_river(RECORDS, "kind")


def test_arff_gets_nominal_bins_and_keeps_its_own_nominal_numbers(mil):
    head = "@relation r\n@attribute 'x y' real\n@attribute z real\n@attribute c {0,1}\n@data\n"
    path = save("t.arff", f"{head}5,1.5,0\n?,?,?\n25,2,1\n")
    assert list(mil("fit", path, "-o", "-").scheme.features) == ["x y", "z"]
    mil("apply", tens("x y"), path, "-o", "out.arff")
    data, declared = arff.loadarff("out.arff")
    assert declared.types() == ["nominal", "numeric", "nominal"]
    assert (data["x y"].tolist(), data["z"][0]) == ([b"7", b"?", b"9"], 1.5)


def test_awkward_text_survives_a_round_trip_through_arff(mil):
    texts = ["it's", 'a "b", c', "50% off", "back\\slash", "two\nlines", "?", " lead", "{x}"]
    path = save("t.jsonl", json_lines({"x": 1, "my note": text} for text in texts))
    mil("apply", tens("x"), path, "-o", "out.arff")
    out = mil("apply", tens("x"), "out.arff", "--out-format", "json").out
    assert [record["my note"] for record in json.loads(out)] == texts


def test_json_keeps_every_digit_and_its_nesting(mil):
    rest = '"id":123456789012345678901234567890,"amount":0.12345678901234567890}'
    path = save("t.json", f'[\n {{"a": {{\n  "x": "12.5"}},{rest},\n {{"a":{{"x":NaN}}}}, {{}}]')
    out = mil("apply", tens("a.x"), path, "--out-format", "jsonl").out
    assert out.splitlines() == [f'{{"a":{{"x":2}},{rest}', '{"a":{"x":null}}', "{}"]


def test_json_as_a_table_has_a_column_for_every_key_however_late(mil):
    records = [{"x": 5}] * 3000 + [{"in": {"late": 1.10}, "tags": [1], "ok": True}]
    mil("apply", tens("x"), save("t.jsonl", json_lines(records)), "-o", "out.tsv")
    header, first, *_, last = rows_of("out.tsv", delimiter="\t")
    assert header == ["x", "in.late", "tags", "ok"]
    assert (first, last) == (["7", "", "", ""], ["", "1.1", "[1]", "true"])


def test_a_kcat_dump_keeps_its_envelopes(mil):
    envelope = {"topic": "t", "partition": 0, "offset": 3, "key": "k"}
    lines = [{**envelope, "payload": '{"x": 15}'}, {**envelope, "payload": None}]
    path = save("dump", json_lines(lines))
    out = mil("apply", tens("x"), path).out
    assert list(map(json.loads, out.splitlines())) == [{**envelope, "payload": '{"x":2}'}, lines[1]]
    assert mil("apply", tens("x"), path, "--out-format", "csv").out == (
        "x,kcat.topic,kcat.partition,kcat.offset,kcat.key\n2,t,0,3,k\n,t,0,3,k\n"
    )


def test_several_files_are_joined_by_column_name(mil):
    paths = save("a.csv", "x,y\n5,a\n"), save("b.tsv", "z\ty\tx\nq\tb\t25\n")
    result = mil("apply", tens("x", "gone"), *paths)
    assert result.out == "x,y,z\n7,a,\n9,b,q\n"
    assert "a.csv: it has no values for the scheme's gone" in result.err


def test_a_column_that_is_spelled_nearly_like_a_feature_is_binned(mil):
    result = mil("apply", tens("unit_price"), save("t.csv", "Unit Price ,y\n15,a\n"))
    assert result.out == "Unit Price ,y\n2,a\n"
    assert "'Unit Price' for the feature 'unit_price'" in result.err


@pytest.mark.parametrize(
    ("text", "out"),
    [
        ("5,a\n25,b\n", "7,a\n9,b\n"),
        ('5\n""\n25\n', '7\n""\n9\n'),
        ("column_1,y\n", "column_1,y\n"),
    ],
    ids=["no header", "one column", "no rows"],
)
def test_the_output_has_a_line_for_each_line(mil, text, out):
    assert mil("apply", tens("column_1"), save("t.csv", text)).out == out


@pytest.mark.parametrize("encode", ["code", "index", "midpoint", "label", "onehot"])
@pytest.mark.parametrize("missing", ["keep", "bin", "random"])
def test_every_encoding_gives_what_the_scheme_gives_for_a_frame(mil, encode, missing):
    frame = pd.DataFrame({"x": [5, 10, None, -1, 30, None], "note": list("abcdef")})
    frame.to_csv("t.csv", index=False)
    scheme = tens("x", encode=encode, missing=missing, missing_values=[-1])
    expected = Scheme.load(scheme).transform_many(frame)
    assert mil("apply", scheme, "t.csv").out == expected.to_csv(index=False)
