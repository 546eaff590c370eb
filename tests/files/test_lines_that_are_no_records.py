"""A line is left out, or taken as the header, only on evidence. In doubt the command asks."""

import csv
import gzip
import io
import math
import random
import re
from pathlib import Path

import openpyxl
import pytest

from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.options import FileError, FileOptions
from stream_mil._files.input.source import open_source
from stream_mil._files.reading import read_chunks
from stream_mil._files.table.numbers import numbers_in
from tests.files.samples import rows_of, save, tens

SHOPS = "shop,sales\na,10\nb,20\nc,30\n"
LOGGER = (
    '"TOA5","site","CR1000","1","Std.32","CPU:a.CR1","1","Hourly"\n'
    '"TIMESTAMP","RECORD","AirT","RH"\n"TS","RN","Deg C","%"\n"","","Avg","Smp"\n'
    + "".join(f'"2026-03-01 0{at}:00:00",{at},1{at}.5,5{at}.2\n' for at in range(4))
)
LONG = "shop,sales\n" + "".join(f"s{at},{at % 9 + 1}\n" for at in range(30_000))


def ranges(scheme):
    return {name: (bins.min, bins.max) for name, bins in scheme.features.items()}


@pytest.mark.parametrize(
    ("text", "options", "records", "expected", "said"),
    [
        ("month,p\nJan,(40.00)\nFeb,12.50\nMar,3.10\n", "", 3, {"p": (-40, 12.5)}, "as negative"),
        ("no,shop,x\n1,a,10\n2,b,20\n3,c,30\n,Total,60\n", "", 3, {"x": (10, 30)}, "line 5 (tot"),
        (f"{SHOPS}Total,60\nSource: us,\n", "", 3, {"sales": (10, 30)}, "line 6 (a note)"),
        (f"{SHOPS}Total,60\nAverage,20\n", "", 3, {"sales": (10, 30)}, "lines 5, 6 (totals)"),
        (f"{SHOPS}Total,60\n", "--keep-totals", 4, {"sales": (10, 60)}, ""),
        (f"{SHOPS}Total,45\n", "--footer-lines 0", 4, {"sales": (10, 45)}, ""),
        (f"{SHOPS}All,61\nby,us,too\n\n", "--footer-lines 2", 3, {"sales": (10, 30)}, "lines 5, 6"),
        ("k,x\nTotal,3\na,1\nb,2\n", "--header-lines 2", 2, {"x": (1, 2)}, "line 2"),
        ("k,x\nTotal,3\na,1\nb,2\n", "--keep-totals", 3, {"x": (1, 3)}, ""),
        ("k,x\nAll Saints,4\na,1\nb,2\n", "", 3, {"x": (1, 4)}, ""),
        (f"\ufeff{SHOPS}" * 2, "", 6, {"sales": (10, 30)}, "line 5 (the header again)"),
        (" k | x\n---+---\n a | 1\n b | 2\n(2 rows)\n", "", 2, {"x": (1, 2)}, "line 2 (a rule)"),
        ("|k|x|\n|---|--:|\n|a|1|\n|b|2|\n", "", 2, {"x": (1, 2)}, "line 2 (a rule)"),
        ("x,y\n---,---\n1,2\n3,4\n", "--missing-words=---", 3, None, ""),
        (f"{SHOPS}d,\n", "", 4, {"sales": (10, 30)}, ""),
        (f"{SHOPS},\n", "--keep-lines", 4, {"sales": (10, 30)}, ""),
        (f"{LONG}Total,149991\n", "", 30_000, {"sales": (1, 9)}, "line 30002 (totals)"),
        ("12,-,40\n15,7,42\n", "--missing-words -", 2, None, "no header"),
        ("12,-,40\n15,7,42\n11,9,38\n", "--fields column_3", 3, {"column_3": (38, 42)}, ""),
        ("#YY WDIR\n#yr degT\n2026 100\n2025 140\n", "--fields WDIR", 2, None, "line 2 (units)"),
        (LOGGER, "", 4, {"AirT": (10.5, 13.5), "RH": (50.2, 53.2)}, "lines 3, 4 (units)"),
        ("k,x\nname,size\na,1\nb,2\n", "--header-lines 2", 2, {"x": (1, 2)}, "line 2 (units)"),
        ("x,y\nkg,m\n1,2\n3,4\n", "--header-lines 1 --missing-words kg,m", 3, None, ""),
        ("color,x\n#fff,1\n#abc,2\n#000,3\n", "", 3, {"x": (1, 3)}, ""),
        ('"x";"y"\n"1";1.5;20\n"2";2.5;35\n"3";3;4\n', "", 3, {"x": (1.5, 3), "y": (4, 35)}, ""),
        ("k,25%,50%\na,1,2\nb,3,4\n", "", 2, {"25%": (1, 3), "50%": (2, 4)}, ""),
        (
            'margin,price\n12.5%,$12.50\n7 %,"$1,200.00"\n-3%,($3.10)\n',
            "",
            3,
            {"margin": (-3, 12.5), "price": (-3.1, 1200)},
            "'price' as numbers of $",
        ),
        ("a;b\n1.200,50 €;1\n3,5 €;2\n", "--fields a", 2, {"a": (3.5, 1200.5)}, "numbers of €"),
        ("a,b\n5%,1\n7%,2\n", "--plain-numbers", 2, {"b": (1, 2)}, "a (not numeric)"),
        ("a,b\n$5,1\n€7,2\n£9,3\n", "", 3, {"b": (1, 3)}, "Leaving a"),
        ("hour,x\n08,1.5\n09,2.5\n10,3.5\n", "", 3, None, "hour (written with leading zeros)"),
        ("hour,x\n08,1.5\n09,2.5\n10,3.5\n", "--fields h*", 3, {"hour": (8, 10)}, ""),
        (
            "@relation r\n@attribute x real\n@attribute k string\n@data\n1.5 'a b'\n3.5  c\n",
            "",
            2,
            {"x": (1.5, 3.5)},
            "",
        ),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_the_records_are_found(mil, text, options, records, expected, said):
    result = mil("fit", save("t", text), *options.split(), "-o", "s.json")
    assert said in result.err
    scheme = mil("fit", "t", *options.split(), "-o", "-").scheme
    assert scheme.records == records
    assert expected is None or ranges(scheme) == expected
    reading = re.sub(r"--fields \S+", "", options).split()
    out = mil("apply", "s.json", "t", *reading, "--out-format", "jsonl").out
    assert len(out.splitlines()) == records


@pytest.mark.parametrize("command", ["fit", "apply"])
@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x,qty,note\n950,3,\n1,200,4,\n800,5,\n", "line 3: it has 4 cells where the table has 3"),
        ("k,x,y\na,<0.5,<0.1\n" + "b,1.2,7.3\n" * 30, "line 2: column 'x' holds '<0.5'"),
        (",x,y\nS1,<0.5,<0.1\n" + "S2,1.2,7.3\n" * 30, "line 2: column 'x' holds '<0.5'"),
        ("k,x,y\na,ND,ND\n" + "b,1.2,7.3\n" * 30, "line 2: column 'x' holds 'ND'"),
        ("item,2025,2024\nSales,120.5,110.5\nTax,8.5,7.5\n", "line 1: this row may be a header"),
        ("country,2024\nA,1.5\nB,2.5\nC,3.5\n", "say --header or --no-header"),
        ("12,err,40\n15,7,42\n11,9,38\n", "line 1: this row may be a header"),
        ("k,x\nJan,kg\nFeb,1\nMar,2\n", "line 2: this row may be units or a record; give --header"),
        ("k,x\na,10\nb,20\nTotal,45\n", "line 4: this row may be totals or a record; give --foot"),
        ("k,x\na,10\nb,20\nc,31\nd,7\nAll,68\n", "line 6: this row may be totals"),
        ("k,x\na,10\nb,20\nTotal (2 shops),30\n", "line 4: this row may be totals"),
        ("k,x\na,10\nb,20\nTotal,30\nMax,20\n", "line 4: this row may be totals or a record; give"),
        ("k,x,z\nBP,10,a\nEsso,20,b\nTotal,18,\n", "line 4: this row may be totals"),
        ("k,x\nBP,10\nEsso,20\nTotal,15\n", "line 4: this row may be totals"),
        ("k,x\nTotal,30\na,10\nb,20\n", "line 2: this row may be totals"),
        ("k,x\nAll,100000\n" + "a,1\n" * 100_000, "line 2: this row may be totals"),
        ("k,x\n" + "a,1\n" * 100_000 + "All,100000\n", "line 100002: this row may be totals"),
        ("k,x\na,1\nb,2\nAll of it made up,\n", "line 4: this row may be a note"),
        ("k,x\n" + "a,$5\n" * 30 + "b,€7\n", "line 32: column 'x' holds '€7'"),
        (gzip.compress(b"x,y\n1,2\n3,4\n" + b"\n" * 2**21, 1, mtime=0), "spaces or line ends"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_doubt_is_a_stop_that_names_the_line(mil, command, text, said):
    scheme = [tens("x")] if command == "apply" else []
    assert said in mil(command, *scheme, save("t", text), "-o", "out.json", code=1).err
    assert not Path("out.json").exists()


def test_a_stray_cell_far_out_in_a_sheet_is_named(mil):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 2], [3, 4], ["made by us"]):
        book.active.append(row)
    book.active["XFD2"] = "oops"
    book.save("t.xlsx")
    assert "the value in XFD2" in mil("fit", "t.xlsx", code=1).err
    result = mil("fit", "t.xlsx", "--skip-bad", "--footer-lines", 1, "-o", "-")
    assert ranges(result.scheme) == {"x": (3, 3), "y": (4, 4)}


@pytest.mark.parametrize("out", ["out.csv", "out.tsv"])
def test_formulas_are_pointed_out_once_and_can_be_escaped(mil, out):
    risky = ["=1+1", "@SUM(A1)", "-2+3", "+cmd|x", ' =HYPERLINK("a,b")', "\t=1", "-1,2+A1"]
    harmless = ["-2.5", "+3", "-", "a=b", "me@example.org", "-1e-3", "2026-03-01"]
    with open("t.csv", "w", newline="") as file:
        csv.writer(file).writerows([("x", "note"), *((5, cell) for cell in harmless * 2000)])
    assert "formula" not in mil("apply", tens("x"), "t.csv", "-o", out).err
    for cell in risky:
        with open("one.csv", "w", newline="") as file:
            csv.writer(file).writerows([("x", "note"), (5, "a"), (5, cell), (5, "b")])
        assert "column 'note' as a formula" in mil("apply", "tens.json", "one.csv", "-o", out).err

    with open("t.csv", "w", newline="") as file:
        csv.writer(file).writerows([("x", "=n"), *((5, c) for c in (harmless + risky) * 2000)])
    delimiter = "\t" if out == "out.tsv" else ","
    assert mil("apply", "tens.json", "t.csv", "-o", out).err.count("--escape-formulas") == 1
    assert [row[1] for row in rows_of(out, delimiter=delimiter)[1:15]] == harmless + risky
    assert "formula" not in mil("apply", "tens.json", "t.csv", "-o", out, "--escape-formulas").err
    expected = ["'=n", *(harmless + [f"'{cell}" for cell in risky]) * 2000]
    assert [row[1] for row in rows_of(out, delimiter=delimiter)] == expected


ODD_CELLS = ["<0.5", "-", "err", "ND", "kg", "(kg)", "12%", "$3", "1.2.3", "#DIV/0!", "Total"]
ODD_NAMES = ["Total", "Sum", "#1", "% off", "", "Source: us", "m", "2024", "Average"]
PLANTED = 2500


def clean_table(draw):
    """The header or None, the rows, and the positions of the numeric columns."""
    kinds = ["number", *draw.choices(["number", "name", "day"], k=draw.randrange(1, 4))]
    draw.shuffle(kinds)
    # With one numeric column and no header, a word in its first row would make a sound header.
    has_header = draw.random() < 0.75 or kinds.count("number") == 1
    places = [draw.choice([None, 2]) for _ in kinds]

    def cell(at, row):
        if kinds[at] == "number":
            return str(round(draw.uniform(1, 500), places[at]))
        return (
            f"2026-03-{row + 1:02}" if kinds[at] == "day" else draw.choice(["Ann", "Bo", "Cy Li"])
        )

    rows = [[cell(at, row) for at in range(len(kinds))] for row in range(draw.randrange(5, 25))]
    header = draw.sample(["a", "unit price", "x1", "Größe", "cost (EUR)", "b_2"], len(kinds))
    return header if has_header else None, rows, [a for a, k in enumerate(kinds) if k == "number"]


def plant(draw, header, rows, numeric):
    """The rows with one oddity, its row, and the right records. None if only a stop is right."""
    width, row = len(rows[0]), draw.choice([0, 0, len(rows) - 1, draw.randrange(len(rows))])
    named = [at for at in range(width) if at not in numeric]
    odd = [list(cells) for cells in rows]
    kind = draw.choice(["cell", "name", "missing", "brackets", "width", "row", "footer", "footer"])
    column = draw.choice(numeric)
    if kind == "name" and named:
        odd[row][draw.choice(named)] = draw.choice(ODD_NAMES)
        return odd, row, odd
    if kind in ("missing", "brackets"):
        odd[row][column] = draw.choice(["", "NA"]) if kind == "missing" else "(40.50)"
        return odd, row, odd
    if kind == "width":
        extra = [*odd[row][:column], "1", *odd[row][column:]]
        odd[row] = draw.choice([extra, [*odd[row][:column], *odd[row][column + 1 :]]])
        return odd, row, rows[1:] if row == 0 and not numbers_of(odd[0]) and not header else None
    if kind == "row":
        line = draw.choice([["# a remark"], [""] * width, *[header] * bool(header and row)])
        return [*rows[:row], line, *rows[row:]], row, rows
    if kind == "footer":
        sums = [
            f"{sum(float(r[at]) for r in rows):.2f}" if at in numeric else "" for at in range(width)
        ]
        if named:
            sums[draw.choice(named)] = draw.choice(["Total", "TOTAL:", "Grand total", "All", ""])
        note = [draw.choice(["Source: us", "* estimated", "All of it was made up by us"])]
        return [*rows, draw.choice([sums, note, note + [""] * (width - 1)])], len(rows), rows
    odd[row][column] = draw.choice(ODD_CELLS)
    return odd, row, None


def numbers_of(cells):
    return [cell for cell in cells if re.fullmatch(r"[\d.]+", cell)]


def value_of(cell):
    return None if cell in ("", "NA") else -40.5 if cell == "(40.50)" else float(cell)


def test_one_oddity_in_a_clean_table_gives_the_right_records_or_a_stop_at_its_line(tmp_path):
    draw, path = random.Random(1), tmp_path / "t.csv"
    wrong, stops = [], 0
    for _ in range(PLANTED):
        header, rows, numeric = clean_table(draw)
        odd, row, right = plant(draw, header, rows, numeric)
        text = io.StringIO()
        csv.writer(text, delimiter=draw.choice(",;\t")).writerows([*[header] * bool(header), *odd])
        path.write_text(text.getvalue(), encoding="utf-8", newline="")
        names = [header[at] if header else f"column_{at + 1}" for at in numeric]
        try:
            with open_source(str(path), FileOptions(), lambda *_: None) as source:
                numerals = Numerals(source)
                (table,) = read_chunks(source, numerals)
                found = [name for name in names if name in table.columns]
                numbers = numbers_in(table, found, numerals).without_text(source).numbers
        except FileError as error:
            stops += right is not None
            if f"line {row + 1 + bool(header)}:" not in str(error):
                wrong.append((text.getvalue(), str(error)))
            continue
        read = [[None if math.isnan(x) else x for x in column] for column in numbers.values()]
        if right is None or read != [[value_of(r[at]) for r in right] for at in numeric]:
            wrong.append((text.getvalue(), f"row {row}"))
    assert wrong == []
    assert stops < PLANTED / 5  # Asking every time would not do either.
