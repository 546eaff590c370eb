import json
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_mil import Scheme
from stream_mil._messages.codec import MAX_MESSAGE_BYTES, BadRecord, MessageBatch
from stream_mil._messages.json.batches import read_columns
from stream_mil._messages.json.rewriter import JsonRewriter
from stream_mil._messages.json.text import read_record

BINS = {"cuts": [10, 20], "codes": [7, 2, 9], "min": 0, "max": 30}


def scheme_of(*names, unfitted=(), **options):
    features = dict.fromkeys(names, BINS) | {name: {"cuts": [], "codes": []} for name in unfitted}
    document = {"format": 2 if options.get("suffix") else 1, "features": features}
    return Scheme.from_json(json.dumps(document | {"settings": options}))


def strictly(value):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(value.decode(), parse_float=Decimal, parse_int=Decimal, parse_constant=refuse)


def rewrite(value, scheme=None):
    """The output or the reason, which must be the same whether or not the shape is known."""
    rewriter = JsonRewriter(scheme or scheme_of("x", "payload.x"))
    results = [rewriter.rewrite(MessageBatch([value])), rewriter.rewrite(MessageBatch([value]))]
    first, second = (r.bad[0].reason if r.bad else strictly(r.values[0]) for r in results)
    assert first == second
    return first


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (b'{"x": 9.999}', {"x": 7}),
        (b'{"x": 10}', {"x": 2}),
        (b'{"x": "12.5"}', {"x": 2}),
        (b'{"x": "N/A"}', {"x": None}),
        (b'{"x": null}', {"x": None}),
        (b'{"y": 1}', {"y": 1}),
        (b"{}", {}),
        (b'{"x": NaN, "y": NaN, "z": [Infinity]}', {"x": None, "y": None, "z": [None]}),
        (b'{"x": Infinity, "y": "NaN"}', {"x": 9, "y": "NaN"}),
        (b'{"x": -Infinity}', {"x": 7}),
        (b'{"x": 1e999, "y": 1e999}', {"x": 9, "y": Decimal("1e999")}),
        (b'{"x": -1' + b"0" * 5000 + b"}", {"x": 7}),
        (b'\xef\xbb\xbf{"x": 25}', {"x": 9}),
        ('{"x": 25, "é": 1}'.encode("utf-16"), {"x": 9, "é": 1}),
        (b'{"\\u0078": 25}', {"x": 9}),
        (b'{"x": 1, "cut": "\\ud83d"}', {"x": 7, "cut": "\ud83d"}),
        (b'{"payload.x": 15, "payload": {"x": 25}}', {"payload.x": 2, "payload": {"x": 9}}),
        (b'{"payload": null}', {"payload": None}),
        (b'{"payload": [{"x": 25}]}', {"payload": [{"x": 25}]}),
        (
            b'{"schema": {"version": 1, "x": 15}, "payload": {"x": 1.5}}',
            {"schema": {"version": 1, "x": 15}, "payload": {"x": 7}},
        ),
    ],
)
def test_a_message_is_binned(value, expected):
    assert rewrite(value) == expected


@pytest.mark.parametrize("x", [b"1", b"NaN"], ids=["fast", "plain"])
def test_other_fields_keep_every_digit(x):
    others = b'"id":123456789012345678901234567890,"amount":0.12345678901234567890,"n":[1.0,-0,1E3]'
    [output] = (
        JsonRewriter(scheme_of("x")).rewrite(MessageBatch([b'{"x":%b,%b}' % (x, others)])).values
    )
    assert output.endswith(b",%b}" % others)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b'{"x": 1', "not-json"),
        (b'{"x": 1} {"x": 2}', "not-json"),
        (b'{"x": 1, "y": 01}', "not-json"),
        (b"", "not-json"),
        (b"12", "not-object"),
        (b"null", "not-object"),
        (b'[{"x": 1}]', "not-object"),
        (b'{"x": 1, "y": "\xff"}', "not-utf8"),
        (b'{"x": "high"}', "not-a-number"),
        (b'{"x": true}', "not-a-number"),
        (b'{"payload": {"x": [1]}}', "not-a-number"),
        (b'\0\0\0\0\x07{"x": 1}', "schema-registry"),
        pytest.param(b"[" * 100_000, "too-deep", id="brackets"),
        pytest.param(b'{"y":' + b"[" * 200 + b"]" * 200 + b"}", "too-deep", id="201 levels"),
        pytest.param(b'{"y":"' + b"a" * MAX_MESSAGE_BYTES + b'"}', "too-large", id="large"),
        pytest.param(
            json.dumps({"y": dict.fromkeys(range(100_000), 1)}).encode(),
            "too-many-fields",
            id="wide",
        ),
    ],
)
def test_a_bad_message_gets_its_reason(value, reason):
    assert rewrite(value) == reason


def test_messages_just_inside_the_limits_pass():
    deep = b'{"x":NaN,"y":' + b"[" * 199 + b"]" * 199 + b"}"
    brackets_in_text = json.dumps({"x": 1, "y": '\\"' + "[" * 500}).encode()
    wide = json.dumps({"x": 1, **dict.fromkeys(range(9_999), 1)}).encode()
    assert [rewrite(value)["x"] for value in (deep, brackets_in_text, wide)] == [None, 7, 7]


def test_text_in_a_binned_field_is_named_but_not_quoted():
    detail = str(
        JsonRewriter(scheme_of("a.b")).rewrite(MessageBatch([b'{"a": {"b": "private"}}'])).bad[0]
    )
    assert "'a.b'" in detail
    assert "private" not in detail


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"encode": "index"}, {"x": 3, "y": None, "new": 0}),
        ({"encode": "label"}, {"x": "[20, inf)", "y": None, "new": "no bin"}),
        ({"encode": "midpoint"}, {"x": 25, "y": None, "new": 4}),
        ({"encode": "onehot"}, {"x=9": 1, "y": None, "new=0": 1}),
        ({"missing": "bin"}, {"x": 9, "y": 0, "new": 0}),
        ({"missing_values": [21]}, {"x": None, "y": None, "new": 0}),
    ],
)
def test_settings_reach_the_message(options, expected):
    scheme = scheme_of("x", "y", "absent", unfitted=["new"], **options)
    assert rewrite(b'{"x": 21, "y": null, "new": 4}', scheme) == expected


@pytest.mark.parametrize(
    ("options", "bins"),
    [
        ({}, {"x_bin": 9, "y_bin": None, "new_bin": 0}),
        ({"encode": "index"}, {"x_bin": 3, "y_bin": None, "new_bin": 0}),
        ({"encode": "label"}, {"x_bin": "[20, inf)", "y_bin": None, "new_bin": "no bin"}),
        ({"encode": "midpoint"}, {"x_bin": 25, "y_bin": None, "new_bin": 4}),
        ({"encode": "onehot"}, {"x_bin=9": 1, "new_bin=0": 1}),
        ({"missing": "bin"}, {"x_bin": 9, "y_bin": 0, "new_bin": 0}),
        ({"missing_values": [21]}, {"x_bin": None, "y_bin": None, "new_bin": 0}),
    ],
)
def test_a_suffix_adds_bins_and_changes_no_value(options, bins):
    scheme = scheme_of("x", "y", "absent", unfitted=["new"], suffix="_bin", **options)
    assert (
        rewrite(b'{"x": 21, "y": null, "new": 4}', scheme) == {"x": 21, "y": None, "new": 4} | bins
    )


def test_a_raw_value_keeps_its_digits_and_its_bin_comes_next():
    rewriter = JsonRewriter(scheme_of("x", "a.b", suffix="_bin"))
    values = [
        b'{"x":1.50E1,"a":{"b":20.000000000000000000001,"c":0},"z":1}',
        b'{"x":-0,"z":1}',
        b'{"x":"12.50","a":null}',
    ]
    expected = [
        b'{"x":1.50E1,"x_bin":2,"a":{"b":20.000000000000000000001,"b_bin":9,"c":0},"z":1}',
        b'{"x":-0,"x_bin":7,"z":1}',
        b'{"x":"12.50","x_bin":2,"a":null}',
    ]
    assert rewriter.rewrite(MessageBatch(values)).values == expected
    assert rewriter.rewrite_plainly(values).values == expected


@pytest.mark.parametrize(
    ("value", "encode"),
    [
        (b'{"x": 1, "x_bin": 1}', "code"),
        (b'{"x_bin": null}', "code"),
        (b'{"a": {"b_bin": {}, "b": 1}}', "label"),
        (b'{"a": {"b": 1}, "a.b_bin": 1}', "code"),
        (b'{"x": 1, "x_bin=7": 0}', "onehot"),
    ],
)
def test_a_record_that_has_the_name_of_a_bin_is_a_dead_letter(value, encode):
    assert rewrite(value, scheme_of("x", "a.b", suffix="_bin", encode=encode)) == "key-clash"


def test_a_random_bin_is_the_one_that_the_scheme_draws_for_the_same_record():
    scheme = scheme_of("x", missing="random", seed=3)
    records = [{"x": None, "n": n / 7} for n in range(60)]
    outputs = (
        JsonRewriter(scheme)
        .rewrite(MessageBatch([json.dumps(record).encode() for record in records]))
        .values
    )
    assert [json.loads(output) for output in outputs] == list(map(scheme.transform_one, records))
    assert {json.loads(output)["x"] for output in outputs} == {7, 2, 9}


def test_a_stream_of_ever_new_keys_is_still_binned():
    rewriter = JsonRewriter(scheme_of("x"))
    for start in range(0, 3000, 20):
        records = [{f"user{n}": n, "x": 15} for n in range(start, start + 20)]
        outputs = rewriter.rewrite(
            MessageBatch([json.dumps(record).encode() for record in records])
        ).values
        assert list(map(json.loads, outputs)) == [record | {"x": 2} for record in records]


keys = st.sampled_from(["x", "y", "a", "b", "a.b", "new", "é", 'q"', "", "label", "b_bin"])
scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(-(2**70), 2**70),
    st.sampled_from([10, 20.0, 9.999999999999998, "15", "?", "red", "\ud83d", "é"]),
)
items = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner), max_leaves=4
)
objects = st.dictionaries(keys, items).map(lambda record: json.dumps(record).encode())


@st.composite
def damaged(draw):
    value = draw(objects)
    at = draw(st.integers(0, len(value)))
    patch = draw(st.binary(max_size=2) | st.sampled_from([b"0", b"-", b".", b"e", b"\\", b"\n"]))
    return value[:at] + patch + value[at + draw(st.integers(0, 1)) :]


batches = st.lists(st.one_of(objects, objects, damaged(), st.binary(), st.none()), max_size=12)
FIELDS = ("x", "a.b", "a.b.x", 'q"')


@settings(max_examples=300)
@given(
    batches,
    st.sampled_from(["code", "midpoint", "label", "onehot"]),
    st.sampled_from(["keep", "bin", "random"]),
    st.sampled_from([None, None, "_bin", "_bin", ".b", '"']),
)
def test_any_bytes_give_strict_json_or_a_reason_and_the_fast_path_agrees(
    values, encode, missing, suffix
):
    scheme = scheme_of(*FIELDS, unfitted=["new"], encode=encode, missing=missing, suffix=suffix)
    fast, plain = (
        JsonRewriter(scheme).rewrite(MessageBatch(values)),
        JsonRewriter(scheme).rewrite_plainly(values),
    )
    assert {row: e.reason for row, e in fast.bad.items()} == {
        row: e.reason for row, e in plain.bad.items()
    }
    for row, value in enumerate(values):
        if value is None or row in fast.bad:
            assert fast.values[row] is None
        else:
            assert strictly(fast.values[row]) == strictly(plain.values[row])


numbers = st.none() | st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 30)
nested = st.fixed_dictionaries({}, optional={"b": numbers, "c": st.text(max_size=2)})
regular = st.fixed_dictionaries({}, optional={"x": numbers, "a": nested, "new": numbers})


@settings(max_examples=100)
@given(st.lists(regular, max_size=8), st.sampled_from(["code", "midpoint", "label", "onehot"]))
def test_with_a_suffix_a_message_gets_the_bins_that_a_dict_gets(records, encode):
    scheme = scheme_of("x", "a.b", unfitted=["new"], encode=encode, missing="bin", suffix="_bin")
    values = [json.dumps(record).encode() for record in records]

    def without_null_bins(record):  # A dict leaves out what a message writes as null.
        return {k: v for k, v in record.items() if v is not None or not k.endswith("_bin")}

    outputs = JsonRewriter(scheme).rewrite(MessageBatch(values)).values
    found = [json.loads(output, object_hook=without_null_bins) for output in outputs]
    assert found == list(map(scheme.transform_one, records))


@settings(max_examples=200)
@given(batches)
def test_the_fitter_uses_the_records_that_the_worker_bins(values):
    read = read_columns(values, FIELDS, "label")
    batch, bad = read.batch, read.bad
    assert read.rows == [row for row, v in enumerate(values) if v is not None and row not in bad]
    assert bad.keys() == JsonRewriter(scheme_of(*FIELDS)).rewrite_plainly(values).bad.keys()
    records = [read_record(v) for row, v in enumerate(values) if v is not None and row not in bad]
    xs = [math.nan if record.get("x") in (None, "?") else float(record["x"]) for record in records]
    np.testing.assert_array_equal(batch.columns["x"], xs)
    labelled = [
        record.get("label") is not None and str(record["label"]) != "nan" for record in records
    ]
    assert (batch.labels.positions >= 0).tolist() == labelled


def test_labels_are_read_at_a_dotted_path_and_a_long_one_is_cut():
    labels = ["red", 1, 1.0, None, "a" * 5000, "a" * 5001]
    values = [json.dumps({"x": 1, "meta": {"class": label}}).encode() for label in labels]
    batch = read_columns(values, ["x"], "meta.class").batch
    assert batch.labels.positions.tolist() == [0, 1, 1, -1, 2, 3]
    assert max(map(len, batch.labels.classes)) < 300


def test_a_bad_record_is_an_error_of_the_package():
    with pytest.raises(BadRecord, match="character 6"):
        read_record(b'{"x": }')
