"""One small table, what the river step makes of it, and a scheme that is easy to work by hand."""

import csv
import json
import random
from pathlib import Path
from typing import NamedTuple

from stream_mil import MILDiscretizer, Scheme

NAMES = ("café", "price", "delta", "kind")

_random = random.Random(5)
ROWS = [
    (
        _random.choice(["Zoë", "Noël Éric"]),
        round(_random.uniform(1, 9000), 2),
        round(_random.gauss(0, 2), 2),
        _random.choice(["cheap", "dear", "fair"]),
    )
    for _ in range(40)
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]


class Result(NamedTuple):
    out: str
    err: str

    @property
    def scheme(self):
        return Scheme.from_json(self.out)


def by_river(records, label=None, **settings):
    step = MILDiscretizer(warmup=10**6, **settings)
    for record in records:
        step.learn_one({k: v for k, v in record.items() if k != label}, record.get(label))
    return step.freeze()


def text_table(delimiter=",", number=str, text=str, end="\n", header=True):
    rows = [NAMES, *ROWS] if header else ROWS
    cells = ([(number if type(cell) is float else text)(cell) for cell in row] for row in rows)
    return "".join(delimiter.join(row) + end for row in cells)


def json_lines(records=RECORDS):
    return "".join(f"{json.dumps(record, ensure_ascii=False)}\n" for record in records)


def save(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def tens(*names, path="tens.json", **settings):
    """A scheme file: below 10 gives 7, from 10 gives 2, and from 20 gives 9."""
    bins = {"cuts": [10, 20], "codes": [7, 2, 9], "min": 0, "max": 30}
    features = dict.fromkeys(names, bins)
    format = 2 if "suffix" in settings else 1
    return save(path, json.dumps({"format": format, "features": features, "settings": settings}))


def rows_of(path, **dialect):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))
