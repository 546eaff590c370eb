import json

import jsonschema
import pytest
from referencing import Registry
from referencing.jsonschema import DRAFT7

from stream_mil._messages.codec import MessageBatch
from tests.messages.registry.calls import by_kind, by_tens, codec_for, pick, reasons, rewrite

NUMBER = {"type": "number", "minimum": 11, "multipleOf": 0.5, "default": 11.5}


def closed(**properties):
    return {
        "type": "object",
        "properties": properties,
        "required": [*properties],
        "additionalProperties": False,
    }


POINT = closed(x=NUMBER)
GEO = {
    **closed(x={"$ref": "#/definitions/n"}, y={"$ref": "#/definitions/n"}),
    "definitions": {"n": NUMBER},
}
AT = {"x": 12.5}
SHAPES = {
    "inline": (closed(home=POINT, work=POINT), AT),
    "defined once": (
        {
            **closed(home={"$ref": "#/definitions/p"}, work={"$ref": "#/definitions/p"}),
            "definitions": {"p": POINT},
        },
        AT,
    ),
    "pointing at the binned one": (closed(home=POINT, work={"$ref": "#/properties/home"}), AT),
    "a reference": (closed(home={"$ref": "geo.json"}, work={"$ref": "geo.json"}), AT | {"y": 13}),
    "nullable": (closed(home={"oneOf": [{"type": "null"}, POINT]}, work=POINT), AT),
    "all of": (
        closed(home={"allOf": [POINT, {"properties": {"x": {"minimum": 12}}}]}, work=POINT),
        AT,
    ),
    "a map": (closed(home={"additionalProperties": NUMBER, "maxProperties": 1}, work=POINT), AT),
    "a pattern": (closed(home={"patternProperties": {"^x": NUMBER}}, work=POINT), AT),
    "told apart by the number": (
        closed(home={"oneOf": [POINT, closed(x={"maximum": 5})]}, work=POINT),
        AT,
    ),
    "a condition": (
        closed(home={**POINT, "if": POINT, "else": {"required": ["why"]}}, work=POINT),
        AT,
    ),
}


@pytest.mark.parametrize("settings", [{"encode": "label"}, {"suffix": "_bin"}], ids=str)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_output_fits_its_schema_which_keeps_the_rules_of_other_fields(fake, shape, settings):
    schema, at = SHAPES[shape]
    fake.add(GEO, "JSON", "geo")
    prefix = fake.add(
        schema, "JSON", references=[{"name": "geo.json", "subject": "geo", "version": 1}]
    )
    records = [{"home": at, "work": at}, {"home": at, "work": at | {"x": 1}}]

    result = rewrite(
        codec_for(fake.url),
        by_tens("home.x", **settings),
        [prefix + json.dumps(r).encode() for r in records],
    )

    output = json.loads(result.values[0][5:])
    bin = {"x_bin": 2} if "suffix" in settings else {"x": "[10, 20)"}
    assert output == {"home": at | bin, "work": at}
    assert reasons(result) == {1: "schema-mismatch"}
    known = Registry().with_resource("geo.json", DRAFT7.create_resource(GEO))
    validator = jsonschema.Draft7Validator(
        json.loads(fake.schema_of(result.values[0])), registry=known
    )
    validator.validate(output)
    assert not validator.is_valid(output | {"work": at | {"x": 1}})
    assert not validator.is_valid(output | {"home": output["home"] | dict.fromkeys(bin, True)})


def test_a_replaced_field_keeps_its_description_alone(fake):
    prefix = fake.add(closed(x=NUMBER | {"description": "East"}), "JSON")

    (value,) = rewrite(
        codec_for(fake.url), by_tens("x", missing="bin"), [prefix + b'{"x":12}']
    ).values

    assert json.loads(fake.schema_of(value)) == closed(x={"description": "East", "type": "integer"})


def test_dates_and_enums_are_not_picked(fake):
    day = {
        "oneOf": [
            {"type": "null"},
            {"type": "integer", "title": "org.apache.kafka.connect.data.Date"},
        ]
    }
    prefix = fake.add(closed(x=NUMBER, day=day, level={"enum": [3, 7]}), "JSON")

    picked = pick(codec_for(fake.url), [prefix + b'{"x": 12.5, "day": 11000, "level": 3}'])

    assert (picked.fields, picked.left) == (
        ("x",),
        {"day": "declared a date or time", "level": "an enum"},
    )


def test_text_that_passes_in_its_group_fits_the_schema(fake):
    prefix = fake.add(closed(kind={}, x={"type": ["number", "string"]}), "JSON")
    values = [prefix + body for body in (b'{"kind":"a","x":50}', b'{"kind":"text","x":"dark"}')]

    result = rewrite(codec_for(fake.url), by_kind("x"), values)

    outputs = [json.loads(value[5:]) for value in result.values]
    assert [one["x"] for one in outputs] == [3, "dark"]
    for one in outputs:
        jsonschema.validate(one, json.loads(fake.schema_of(result.values[0])))


def test_a_schema_cannot_make_the_worker_fetch_a_url(fake):
    prefix = fake.add(closed(x={"$ref": f"{fake.url}/elsewhere"}), "JSON")

    result = rewrite(codec_for(fake.url), by_tens("x"), [prefix + b'{"x":1}'])

    assert reasons(result) == {0: "unknown-schema"}
    assert fake.requests == ["GET /schemas/ids/1"]


@pytest.mark.parametrize("body", [b'"Ej4="', b"46.70"], ids=["BASE64", "NUMERIC"])
def test_connects_decimal_is_a_number_in_either_format_and_its_map_is_left_alone(fake, body):
    decimal = {"type": "number", "title": "org.apache.kafka.connect.data.Decimal"}
    decimal |= {"connect.type": "bytes", "connect.parameters": {"scale": "2"}}
    doubles = {"type": "object", "connect.type": "map", "additionalProperties": {"type": "number"}}
    schema = closed(price={"oneOf": [{"type": "null"}, decimal]}, tax=decimal, m=doubles)
    values = [fake.add(schema, "JSON") + b'{"price":%b,"tax":%b,"m":{"a":1.5}}' % (body, body)]
    codec = codec_for(fake.url)

    picked = pick(codec, values)
    read = codec.columns(MessageBatch(values), ["price"])
    (value,) = rewrite(codec, by_tens("price"), values).values

    assert (picked.fields, picked.left) == (("price", "tax"), {"m.a": "inside a map"})
    assert read.batch.columns["price"].tolist() == [46.7]
    assert value[5:] == b'{"price":3,"tax":%b,"m":{"a":1.5}}' % body
    assert json.loads(fake.schema_of(value))["properties"]["tax"] == decimal


def test_an_output_that_would_not_fit_its_schema_is_not_written(fake):
    prefix = fake.add(closed(kind={}, x={"type": "number"}), "JSON")
    values = [prefix + b'{"kind":"%b","x":12.5}' % kind for kind in (b"a", b"text")]

    result = rewrite(codec_for(fake.url), by_kind("x"), values)

    assert [value and value[5:] for value in result.values] == [b'{"kind":"a","x":2}', None]
    assert "would not fit the output's schema" in str(result.bad[1])
