import bz2
import gzip
import json
import lzma
from bisect import bisect_right
from pathlib import Path

import pytest

from stream_mil._files.input.extensions import compression_module
from tests.files.samples import (
    NAMES,
    RECORDS,
    ROWS,
    by_river,
    json_lines,
    rows_of,
    save,
    tens,
    text_table,
)

CLEAN = text_table()
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = by_river(RECORDS, "kind")


def grouped(number, thousands, point):
    return f"{number:,}".translate(str.maketrans({",": thousands, ".": point}))


def envelope(record, offset, payload=json.dumps):
    return {"topic": "t", "partition": 0, "offset": offset, "key": None, "payload": payload(record)}


SAME_TABLE = {
    "clean": CLEAN,
    "tabs": text_table("\t"),
    "pipes": text_table("|"),
    "space after comma": text_table(", ", text='"{}"'.format),
    "runs of spaces": text_table("   ", text='"{}"'.format, end=" \n"),
    "all quoted": text_table(number='"{}"'.format, text='"{}"'.format),
    "single quotes": text_table(text="'{}'".format),
    "decimal comma": text_table(";", lambda x: grouped(x, "", ",")),
    "thousands points": text_table(";", lambda x: grouped(x, ".", ",")),
    "thousands spaces": text_table("\t", lambda x: grouped(x, "\u202f", ",")),
    "thousands commas": text_table(number=lambda x: f'"{x:,}"'),
    "typeset minus": text_table(number=lambda x: str(x).replace("-", "\u2212")),
    "crlf": text_table(end="\r\n"),
    "cr": text_table(end="\r"),
    "no last line break": CLEAN.rstrip(),
    "blank lines": text_table(end="\n\n"),
    "empty columns and rows": text_table(";", end=";;\n") + ";;;;;\n" * 3,
    "empty margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text_table("\t", end="\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "title": f"Prices in March\n\n{CLEAN}",
    "padded title": f"Prices,,,\n,,,\n{CLEAN}",
    "comments": f"# Exported: 2024, by, us, all\n{CLEAN}# the end\n",
    "sep line": "sep=;\n" + text_table(";"),
    "commented header": f"# {CLEAN}",
    "group names": f"Where,Money,,\n{CLEAN}",
    "units": f"{HEADER}\n,EUR,%,\n{BODY}",
    "totals": f"{CLEAN}Total,180000.5,3.5,\n",
    "cut off": f"{CLEAN}Zoë,12",
    "cut off in quotes": f'{CLEAN}Zoë,12,1,"de',
    "cut off in a class": f"{CLEAN}Zoë,12,1,che",
    "cut off in a letter": f"{CLEAN}Zoë".encode()[:-1],
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": compression_module("zstd").compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "json lines": json_lines(),
    "json lines in utf-16": json_lines().encode("utf-16"),
    "json lines cut off": json_lines() + '{"price": 1',
    "json array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "array cut off": json.dumps(RECORDS)[:-1] + ', {"price": 1',
    "indented objects": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "arff": (
        "% Prices\r\n@RELATION prices\r\n@attribute 'café' string\r\n@attribute price REAL\r\n"
        "@attribute delta numeric\r\n@attribute kind {cheap, dear, fair}\r\n@data\r\n% it's\r\n"
        + text_table(text="'{}'".format, end="\r\n", header=False)
    ),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_scheme_and_the_output_of_the_clean_table(mil, form):
    path = save("prices", SAME_TABLE[form])
    mil("fit", path, "--label", "kind", "-o", "scheme.json")
    scheme = json.loads(Path("scheme.json").read_text())
    assert (scheme["id"], scheme["records"]) == (EXPECTED.id, 40)

    mil("apply", "scheme.json", path, "-o", "out.csv")
    price, delta = (EXPECTED.features[name].cuts for name in ("price", "delta"))
    assert rows_of("out.csv") == [
        list(NAMES),
        *(
            [shop, str(1 + bisect_right(price, x)), str(1 + bisect_right(delta, y)), kind]
            for shop, x, y, kind in ROWS
        ),
    ]


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("title", "skipped line 1 (above the table)"),
        ("units", "skipped line 2 (units)"),
        ("totals", "skipped line 42 (totals"),
        ("cut off", "skipped line 42 (cut off)"),
        ("json lines cut off", "skipped line 41 (cut off)"),
        ("windows-1252", "Windows-1252; --encoding"),
        ("decimal comma", "decimal commas"),
    ],
)
def test_apply_says_what_it_skipped_or_assumed(mil, form, said):
    assert said in mil("apply", tens("price"), save("prices", SAME_TABLE[form])).err


@pytest.mark.parametrize("payload", [json.dumps, dict])
def test_kcat_envelopes_are_opened_and_tombstones_left_out(mil, payload):
    lines = [envelope(record, at, payload) for at, record in enumerate(RECORDS)]
    path = save("dump.json", json_lines([*lines, envelope(None, 40, lambda _: None)]))
    scheme = mil("fit", path, "--label", "kind", "-o", "-").scheme
    assert (scheme, scheme.records) == (EXPECTED, 40)


def test_a_european_export_with_a_marker_for_missing(mil):
    path = save("air.csv", "a;b;;\n2,6;-200;;\n3,5;4;;\n;;;\n;;;\n")
    scheme = mil("fit", path, "--missing-values", "-200", "-o", "-").scheme
    a, b = scheme.features.values()
    assert (a.min, a.max, b.min, b.missing, scheme.records) == (2.6, 3.5, 4, 1, 2)


def test_columns_with_no_header_are_named_by_position(mil):
    path = save("cells.data", "AB_1   0.49  7   cp\nABC_22 0.07  9   im\nA_3    0.56  8   cp\n\n")
    result = mil("fit", path, "--label", "column_4", "-o", "-")
    assert list(result.scheme.features) == ["column_2", "column_3"]
    assert sum(result.scheme.features["column_2"].class_counts["cp"]) == 2
    assert "no header" in result.err


@pytest.mark.parametrize(
    ("text", "ranges"),
    [
        ("|a note\n25, Private, 7\n38, ?, 9\n", {"column_1": (25, 38), "column_3": (7, 9)}),
        ("32,?,.7\n34,1,?\n", {"column_1": (32, 34), "column_2": (1, 1), "column_3": (0.7, 0.7)}),
        ('Age (y),"b c"\r\n2 ,50\r\n0 ,13', {"Age (y)": (0, 2), "b c": (13, 50)}),
        ("1,5 2,5\n3,5 4\n", {"column_1": (1.5, 3.5), "column_2": (2.5, 4)}),
        ("x\n1,5\n2\n3,25\n", {"x": (1.5, 3.25)}),
        ('"a" "b"\n"r1" 1 2\n"r2" 3 4\n', {"a": (1, 3), "b": (2, 4)}),
        ("# a b\n1 2\n# 7 8\n3 4\n", {"a": (1, 3), "b": (2, 4)}),
        ("a,b\n1,2\na,b\n3,4\n", {"a": (1, 3), "b": (2, 4)}),
        ("a,a\n1,2\n3,4\n", {"a": (1, 3), "a_2": (2, 4)}),
        ("Na,type\n13.5,x\n12,y\n", {"Na": (12, 13.5)}),
        ("name,x\nroom 1 2 3,5\nroom 4 5 6,7\n", {"x": (5, 7)}),
        ("Rooms\nname,x\nroom 1 2 3,5\nroom 4 5 6,7\n", {"x": (5, 7)}),
        ("a,b\n\n?,?\n1,2\n3,4\n", {"a": (1, 3), "b": (2, 4)}),
        ('a,b\n1,"say \\"hi\\", then"\n3,x\n', {"a": (1, 3)}),
        ('a,b\n"1,234",0.5\n"2,500",1.5\n', {"a": (1234, 2500), "b": (0.5, 1.5)}),
        ("a;b\n1,234;0,5\n2,500;1,5\n", {"a": (1.234, 2.5), "b": (0.5, 1.5)}),
    ],
)
def test_small_tables_are_read_as_a_person_would(mil, text, ranges):
    scheme = mil("fit", save("t.txt", text), "-o", "-").scheme
    assert {name: (bins.min, bins.max) for name, bins in scheme.features.items()} == ranges


def test_words_for_missing_and_the_spellings_of_numbers(mil):
    missing = ["?", "NA", "N/A", "null", ""]
    numbers = [".7", "+3", "1E3", '" 12 "', '"1,234.5"']
    path = save("t.csv", "x,y\n" + "".join(f"{cell},a\n" for cell in missing + numbers))
    scheme = mil("fit", path, "-o", "-").scheme
    assert scheme == by_river({"x": x} for x in (0.7, 3, 1000, 12, 1234.5))
    assert scheme.features["x"].missing == 5


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ('x,y\n"1,234",a\n"2,500",b\n', 1234, 1.234),
        ("x\n1,234\n2,500\n", 1234, 1.234),
        ("x;y\n1.234;a\n2.500;b\n", 1.234, 1234),
    ],
)
def test_a_number_that_reads_two_ways_needs_an_option(mil, text, as_point, as_comma):
    path = save("t.csv", text)
    said = mil("fit", path, code=1).err
    assert "column 'x'" in said
    assert "--decimal" in said
    for mark, low in (("point", as_point), ("comma", as_comma)):
        assert mil("fit", path, "--decimal", mark, "-o", "-").scheme.features["x"].min == low


def test_a_first_row_of_years_needs_an_option(mil):
    path = save("t.csv", "land,2019,2020\nA,1.5,2.5\nB,3.5,4.5\n")
    assert "--header or --no-header" in mil("fit", path, code=1).err
    assert list(mil("fit", path, "--header", "-o", "-").scheme.features) == ["2019", "2020"]
    assert mil("fit", path, "--no-header", "-o", "-").scheme.records == 3


def test_another_code_page_needs_an_option(mil):
    path = save("t.csv", "x,city\n1,Москва\n".encode("cp1251"))
    assert "line 2: the text is not UTF-8" in mil("apply", tens("x"), path, code=1).err
    assert mil("apply", tens("x"), path, "--encoding", "cp1251").out == "x,city\n7,Москва\n"


def test_an_accent_far_into_a_windows_file_is_intact(mil):
    path = save("t.csv", ("x,who\n" + "1,Ann\n" * 30_000 + "15,Zoë\n").encode("cp1252"))
    assert mil("apply", tens("x"), path).out.endswith("7,Ann\n2,Zoë\n")


def test_options_override_what_is_detected(mil):
    path = save("t.txt", 'made by:5\nx:y\n5:"a\n-:b\n25:c\nTotal:d\n')
    options = [
        "--delimiter",
        ":",
        "--quote",
        "none",
        "--skip-lines",
        1,
        "--header",
        "--keep-totals",
    ]
    result = mil("apply", tens("x"), path, *options, "--missing-words", "-,Total")
    assert result.out == 'x,y\n7,"""a"\n,b\n9,c\n,d\n'
