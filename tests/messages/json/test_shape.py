"""The fast path gives what the plain path gives, and ordinary shapes stay on it."""

import json
import random
from collections import Counter

import numpy as np
import pytest

from stream_mil import Scheme
from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.json import rewriter as rewriting
from stream_mil._messages.json.batches import read_columns
from stream_mil._messages.json.rewriter import JsonRewriter
from stream_mil._settings import settings_from
from tests.messages.json.test_connect import BARE, BINS, COLUMNS, TYPED, scheme_of, sharing
from tests.messages.json.test_rewriter import strictly

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
ODD = [
    *(None, "12.5", " 3 ", "1,5", "", "null", "N/A", "dark", "1_0", "Ej4=", "1234", '2"', "\0"),
    *(True, [1], {}, float("nan"), 10**400, -1, {"$numberLong": "7"}, {"$date": 5}),
    *({"scale": 1, "value": "Dhs="}, {"x": 3}, "NaN", "NaN, or", "\\NaN]", [float("nan")]),
]


def grouped(prefix, **settings):
    """`x` has bins in the groups a and 7, and passes through in the group text."""
    features = {
        f"{field}[{group}]": {"name": [prefix + field, group], **BINS}
        for field in ("x", "new.x")
        for group in ("a", "7", None)
    }
    shared = {f"{prefix}new.x": {"also": [f"{prefix}old.x"], "missing_values": [-1]}}
    settings |= {"by": f"{prefix}new.kind", "per_field": shared}
    shared[settings["by"]] = {"also": [f"{prefix}old.kind"]}
    unbinned = [[f"{prefix}x", "text"]]
    document = {"format": 2, "features": features, "unbinned": unbinned, "settings": settings}
    return Scheme.from_json(json.dumps(document))


def stream(draw, prefix):
    """A batch with its own habits: how often values are odd, and whether keys are data."""
    oddness, own_keys = draw.choice([0, 0.02, 0.4]), draw.choice([0, 0, 2])

    def value(usual):
        return draw.choice(ODD) if draw.random() < oddness else usual

    def some(record):
        for _ in range(draw.randint(0, own_keys)):
            record[f"k{draw.randrange(10**6)}"] = 1.5
        if draw.random() < oddness / 4:
            record[
                draw.choice(["x=7", "x_bin", "x_bin=2", "new.x", "new.kind", 'q"', "é", "\ud83d"])
            ] = 4
        return {key: item for key, item in record.items() if draw.random() > 0.1}

    def row():
        kind = draw.choice(["a", 7, 7.0, "7", "text", "unseen", None])
        inner = some({"kind": value(kind), "x": value(draw.uniform(0, 30)), "y": value("u")})
        return value(draw.choice([inner, inner, inner, None]))

    def message():
        record = some({"x": value(draw.randrange(30)), "new": row(), "old": row()})
        if prefix:
            x = draw.choice([{"type": "double"}, DECIMAL | {"parameters": {"scale": "2"}}])
            new = {"type": "struct", "field": "new", "fields": [x | {"field": "x"}]}
            schema = {"type": "struct", "fields": [x | {"field": "x"}, new]}
            record = some({"schema": value(schema), "payload": value(record)})
        return json.dumps(record, indent=draw.choice([None, None, 1])).encode()

    return [message() if draw.random() > 0.03 else None for _ in range(draw.choice([1, 5, 60]))]


class Seen(Counter):
    def __call__(self, name, numbers, groups=None):
        names = [None] * len(numbers) if groups is None else np.take(groups.names, groups.positions)
        self.update((name, n, g) for n, g in zip(numbers.tolist(), names, strict=True) if n == n)


@pytest.mark.parametrize("seed", range(150))
def test_both_paths_give_the_same_outputs_counts_and_columns(seed):
    draw = random.Random(seed)
    prefix = draw.choice(["", "", "payload."])
    settings = {
        "encode": draw.choice(["code", "midpoint", "label", "onehot", "woe"]),
        "missing": draw.choice(["keep", "bin", "random"]),
        "suffix": draw.choice([None, "_bin"]),
    }
    fields = [f"{prefix}x", f"{prefix}new.x"]
    scheme = grouped(prefix, **settings) if seed % 2 else scheme_of(*fields, **settings)
    seen_fast, seen_plain = Seen(), Seen()
    fast, plain = JsonRewriter(scheme, seen_fast), JsonRewriter(scheme, seen_plain)
    for _ in range(3):
        values = stream(draw, prefix)
        ours, theirs = fast.rewrite(MessageBatch(values)), plain.rewrite_plainly(values)
        assert [v and strictly(v) for v in ours.values] == [
            v and strictly(v) for v in theirs.values
        ]
        assert {r: e.reason for r, e in ours.bad.items()} == {
            r: e.reason for r, e in theirs.bad.items()
        }
        assert (ours.without_bins, seen_fast) == (theirs.without_bins, seen_plain)

        arguments = values, fields, f"{prefix}new.y", scheme.settings
        assert shown(read_columns(*arguments)) == shown(read_columns(*arguments, plainly=True))


def shown(read):
    batch = read.batch
    return (
        (read.rows, [*read.bad], batch.labels.classes, batch.labels.positions.tolist()),
        {name: str(column.tolist()) for name, column in batch.columns.items()},
        {name: marks.tolist() for name, marks in batch.text_rows.items()},
        batch.groups and [batch.groups.names[at] for at in batch.groups.positions],
    )


def made(make):
    return [json.dumps(make(n)).encode() for n in range(200)]


@pytest.mark.parametrize("settings", [{}, {"encode": "onehot"}, {"suffix": "_bin"}], ids=str)
@pytest.mark.parametrize(
    ("make_scheme", "values"),
    [
        (lambda **s: scheme_of("x", **s), made(lambda n: {"x": f"{n}.5" if n % 9 else "N/A"})),
        (lambda **s: scheme_of("x", **s), made(lambda n: {"x": np.nan, "y": [np.nan], "z": "NaN"})),
        (lambda **s: scheme_of("a.x", **s), made(lambda n: {"a": {"x": n} if n % 2 else None})),
        (lambda **s: scheme_of("a.x", **s), made(lambda n: {f"k{n}": 1, "a": {"x": n, n: 1}})),
        (lambda **s: scheme_of("x", **s), [b'{"x":1,"wave":[%b0]}' % (b"[0.5]," * 9000)]),
        (lambda **s: sharing("", ["weight", "ratio"], **s), BARE.values[:-1] * 9),
        (lambda **s: sharing("payload.", COLUMNS, **s), TYPED.values[:-1] * 9),
        (lambda **s: grouped("", **s), made(lambda n: {"new": {"kind": n}, "x": n * (n == 7)})),
        (lambda **s: grouped("", **s), made(lambda n: {"new": {"kind": "text"}, "x": "dark"})),
    ],
    ids=[
        "quotes",
        "NaN",
        "null parent",
        "own keys",
        "long array",
        "Debezium",
        "Connect",
        "groups",
        "text",
    ],
)
def test_an_ordinary_shape_needs_no_plain_path(make_scheme, values, settings, monkeypatch):
    monkeypatch.setattr(rewriting, "PlainRewrite", lambda *_: pytest.fail("It fell off."))
    assert all(JsonRewriter(make_scheme(**settings)).rewrite(MessageBatch(values)).values)


def test_each_group_has_its_bins_and_a_new_one_is_counted_and_never_a_dead_letter():
    kinds = [
        ("a", 25),
        (7.0, 1),
        ("text", 1.50),
        ("text", "dark"),
        ("b", 25),
        ("b", "?!"),
        ("a", "?!"),
    ]
    values = [json.dumps({"new": {"kind": kind}, "x": x}).encode() for kind, x in kinds]
    result = JsonRewriter(grouped("")).rewrite(MessageBatch(values))
    assert [v and json.loads(v)["x"] for v in result.values] == [9, 7, 1.5, "dark", 0, "?!", None]
    assert (result.without_bins, result.groups_without_bins, [*result.bad]) == (1, {"b": 1}, [6])


def test_the_groups_without_bins_that_are_named_are_few():
    values = [b'{"new": {"kind": "u%d", "x": 1}, "x": 2}' % n for n in range(500)]
    result = JsonRewriter(grouped("")).rewrite(MessageBatch(values))
    assert (result.without_bins, len(result.groups_without_bins)) == (500, 100)


def test_a_fit_under_by_never_loses_a_record_to_text():
    settings = settings_from({"by": "type"})
    values = [b'{"type": "order", "value": 51.2}', b'{"type": "setting", "value": "dark"}']
    read = read_columns(values, ["value"], None, settings)
    assert (read.rows, read.batch.text_rows["value"].tolist()) == ([0, 1], [False, True])


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (b"[" * 200 + b"]" * 200, "too-deep"),
        (b'{"":' * 200 + b"1" + b"}" * 200, "too-deep"),
        (b'"\xc3"', "not-utf8"),
        (b"[" * 199 + b"]" * 199, None),
    ],
    ids=["arrays", "objects", "half a letter", "just within"],
)
def test_one_message_past_a_limit_is_found_among_many_long_ones(odd, reason):
    values = ['{"x":1,"y":"%s"}'.replace("%s", "é" * 300).encode()] * 600
    values[300] = b'{"x":1,"y":%b}' % odd
    bad = JsonRewriter(scheme_of("x")).rewrite(MessageBatch(values)).bad
    assert {row: why.reason for row, why in bad.items()} == ({300: reason} if reason else {})
