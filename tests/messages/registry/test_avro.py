import json
import math
from datetime import UTC, date, datetime
from decimal import Decimal

import fastavro
import numpy as np
import pytest

from stream_mil import Scheme, SchemeError
from stream_mil._messages.codec import MessageBatch
from stream_mil._scheme.feature import Feature
from stream_mil._settings import settings_from
from tests.messages.registry.calls import (
    avro_body,
    avro_outputs,
    by_kind,
    by_tens,
    codec_for,
    patiently,
    pick,
    reasons,
    record,
    rewrite,
)

PRICE = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
RATIO = record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")


def messages(fake, schema, values, **how):
    prefix = fake.add(schema, **how)
    return [prefix + avro_body(schema, value) for value in values]


def test_decimals_are_picked_and_dates_times_and_enums_are_not(fake):
    schema = record(
        "R",
        price=PRICE,
        day={"type": "int", "logicalType": "date"},
        seen=["null", {"type": "long", "logicalType": "timestamp-micros"}],
        took={"type": "long", "connect.name": "io.debezium.time.MicroTime"},
        place=record("io.debezium.data.geometry.Point", x="double"),
        colour={"type": "enum", "name": "Colour", "symbols": ["RED"]},
    )
    seen = datetime(1971, 1, 1, tzinfo=UTC)
    rest = {"day": date(2000, 1, 1), "seen": seen, "took": 5, "place": {"x": 0.5}, "colour": "RED"}
    values = messages(fake, schema, [{"price": Decimal(p), **rest} for p in ("-0.07", "19.99")])
    codec = codec_for(fake.url)

    picked = pick(codec, values)
    read = codec.columns(MessageBatch(values), ["price"], "colour")

    assert picked.fields == ("price",)
    assert picked.left["day"] == "declared a date or time"
    assert read.batch.columns["price"].tolist() == [-0.07, 19.99]
    assert read.batch.labels.classes == ("RED",)
    outputs = avro_outputs(fake, rewrite(codec, by_tens("price"), values))
    assert outputs == [{"price": 1, **rest}, {"price": 2, **rest}]


def test_a_marker_with_more_digits_than_a_32_bit_float_is_still_seen_by_a_fit(fake):
    values = messages(fake, record("R", x="float", y="float"), [{"x": -99999999, "y": -99999999}])
    settings = settings_from({"per_field": {"x": {"missing_values": [-99999999]}}})

    read = patiently(codec_for(fake.url).columns, MessageBatch(values), ["x", "y"], None, settings)

    assert [column.tolist() for column in read.batch.columns.values()] == [[-99999999], [-1e8]]


def test_a_32_bit_float_is_fitted_as_it_was_written_and_meets_its_own_cut(fake):
    values = messages(fake, record("R", x="float"), [{"x": 0.7}, {"x": 0.6999999}])
    codec = codec_for(fake.url)

    read = patiently(codec.columns, MessageBatch(values), ["x"])

    assert read.batch.columns["x"].tolist() == [0.7, 0.6999999]
    assert avro_outputs(fake, rewrite(codec, by_tens("x", cuts=[0.7]), values)) == [
        {"x": 2},
        {"x": 1},
    ]


def test_a_replaced_field_loses_what_was_about_its_number(fake):
    schema = record("R", at=(record("Point", x=("double", 1.5)), {"x": 2.5}))
    schema["fields"][0]["type"]["fields"][0] |= {"doc": "East", "unit": "m"}
    values = messages(fake, schema, [{"at": {"x": 12.0}}])

    result = rewrite(codec_for(fake.url), by_tens("at.x", encode="label"), values)

    (at,) = json.loads(fake.schema_of(result.values[0]))["fields"]
    assert at["default"] == {"x": None}
    assert at["type"]["fields"] == [
        {"name": "x", "doc": "East", "type": ["null", "string"], "default": None}
    ]


@pytest.mark.parametrize("namespace", ["", "geo."])
def test_a_named_type_is_binned_in_one_place_and_old_readers_read_on(fake, namespace):
    unit = {"type": "enum", "name": "Unit", "symbols": ["M"]}
    many = {"type": "array", "items": "Point"}
    schema = record(
        f"{namespace}R",
        work=record("Point", x="double", unit=unit),
        home=["null", "Point"],
        more=many,
    )
    point = {"x": 12.5, "unit": "M"}
    value = {"work": point, "home": point, "more": [point]}
    values, codec = messages(fake, schema, [value]), codec_for(fake.url)

    replaced = rewrite(codec, by_tens("home.x"), values)
    added = rewrite(codec, by_tens("home.x", suffix="_bin"), values)

    assert avro_outputs(fake, replaced) == [value | {"home": point | {"x": 2}}]
    assert avro_outputs(fake, added) == [value | {"home": point | {"x_bin": 2}}]
    assert avro_outputs(fake, added, reader=schema) == [value]


def test_a_union_of_records_is_binned_in_each_branch(fake):
    schema = [record("A", x="double", y="int"), record("B", y="long", x="float")]
    values = messages(fake, schema, [("A", {"x": 5, "y": 25}), ("B", {"x": 15, "y": 5})] * 10)

    result = rewrite(codec_for(fake.url), by_tens("x", "y"), values)

    assert avro_outputs(fake, result) == [{"x": 1, "y": 3}, {"x": 2, "y": 1}] * 10


@pytest.mark.parametrize(
    ("suffix", "said"), [("_bin", "already a field"), ("-b", "cannot end a name")]
)
def test_a_suffix_that_the_schema_cannot_take_is_refused(fake, suffix, said):
    values = messages(fake, record("R", x="int", x_bin="int"), [{"x": 1, "x_bin": 1}])

    with pytest.raises(SchemeError, match=said):
        rewrite(codec_for(fake.url), by_tens("x", suffix=suffix), values)


def test_text_in_a_binned_field_is_a_dead_letter_unless_it_is_a_number(fake):
    values = messages(fake, record("R", x=["string", "int"]), [{"x": "12.5"}, {"x": "high"}])

    result = rewrite(codec_for(fake.url), by_tens("x"), values)

    assert avro_outputs(fake, result) == [{"x": 2}, None]
    assert reasons(result) == {1: "not-a-number"}


@pytest.mark.parametrize(
    ("settings", "key", "expected"),
    [
        ({}, "x", [3, 1, "dark", 7.5, 0, "who", None]),
        ({"suffix": "_bin"}, "x_bin", [3, 1, None, None, 0, None, None]),
        ({"encode": "midpoint"}, "x", [25, 50, "dark", 7.5, 50.5, "who", None]),
    ],
)
def test_each_group_has_its_bins_and_text_passes_where_it_may(fake, settings, key, expected):
    schema = record("R", x=["null", "double", "string"], kind=["null", "string"])
    pairs = [("a", 50), ("b", 50), ("text", "dark"), ("text", 7.5), ("new", 50.5), (None, "who")]
    values = messages(
        fake, schema, [{"kind": k, "x": x} for k, x in [*pairs, ("a", None), ("a", "bad")]]
    )
    codec = codec_for(fake.url)

    result = rewrite(codec, by_kind("x", **settings), values)
    read = codec.columns(MessageBatch(values), ["x"], None, settings_from({"by": "kind"}))

    assert [one[key] for one in avro_outputs(fake, result)[:-1]] == expected
    assert reasons(result) == {7: "not-a-number"}
    assert result.groups_without_bins == {"new": 1}
    assert read.batch.groups.names == ("a", "b", "text", "new", None)
    assert np.flatnonzero(read.batch.text_rows["x"]).tolist() == [2, 5, 7]


def test_a_debezium_row_has_one_type_and_one_set_of_bins(fake):
    row = record("Value", sku="int", weight="double", price=PRICE, ratio=["null", RATIO])
    schema = record(
        "shop.Envelope",
        before=(["null", row], None),
        after=(["null", "Value"], None),
        source=record("Source", lsn="long"),
        op="string",
    )
    ratio = {"scale": 4, "value": (3611).to_bytes(2)}
    one = {"sku": 77, "weight": 15.0, "price": Decimal("46.70"), "ratio": ratio}
    events = [
        {"before": before, "after": after, "source": {"lsn": 99}, "op": "u"}
        for before, after in [(None, one), (one, one | {"weight": 5.0}), (one, None)]
    ]
    values, codec = messages(fake, schema, events), codec_for(fake.url)
    keys = messages(fake, record("Key", sku="int"), [{"sku": 77}] * 3, subject="in-key")

    picked = pick(codec, values, keys)
    settings = picked.settings(settings_from({}))
    read = codec.columns(MessageBatch(values), picked.fields, None, settings)
    result = rewrite(codec, by_tens(*picked.fields, per_field=settings.per_field), values)

    assert picked.fields == ("after.weight", "after.price", "after.ratio")
    assert read.batch.columns["after.ratio"].tolist() == [0.3611] * 3
    binned = {"sku": 77, "weight": 2, "price": 3, "ratio": 1}
    assert avro_outputs(fake, result)[1] == events[1] | {
        "before": binned,
        "after": binned | {"weight": 1},
    }
    before, after, *_ = json.loads(fake.schema_of(result.values[0]))["fields"]
    assert (before["type"][1]["name"], after["type"][1]) == ("Value", "shop.Value")
    assert not result.warnings
    assert "Debezium's own" in rewrite(codec, by_tens("source.lsn"), values).warnings[0]


def test_a_weight_of_evidence_is_a_double_even_for_a_missing_value(fake):
    counts = {"0": (3000, 1000), "1": (1000, 3000)}
    feature = Feature(cuts=(10.0,), codes=(1, 2), counts=(4000, 4000), class_counts=counts)
    scheme = Scheme(
        features={"x": feature}, settings=settings_from({"encode": "woe", "missing": "bin"})
    )
    values = messages(fake, record("R", x=["null", "int"]), [{"x": 5}, {"x": 15}, {"x": None}])

    result = rewrite(codec_for(fake.url), scheme, values)

    low, high, missing = (one["x"] for one in avro_outputs(fake, result))
    assert (abs(low), low + high, missing) == pytest.approx((math.log(3), 0, 0), abs=0.01)
    derived = fastavro.parse_schema(json.loads(fake.schema_of(result.values[0])))
    assert derived["fields"] == [{"name": "x", "type": "double", "default": 0.0}]


@pytest.mark.parametrize(
    ("older", "versions"),
    [
        (record("R", x="int", gone="int", next=["null", "R"]), 2),
        (record("R", x=["float", "long"]), 2),
        (record("R", y="double"), 1),
        (record("R", x=["null", "double"]), 1),
        (record("Other", x="double"), 1),
    ],
)
def test_an_earlier_version_is_registered_only_if_the_present_one_can_read_it(
    fake, older, versions
):
    fake.add(older)
    schema = record("R", x="double", next=(["null", "R"], None))

    rewrite(codec_for(fake.url), by_tens("x"), messages(fake, schema, [{"x": 1, "next": None}]))

    assert len(fake.subjects["out-value"]) == versions


def test_a_logical_type_that_is_put_on_the_field_marks_a_date_too(fake):
    schema = record("R", day="int", x="int")
    schema["fields"][0]["logicalType"] = "date"

    picked = pick(codec_for(fake.url), [fake.add(schema) + avro_body(schema, {"day": 9, "x": 9})])

    assert (picked.fields, picked.left) == (("x",), {"day": "declared a date or time"})


def test_only_connects_keys_are_read_for_key_columns_whichever_converter_wrote_them(fake):
    codec, key, row = codec_for(fake.url), record("Key", parcel="int"), {"parcel": 17, "x": 3}
    plain = record("Value", parcel="int", x="int")
    keys = [fake.add(key, subject="in-key") + avro_body(key, row)]
    keys += [b'{"parcel":17}', b'{"schema":{"type":"struct"},"payload":{"parcel":17}}']

    def fields(schema, key):
        return pick(codec, [fake.add(schema) + avro_body(schema, row)], [key]).fields

    assert fields(plain, (2**40).to_bytes(8)) == ("parcel", "x")
    assert fake.requests == ["GET /schemas/ids/2"]
    assert [fields(plain | {"connect.name": "Value"}, one) for one in keys] == [("x",)] * 3
