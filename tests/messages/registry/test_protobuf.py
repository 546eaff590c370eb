import math
import random

import pytest
from google.protobuf import json_format

from stream_mil import SchemeError
from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.registry.protobuf.files import ProtoFiles
from stream_mil._messages.registry.protobuf.text import proto_text
from stream_mil._messages.registry.writer_schema import Document
from stream_mil._scheme.plan import OutputPlan
from tests.messages.registry.calls import by_kind, by_tens, codec_for, pick, reasons, rewrite
from tests.messages.registry.protos import compiled

READING = """syntax = "proto3"; package lab;
import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
import "google/type/decimal.proto";
message Reading {
  double plain = 1; optional float narrow = 2; sint64 whole = 3;
  google.protobuf.DoubleValue wrapped = 4; google.type.Decimal exact = 5;
  oneof either { uint32 number = 6; string word = 7; }
  Point home = 8; Point work = 9; repeated Point trail = 10; map<string, Point> places = 11;
  google.protobuf.Timestamp seen = 12; Colour colour = 13; string kind = 14;
  message Point { double x = 1; }
  enum Colour { RED = 0; BLUE = 1; }
}"""
NUMBERS = ("plain", "narrow", "whole", "wrapped", "exact", "number", "home.x")


def parsed(fake, value, name, imports=None, start=6):
    return compiled(fake.schema_of(value), imports)(name).FromString(value[start:])


def as_dict(message):
    return json_format.MessageToDict(message, preserving_proto_field_name=True)


def random_reading(kind, chance):
    number = lambda: chance.choice([0, 0.7, 0.6999999, 10, 25.5, math.nan])  # noqa: E731
    fields = {
        "plain": number(), "narrow": number(), "whole": chance.choice([-(2**63), 0, 15]),
        "wrapped": {"value": number()}, "exact": {"value": chance.choice(["0.7", "19.99"])},
        **chance.choice([{"number": 0}, {"number": 22}, {"word": "w"}]),
        "home": {"x": number()}, "work": {"x": 1.25}, "trail": [{"x": 2.25}],
        "places": {"p": type(kind().home)(x=3.25)},
        "seen": {"seconds": 5}, "colour": 1, "kind": "a",
    }  # fmt: skip
    return kind(**{name: value for name, value in fields.items() if chance.random() < 0.7})


def binned_plainly(message, plan):
    """One message, by way of the library's own JSON."""
    expected = as_dict(message)
    for path in NUMBERS:
        owner, out, name = message, expected, path.rpartition(".")[2]
        if path == "home.x" and message.HasField("home"):
            owner, out = message.home, expected["home"]
        elif path == "home.x" or (path == "number" and not message.HasField("number")):
            continue
        is_there = name in out or not owner.DESCRIPTOR.fields_by_name[name].has_presence
        held = getattr(owner, name)
        number = float(getattr(held, "value", held)) if is_there else math.nan
        field = plan.fields[path]
        if not plan.keeps_source:
            out.pop(name, None)
        if (bin := field.outputs[field.slot(number, dict, narrow=name == "narrow")]) is not None:
            out[plan.output_name(name)] = bin
    return expected


@pytest.mark.parametrize(
    "settings",
    [{}, {"suffix": "_bin"}, {"encode": "label", "missing": "bin"}, {"encode": "midpoint"}],
)
def test_binning_by_column_gives_what_binning_each_message_would(fake, settings):
    kind, chance, unknown = compiled(READING)("lab.Reading"), random.Random(0), b"\xf8\x07\x2a"
    inputs = [random_reading(kind, chance) for _ in range(200)]
    prefix = fake.add(READING, "PROTOBUF") + b"\0"
    scheme = by_tens(*NUMBERS, cuts=(0.7, 10, 20), **settings)

    result = rewrite(
        codec_for(fake.url), scheme, [prefix + m.SerializeToString() + unknown for m in inputs]
    )

    out = compiled(fake.schema_of(result.values[0]))("lab.Reading")
    outputs = [as_dict(out.FromString(value[6:])) for value in result.values]
    assert outputs == [binned_plainly(one, OutputPlan.of(scheme)) for one in inputs]
    assert all(unknown in value for value in result.values)
    assert ["misreads" in one for one in result.warnings] == [True] * ("suffix" not in settings)
    if "suffix" in settings:
        assert [as_dict(kind.FromString(v[6:])) for v in result.values] == list(
            map(as_dict, inputs)
        )


def test_an_absent_field_without_presence_is_zero_and_times_and_enums_are_not_picked(fake):
    kind = compiled(READING)("lab.Reading")
    bodies = [kind(seen={"seconds": 7, "nanos": 3}, colour=1, wrapped={}), kind(narrow=0.7)]
    values = [fake.add(READING, "PROTOBUF") + b"\0" + one.SerializeToString() for one in bodies]
    codec = codec_for(fake.url)

    picked = pick(codec, values)
    batch = codec.columns(MessageBatch(values), ["plain", "narrow"], "colour").batch

    assert picked.fields == ("plain", "narrow", "whole", "wrapped")
    assert repr([one.tolist() for one in batch.columns.values()]) == "[[0.0, 0.0], [nan, 0.7]]"
    assert batch.labels.classes == ("BLUE", "RED")
    assert codec.columns(MessageBatch(values), ["plain"], "kind").batch.labels.classes == ()


def test_each_message_type_of_a_file_keeps_its_indexes_and_all_share_one_schema(fake):
    text = 'syntax = "proto3"; message A { int32 x = 1; } message B { message C { int32 x = 2; } }'
    prefix = fake.add(text, "PROTOBUF")
    bodies = [
        b"\0\x08\x0f",
        b"\x04\x02\x00\x10\x19",
        b"\x02\x08",
        b"\x04\x02",
        b"\0\x08",
        b"\0\x0a\x00",
    ]

    result = rewrite(codec_for(fake.url), by_tens("x"), [prefix + body for body in bodies])

    assert [value[5:] for value in result.values[:2]] == [b"\0\x08\x02", b"\x04\x02\x00\x10\x03"]
    assert reasons(result) == dict.fromkeys([2, 3, 4, 5], "schema-mismatch")
    assert len(fake.subjects["out-value"]) == 1


def test_a_bin_that_is_appended_leaves_unknown_fields_and_other_members_of_a_oneof(fake):
    kind, unknown = compiled(READING)("lab.Reading"), b"\xf8\x07\x2a"
    bodies = [kind(plain=15, word="w").SerializeToString() + unknown, b"\x30\x19"]
    values = [fake.add(READING, "PROTOBUF") + b"\0" + body for body in bodies]

    result = rewrite(codec_for(fake.url), by_tens("plain", "number", missing="bin"), values)

    outputs = [as_dict(parsed(fake, value, "lab.Reading")) for value in result.values]
    assert outputs == [{"plain": 2, "word": "w"}, {"plain": 1, "number": 3}]
    assert unknown in result.values[0]


def test_the_number_of_a_bin_depends_on_its_source_alone_and_is_never_taken(fake):
    def numbers(fields, body=b""):
        text = f'syntax = "proto2"; message M {{ optional int32 x = 3 [default = 15]; {fields} }}'
        values = [fake.add(text, "PROTOBUF") + b"\0" + one for one in (b"", body)]
        result = rewrite(codec_for(fake.url), by_tens("x", suffix="_bin"), values)
        output = parsed(fake, result.values[0], "M")
        return output.DESCRIPTOR.fields_by_name["x_bin"].number, reasons(result)

    assert numbers("optional int32 y = 4; extensions 100 to max;") == (100_003, {})
    assert numbers("optional int32 y = 100003; reserved 200003;") == (300_003, {})
    assert numbers("", body=b"\x98\xea\x30\x01") == (100_003, {1: "key-clash"})
    with pytest.raises(SchemeError, match="already a field"):
        numbers("optional int32 x_bin = 4;")


def test_an_imported_message_is_binned_in_a_copy(fake):
    point = """syntax = "proto3"; package geo;
    message Point { double x = 1; Unit unit = 2; enum Unit { M = 0; KM = 1; } }"""
    text = """syntax = "proto3"; import "geo.proto";
    message M { geo.Point home = 1; geo.Point work = 2; }"""
    fake.add(point, "PROTOBUF", "geo")
    prefix = fake.add(
        text, "PROTOBUF", references=[{"name": "geo.proto", "subject": "geo", "version": 1}]
    )
    at = {"x": 12.5, "unit": "KM"}
    body = compiled(text, {"geo.proto": point})("M")(home=at, work=at).SerializeToString()

    (value,) = rewrite(codec_for(fake.url), by_tens("home.x"), [prefix + b"\0" + body]).values

    assert as_dict(parsed(fake, value, "M", {"geo.proto": point})) == {
        "home": at | {"x": 2},
        "work": at,
    }
    assert fake.schemas[-1]["references"][0]["subject"] == "geo"


def test_each_group_has_its_bins_and_a_new_group_needs_no_new_schema(fake):
    kind, codec = compiled(READING)("lab.Reading"), codec_for(fake.url)
    bodies = [kind(kind=name, plain=50).SerializeToString() for name in ("a", "b", "new", "text")]
    values = [fake.add(READING, "PROTOBUF") + b"\0" + body for body in bodies]

    result = rewrite(codec, by_kind("plain"), values)
    later = rewrite(codec, by_kind("plain", more=["new"]), values)

    assert [parsed(fake, v, "lab.Reading").plain for v in result.values[:3]] == [3, 1, 0]
    assert "--suffix keeps such values" in str(result.bad[3])
    assert later.values[2] == result.values[0].replace(b"\x01a", b"\x03new")


def test_a_debezium_row_has_one_type_and_connects_decimals_are_numbers(fake):
    decimal = """syntax = "proto3"; package confluent.type;
    message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"""
    imports = {"confluent/type/decimal.proto": decimal}
    text = """syntax = "proto3"; import "confluent/type/decimal.proto";
    message Envelope {
      Value before = 1; Value after = 2; Source source = 3; string op = 4;
      message Value { confluent.type.Decimal price = 1; VariableScaleDecimal ratio = 2; }
      message VariableScaleDecimal { int32 scale = 1; bytes value = 2; }
      message Source { int64 lsn = 1; }
    }"""
    row = {
        "price": {"value": (4670).to_bytes(2), "scale": 2},
        "ratio": {"value": b"\xff", "scale": 1},
    }
    event = compiled(text, imports)("Envelope")(before=row, after=row, source={"lsn": 9}, op="u")
    values, codec = (
        [fake.add(text, "PROTOBUF") + b"\0" + event.SerializeToString()],
        codec_for(fake.url),
    )

    picked = pick(codec, values)
    columns = codec.columns(MessageBatch(values), picked.fields).batch.columns
    shared = {name: {"also": paths} for name, paths in picked.also.items()}
    (value,) = rewrite(codec, by_tens(*picked.fields, per_field=shared), values).values

    assert {name: one.tolist() for name, one in columns.items()} == {
        "after.price": [46.7],
        "after.ratio": [-0.1],
    }
    output = parsed(fake, value, "Envelope", imports)
    assert output.before == output.after
    assert as_dict(output.after) == {"price": 3, "ratio": 1}


@pytest.mark.parametrize(
    "text",
    [
        READING,
        r"""syntax = "proto2"; package a.b; import "confluent/meta.proto";
        option java_package = "c";
        message M {
          required string s = 1 [default = "a\"\né", json_name = "S", (confluent.field_meta) = {
            params: [{key: "k", value: "v"}]}];
          optional bytes b = 2 [default = "\000\377"]; repeated int32 r = 3 [packed = true];
          optional group G = 4 { optional double d = 1 [default = -inf]; }
          extensions 100 to max; reserved 9 to 11; reserved "old";
        }
        enum E { option allow_alias = true; A = 0; B = 0 [deprecated = true]; reserved 5; }
        extend M { optional E e = 100 [default = A]; }""",
        """edition = "2023"; option features.field_presence = IMPLICIT;
        message M { int32 a = 1 [features.field_presence = EXPLICIT]; reserved old; }""",
    ],
    ids=["proto3", "proto2", "editions"],
)
def test_printed_text_compiles_to_the_same_descriptor(text):
    files = ProtoFiles.of(Document("PROTOBUF", text))

    again = ProtoFiles.of(Document("PROTOBUF", proto_text(files)))

    for one in files, again:  # A map's entry comes wherever its field does.
        one.main.message_type[0].nested_type.sort(key=lambda message: message.name)
    assert again.main == files.main


@pytest.mark.parametrize(
    ("encode", "bins"), [("code", ["3", "0"]), ("midpoint", ["25.0", "50.5"])], ids=str
)
def test_under_by_a_text_field_stays_text_so_that_some_groups_can_pass(fake, encode, bins):
    text = 'syntax = "proto3"; message M { string kind = 1; string value = 2; }'
    kind, prefix = compiled(text)("M"), fake.add(text, "PROTOBUF") + b"\0"
    pairs = [("a", "50.5"), ("new", "50.5"), ("text", "dark"), ("text", "1.50")]
    values = [prefix + kind(kind=k, value=v).SerializeToString() for k, v in pairs]

    result = rewrite(codec_for(fake.url), by_kind("value", encode=encode), values)

    assert [parsed(fake, one, "M").value for one in result.values] == [*bins, "dark", "1.50"]


def test_a_column_that_may_be_a_date_is_left_alone_as_connect_declares_none(fake):
    text = """syntax = "proto3";
    message Envelope { Value after = 2; Source source = 3; string op = 4; }
    message Value { int32 shipped = 1; int32 items = 2; } message Source { int64 lsn = 1; }"""
    kind, prefix = compiled(text)("Envelope"), fake.add(text, "PROTOBUF") + b"\0"
    rows = [{"shipped": 11021, "items": 3}, {"shipped": None, "items": 7}]
    events = [kind(after=row, source={"lsn": 9}, op="c") for row in rows]

    picked = pick(codec_for(fake.url), [prefix + one.SerializeToString() for one in events])

    assert picked.fields == ("after.items",)
