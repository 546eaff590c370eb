"""Each shortcut gives what the plain way gives, or declines."""

import csv
import io
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_mil._files.columns.arrow_csv import arrow_columns, arrow_lines
from stream_mil._files.columns.column import Binned, Text
from stream_mil._files.detect.dialect import Dialect
from stream_mil._files.detect.numerals import Numerals, read_number
from stream_mil._files.formats.delimited import regular_columns
from stream_mil._files.input import decoding
from stream_mil._files.input.options import FileOptions
from stream_mil._files.input.source import open_source
from stream_mil._files.writing import delimited_text
from tests.files.samples import rows_of, save, tens

CELLS = st.text('a1é ,"\n\r\0\ufeff', max_size=3)
PLAIN = st.text("a1é ", max_size=2)
RAW_CELLS = st.one_of(PLAIN, PLAIN.map('"{}"'.format), PLAIN, CELLS)
NUMERALS = st.one_of(
    st.floats().map(repr),
    st.from_regex(r"[-+ ]?[0-9]{0,25}\.?[0-9]{0,25}([eE][-+]?[0-9]{1,3})?", fullmatch=True),
    st.text("019.eE+-_xdfnaiNI ", max_size=5),
)


def pairs(cells):
    return st.lists(st.tuples(cells, cells), min_size=1, max_size=4)


@settings(max_examples=300)
@given(pairs(RAW_CELLS), st.sampled_from(["\n", "\r\n"]), st.booleans())
def test_fast_reading_agrees_with_the_csv_module(rows, end, is_long):
    block = "".join(",".join(row) + end for row in rows)
    if columns := regular_columns(block, Dialect(","), 2, is_long=is_long):
        lines = io.StringIO(block, newline="").readlines()
        expected = [row or ["", ""] for row in csv.reader(lines, strict=True)]
        assert list(map(list, zip(*columns, strict=True))) == expected
        assert len(expected) == len(lines)


@given(pairs(st.one_of(PLAIN, CELLS)))
def test_fast_writing_reads_back(rows):
    text = delimited_text(list(zip(*rows, strict=True)), ",")
    assert list(map(tuple, csv.reader(io.StringIO(text, newline="")))) == rows


@pytest.mark.parametrize("outputs", [(7, None), (0.1 + 0.2, 1e22), (1.0, 1), ("[1, 2)", None)])
def test_writing_through_arrow_gives_the_same_bytes(outputs):
    cells, _ = arrow_columns('é ,1\n,2\n"b",3\n', ",", '"', 2)
    columns = [Text(cells), Binned(outputs, np.array([0, 1, 0]))]
    plain = delimited_text([column.texts() for column in columns], ",").encode()
    assert arrow_lines(columns, ",") == (None if b'"' in plain else plain)


@settings(max_examples=300)
@given(NUMERALS)
def test_fast_numbers_agree_with_python_to_the_bit(cell):
    expected = read_number(cell, ".")
    with open_source(__file__, FileOptions(), lambda *_: None) as source:
        for cells in ([cell], arrow_columns(f"{cell},a\n", ",", '"', 2)[0]):
            (number,), bad = Numerals(source).read("x", cells)
            assert bad == ([0] if expected is None else [])
            assert float(number).hex() == (math.nan if expected is None else expected).hex()


@pytest.mark.parametrize("size", [61, 256, 1000])
def test_records_may_span_the_ends_of_blocks(mil, monkeypatch, size):
    for name, value in (("_PIECE_BYTES", size), ("_BLOCK_SIZE", size), ("_MANY_LINES", 8)):
        monkeypatch.setattr(decoding, name, value)
    notes = ['é\r\n"b",\n}]' if at % 37 > 33 else f"é{at}" for at in range(600)]
    with open("t.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("x", "note"), *enumerate(notes)])
    records = [{"x": at, "note": note, "far": -math.inf} for at, note in enumerate(notes)]
    expected = [["7" if at < 10 else "2" if at < 20 else "9", n] for at, n in enumerate(notes)]
    for path in ("t.csv", save("t.json", json.dumps(records, indent=1))):
        mil("apply", tens("x"), path, "-o", "out.csv")
        assert [row[:2] for row in rows_of("out.csv")[1:]] == expected
