"""Kafka Connect and Debezium: the messages of a real connector, read back by a real converter.

`python -m devtools.connect_debezium` wrote the files in `recorded`, and holds their table.
"""

import base64
import json
from bisect import bisect_right
from pathlib import Path

import pytest

from devtools.connect import as_a_sink_reads, converter_jars
from devtools.kafka_jars import KafkaUnavailable
from stream_mil import FitError, Scheme
from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.json.codec import JsonCodec
from stream_mil._messages.json.sampling import read_unwrapped
from stream_mil._settings import settings_from
from tests.support.tools import unavailable

codec = JsonCodec()
ENCODINGS = ("code", "index", "midpoint", "label", "onehot", "woe")
UPDATE, DELETE = 5, 6
# As they were inserted, in the order of the messages
COLUMNS = {
    "weight": [85.07, 12.5, 0.02, None, 40, 85.07, 12.5],
    "temp": [4.1, 21.3, -2.5, None, 9.75, 4.1, 21.3],
    "items": [3, 7, 2, 1, 12, 4, 7],
    "price": [46.70, -3.25, 1.10, None, 999.99, 46.70, -3.25],
    "ratio": [0.3611, 12, 0.00004, None, 250.5, 0.3611, 12],
}
BINS = {
    "cuts": [1.5, 20],
    "codes": [7, 2, 9],
    "min": 0,
    "max": 30,
    "counts": [4, 4, 4],
    "class_counts": {"no": [3, 2, 1], "yes": [1, 2, 3]},
}


def recorded(mode):
    lines = (Path(__file__).parent / "recorded" / f"debezium_{mode}.jsonl").read_text().splitlines()
    keys, values = (
        [text and text.encode() for text in c] for c in zip(*map(json.loads, lines), strict=True)
    )
    return MessageBatch(values, keys=lambda: keys)


TYPED, BARE = recorded("with_schemas"), recorded("without_schemas")


def scheme_of(*names, **settings):
    features = dict.fromkeys(names, BINS)
    return Scheme.from_json(json.dumps({"format": 2, "features": features, "settings": settings}))


def sharing(prefix, columns, **settings):
    also = {f"{prefix}after.{c}": {"also": [f"{prefix}before.{c}"]} for c in columns}
    return scheme_of(*also, per_field=also, **settings)


def pick(messages, label=None, **settings):
    return codec.sample(messages).sample.pick(settings_from(settings), label)


def envelope(payload, **fields):
    members = [{"optional": False, **declared, "field": key} for key, declared in fields.items()]
    return json.dumps(
        {"schema": {"type": "struct", "fields": members}, "payload": payload}
    ).encode()


def rewritten(scheme, values):
    """The outputs, which must be the same by either path."""
    fast = codec.rewriter(scheme).rewrite(MessageBatch(values))
    plain = codec.rewriter(scheme).rewrite_plainly(values)
    assert not fast.bad
    assert [v and json.loads(v) for v in fast.values] == [v and json.loads(v) for v in plain.values]
    return fast.values


@pytest.fixture(scope="module")
def sink():
    try:
        converter_jars()
    except KafkaUnavailable as error:
        unavailable(str(error))
    return as_a_sink_reads


@pytest.mark.parametrize(
    ("messages", "prefix", "columns"),
    [(TYPED, "payload.", [*COLUMNS]), (BARE, "", ["weight", "temp", "items", "ratio"])],
    ids=["with schemas", "without"],
)
def test_only_the_quantities_of_the_row_are_picked_and_each_once(messages, prefix, columns):
    picked = pick(messages)
    assert picked.fields == tuple(f"{prefix}after.{name}" for name in columns)
    assert picked.also == {f"{prefix}after.{c}": (f"{prefix}before.{c}",) for c in columns}
    assert picked.left[f"{prefix}after.parcel"] == "a key column"
    assert "date or time" in picked.left[f"{prefix}after.shipped"]
    assert picked.left[f"{prefix}source.lsn"] == "not a column"

    read = codec.columns(messages, picked.fields, None, picked.settings(settings_from({})))
    for name in columns:
        numbers = read.batch.columns[f"{prefix}after.{name}"].tolist()
        assert [None if number != number else number for number in numbers] == COLUMNS[name]


def test_what_is_said_of_a_column_holds_for_both_of_its_paths():
    picked = pick(BARE, "after.items", by="after.kind", exclude=["after.temp"])
    assert picked.fields == ("after.weight", "after.ratio")
    assert picked.also.keys() == {"after.weight", "after.ratio", "after.kind", "after.items"}
    assert pick(BARE, fields=["*.weight"]).also == {"after.weight": ("before.weight",)}
    assert not pick(BARE, exclude=["before"]).also
    assert "payload.after.shipped" not in pick(TYPED, fields=["payload.after.*"]).fields

    sample, settings = codec.sample(BARE).sample, settings_from({})
    both = sample.named(["before.temp", "after.temp"], settings, None)
    assert (both.fields, both.also) == (("after.temp",), {"after.temp": ("before.temp",)})
    assert sample.named(["before.temp"], settings, None).fields == ("before.temp",)


def test_without_schemas_an_unchanged_column_keeps_its_code_and_the_rest_its_bytes():
    outputs = rewritten(sharing("", ["weight", "ratio"]), BARE.values)
    was = BARE.values[UPDATE]
    expected = was.replace(b"85.07", b"9").replace(b'{"scale":4,"value":"Dhs="}', b"7")
    assert json.loads(outputs[UPDATE]) == json.loads(expected)
    assert json.loads(outputs[DELETE])["after"] is None
    assert outputs[-1] is None


def expected_at_the_sink(name, number, encode):
    """Worked out from `BINS`, as the sink's Java class and text."""
    if number is None:
        return {}
    at = bisect_right([1.5, 20], number)
    if encode == "onehot":
        return {f"{name}={(7, 2, 9)[at]}": ("Integer", 1)}
    kind, outputs = {
        "code": ("Integer", (7, 2, 9)),
        "index": ("Integer", (1, 2, 3)),
        "midpoint": ("Double", (0.75, 10.75, 25)),
        "label": ("String", ("(-inf, 1.5)", "[1.5, 20)", "[20, inf)")),
        "woe": ("Double", scheme_of("x", encode="woe").to_frame()["woe"].tolist()),
    }[encode]
    return {name: (kind, outputs[at])}


def test_a_sink_reads_every_encoding_and_all_else_as_before(sink):
    values = TYPED.values[:-1]
    cases = [(encode, suffix) for encode in ENCODINGS for suffix in (None, "_bin")]
    outputs = [
        output
        for encode, suffix in cases
        for output in rewritten(sharing("payload.", COLUMNS, encode=encode, suffix=suffix), values)
    ]
    read = iter(sink([*values, *outputs]))
    inputs = [next(read)["value"] for _ in values]
    assert inputs[0]["after"]["price"] == ["BigDecimal", "46.70"]
    for encode, suffix in cases:
        for row, was in enumerate(inputs):
            now = next(read)["value"]
            assert now | {"before": 0, "after": 0} == was | {"before": 0, "after": 0}
            for side in ("before", "after"):
                if was[side] is None:
                    assert now[side] is None
                    continue
                numbers = {name: column[row] for name, column in COLUMNS.items()}
                numbers |= {"items": 3} if (row, side) == (UPDATE, "before") else {}
                kept = {k: v for k, v in was[side].items() if suffix or k not in COLUMNS}
                assert {key: now[side].pop(key) for key in kept} == kept
                found = {
                    key: (value[0], value[1] if value[0] == "String" else float(value[1]))
                    for key, value in now[side].items()
                    if value is not None
                }
                expected = {}
                for name, number in numbers.items():
                    expected |= expected_at_the_sink(name + (suffix or ""), number, encode)
                assert found == expected, (encode, suffix, row, side)


def test_a_sink_reads_defaults_maps_bare_values_and_groups_truly(sink):
    text = {"type": "string"}
    numeric = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
    numeric |= {"parameters": {"scale": "2"}}
    assert base64.b64decode("1234") == (-2_658_824).to_bytes(3, signed=True)
    doubles = {"type": "map", "keys": text, "values": {"type": "double", "optional": False}}
    grouped = Scheme.from_json(
        json.dumps(
            {
                "format": 2,
                "features": {"x": {"name": ["payload.x", "order"], **BINS}},
                "settings": {"by": "payload.type"},
            }
        )
    )
    plain = scheme_of("payload.x", "payload.m.a", missing_values=[-1])
    values = [
        *rewritten(
            plain,
            [
                envelope({"x": -1}, x={"type": "double", "default": 99.5}),
                envelope({"x": 46.70}, x=numeric),
                envelope({"x": "1234"}, x=numeric),
                envelope({"m": {"a": 25.5, "b": 0.5}}, m=doubles),
            ],
        ),
        *rewritten(
            scheme_of("payload", encode="label"), [b'{"schema":{"type":"double"},"payload":3.5}']
        ),
        *rewritten(
            grouped,
            [
                envelope({"type": kind, "x": x}, type=text, x=text)
                for kind, x in (("order", "51.2"), ("setting", "dark"))
            ],
        ),
    ]
    assert [read["value"] for read in sink(values)] == [
        {"x": None},
        {"x": ["Integer", "9"]},
        {"x": ["Integer", "7"]},
        {"m": ["HashMap", "{a=9.0, b=0.5}"]},
        ["String", "[1.5, 20)"],
        {"type": ["String", "order"], "x": ["Integer", "9"]},
        {"type": ["String", "setting"], "x": ["String", "dark"]},
    ]


def test_a_declaration_keeps_nothing_that_no_longer_fits():
    [output] = rewritten(sharing("payload.", COLUMNS), TYPED.values[:1])
    before, after, *others = json.loads(output)["schema"]["fields"]
    assert others == json.loads(TYPED.values[0])["schema"]["fields"][2:]
    assert before["fields"] == after["fields"]
    assert after["fields"][2:7] == [
        {"type": "int32", "optional": True, "field": name} for name in COLUMNS
    ]


@pytest.mark.parametrize(
    ("value", "settings", "reason"),
    [
        (envelope({"x": 1}, x={"type": "int8"}, x_bin=text), {"suffix": "_bin"}, "key-clash")
        for text in [{"type": "string", "optional": True}]
    ]
    + [
        (
            envelope({"m": {"a": 1}}, m={"type": "map", "values": {"type": "double"}}),
            {"encode": "label"},
            "undeclarable",
        ),
        (b'{"schema": {"type": "double"}, "payload": 1}', {"suffix": "_bin"}, "undeclarable"),
    ],
)
def test_a_payload_that_cannot_be_declared_is_not_written(value, settings, reason):
    scheme = scheme_of("payload", "payload.x", "payload.m.a", **settings)
    assert codec.rewriter(scheme).rewrite(MessageBatch([value])).bad[0].reason == reason


def test_a_scheme_in_force_keeps_its_fields_and_is_warned_of_once():
    old = scheme_of("after.ratio.scale", "source.lsn", "after.weight", "before.weight")
    rewriter = codec.rewriter(old)
    first, again = rewriter.rewrite(BARE), rewriter.rewrite(BARE)
    update = json.loads(first.values[UPDATE])
    assert (update["after"]["ratio"], update["source"]["lsn"]) == ({"scale": 2, "value": "Dhs="}, 9)
    assert (len(first.warnings), again.warnings) == (3, [])
    for words in ("part of the value 'after.ratio'", "'source.lsn', which is", "separate bins"):
        assert words in " ".join(first.warnings)
    assert codec.rewriter(old).rewrite(BARE.take([0])).warnings == first.warnings  # An insert
    assert not codec.rewriter(sharing("payload.", COLUMNS)).rewrite(TYPED).warnings


def test_the_parts_of_a_decimal_cannot_be_named():
    with pytest.raises(FitError, match=r"only a part of the value 'after\.ratio'"):
        pick(BARE, fields=["after.weight", "after.ratio.scale"])


def test_a_number_wrapper_is_one_number_and_other_wrappers_are_left_alone():
    others = '"at":{"$timestamp":{"t":1,"i":5}},"on":{"$date":{"$numberLong":"17"}},"d":{"$date":4}'
    value = f'{{"total":{{"$numberDecimal":"12.5"}},"n":{{"$numberLong":"21"}},{others}}}'.encode()
    assert pick(MessageBatch([value])).fields == ("total", "n")
    assert rewritten(scheme_of("total", "n"), [value]) == [f'{{"total":2,"n":9,{others}}}'.encode()]


def test_a_table_gets_every_digit_of_a_decimal():
    row = read_unwrapped(TYPED.values[0])["payload"]["after"]
    assert (row["price"], row["ratio"], row["kind"]) == ("46.70", "0.3611", "box")
