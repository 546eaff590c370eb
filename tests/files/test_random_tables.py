"""Small tables give detection the least to go on. Each is read rightly, or refused."""

import csv
import io
import math
import random

from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.input.options import FileError, FileOptions
from stream_mil._files.input.source import open_source
from stream_mil._files.reading import read_chunks
from stream_mil._files.table.numbers import numbers_in

TABLES = 1500
TEXTS = ["red", "New York", "a, b", "x;y", 'say "hi"', "it's", "2024-03-01 10:00", "flat 3", "a|b"]


def random_table(draw):
    """The file's text, the number of rows, and each numeric column's values by its name."""
    delimiter = draw.choice(",,;;\t| ")
    mark = draw.choice(".,") if delimiter != "," else "."
    kinds = [
        draw.choice(["int", "float"]),
        *draw.choices(["int", "float", "text"], k=draw.randrange(4)),
    ]
    draw.shuffle(kinds)
    count, has_header = draw.randrange(4, 12), draw.random() < 0.8 or len(kinds) == 1
    names = draw.sample(["a", "unit price", "x1", "Größe", "cost (EUR)", "b_2"], len(kinds))
    gap = draw.choice(["?", "NA", "?" if delimiter == " " else ""])
    columns, numbers = [], {}
    for at, kind in enumerate(kinds):
        if kind == "text":
            columns.append(draw.choices(TEXTS, k=count))
            continue
        values = [round(draw.uniform(-20, 500), None if kind == "int" else 2) for _ in range(count)]
        if not at and len(kinds) > 1 and kinds[1] == "text" and draw.random() < 0.5:
            values[draw.randrange(count)] = None
        columns.append([gap if x is None else str(x).replace(".", mark) for x in values])
        numbers[names[at] if has_header else f"column_{at + 1}"] = values
    text = io.StringIO()
    text.write(
        draw.choice(["", "", "Report\n\n", "# made by one of us\n", "Sales in the year 2024\n\n"])
    )
    rows = [*[names] * has_header, *zip(*columns, strict=True)]
    csv.writer(text, delimiter=delimiter, lineterminator=draw.choice(["\n", "\r\n"])).writerows(
        rows
    )
    return text.getvalue(), count, numbers


def read(path, names):
    with open_source(str(path), FileOptions(), lambda *_: None) as source:
        numerals = Numerals(source)
        (table,) = read_chunks(source, numerals)
        found = [name for name in names if name in table.columns]
        numbers = numbers_in(table, found, numerals).without_text(source).numbers
    return len(table), {
        name: [None if math.isnan(x) else x for x in column] for name, column in numbers.items()
    }


def test_random_small_tables_are_never_misread(tmp_path):
    draw, path = random.Random(0), tmp_path / "t.csv"
    misread, refused = [], []
    for _ in range(TABLES):
        text, count, numbers = random_table(draw)
        path.write_bytes(text.encode())
        try:
            if read(path, numbers) != (count, numbers):
                misread.append(text)
        except FileError:
            refused.append(text)
    assert misread == []
    assert len(refused) < TABLES / 100, refused
