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
from stream_mil._files.columns.decimals import plain_numbers
from stream_mil._files.columns.packed import packed_columns, packed_lines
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
QUOTED = st.text('aé,"', max_size=3).map(lambda cell: '"{}"'.format(cell.replace('"', '""')))
RAW_CELLS = st.one_of(PLAIN, QUOTED, PLAIN, CELLS, st.just("é" * 200))
SIGNS = st.sampled_from(["", "-", "+", " "])


def digits(most):
    return st.text("0123456789", max_size=most)


NUMERALS = st.one_of(
    st.floats().map(repr),
    st.builds("{}{}.{}".format, SIGNS, digits(9), digits(8)),
    st.builds("{}{}".format, SIGNS, digits(25)),
    st.builds("{}{}.{}e{}{}".format, SIGNS, digits(25), digits(25), SIGNS, digits(3)),
    st.text("019.eE+-_xdfnaiNI ", max_size=5),
)


def pairs(cells):
    return st.lists(st.tuples(cells, cells), min_size=1, max_size=4)


@settings(max_examples=300)
@given(pairs(RAW_CELLS), st.sampled_from(["\n", "\r\n"]))
def test_fast_reading_agrees_with_the_csv_module(rows, end):
    block = "".join(",".join(row) + end for row in rows)
    if columns := arrow_columns(block, ",", '"', 2):
        read = csv.reader(io.StringIO(block, newline=""), strict=True)
        assert list(map(list, zip(*columns, strict=True))) == [row or ["", ""] for row in read]
    if columns := regular_columns(block, Dialect(","), 2):
        lines = io.StringIO(block, newline="").readlines()
        expected = list(csv.reader(lines, strict=True))
        assert list(map(list, zip(*columns, strict=True))) == expected
        assert len(expected) == len(lines)
        for delimiter in ",\t":
            plain = delimited_text(list(map(list, columns)), delimiter).encode()
            fast = packed_lines(list(map(Text, columns)), delimiter)
            assert fast == plain or (fast is None and (b'"' in plain or "é" * 200 in block))


@given(pairs(st.one_of(PLAIN, CELLS)))
def test_fast_writing_reads_back(rows):
    text = delimited_text(list(zip(*rows, strict=True)), ",")
    assert list(map(tuple, csv.reader(io.StringIO(text, newline="")))) == rows


@pytest.mark.parametrize("outputs", [(7, None), (0.1 + 0.2, 1e22), (1.0, 1), ("[1, 2)", None)])
def test_fast_writing_of_bins_gives_the_same_bytes(outputs):
    cells, _ = packed_columns('é ,1\n,2\n"b",3\n', ",", '"', 2)
    columns = [Text(cells), Binned(outputs, np.array([0, 1, 0]))]
    plain = delimited_text([column.texts() for column in columns], ",").encode()
    assert packed_lines(columns, ",") == (None if b'"' in plain else plain)
    columns[0] = Text(arrow_columns('é ,1\n,2\n"b",3\n', ",", '"', 2)[0])
    assert arrow_lines(columns, ",") == (None if b'"' in plain else plain)


@settings(max_examples=200)
@given(st.lists(NUMERALS, min_size=1, max_size=4), st.sampled_from(".,"))
def test_fast_numbers_agree_with_python_to_the_bit(cells, mark):
    cells = [cell.replace(".", mark) for cell in cells]
    expected = [read_number(cell, mark) for cell in cells]
    bits = [(math.nan if number is None else number).hex() for number in expected]
    block = "".join(f"{cell};7\n" for cell in cells)
    packed, _ = packed_columns(block, ";", '"', 2)
    with open_source(__file__, FileOptions(decimal=mark), lambda *_: None) as source:
        for column in (cells, packed, arrow_columns(block, ";", '"', 2)[0]):
            numbers, bad = Numerals(source).read("x", column)
            assert bad == [row for row, number in enumerate(expected) if number is None]
            assert [number.hex() for number in numbers.tolist()] == bits


@pytest.mark.parametrize("form", ["{:.2f}", "{:.9f}"])
def test_a_long_block_leaves_only_its_words_to_the_plain_way(form):
    cells = list(map(form.format, np.random.default_rng(0).normal(0, 500, 20_000).tolist()))
    cells[7], cells[9] = "NA", ""
    block = "".join(f"{at},{cell},{'text' * 5}\n" for at, cell in enumerate(cells))
    numbers, others = plain_numbers(regular_columns(block, Dialect(","), 3)[1], ".")
    assert others.tolist() == [7]
    cells[7] = cells[9] = "nan"
    np.testing.assert_array_equal(numbers, list(map(float, cells)))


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
