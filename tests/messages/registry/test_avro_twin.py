"""The scan and the splice, against fastavro reading and writing one whole record at a time."""

import io
import itertools
import json
import math
import random

import fastavro
import numpy as np
import pytest

from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.registry.avro.layout import AvroLayout
from stream_mil._messages.registry.avro.types import parse, read
from stream_mil._messages.registry.binary import BinarySchema
from stream_mil._messages.registry.writer_schema import Document
from stream_mil._scheme.plan import OutputPlan
from tests.messages.registry.calls import avro_body, avro_value, by_tens, record

NUMBERS = ["int", "long", "float", "double"]
SETTINGS = [
    {},
    {"suffix": "_bin"},
    {"encode": "label", "missing": "bin"},
    {"encode": "midpoint"},
    {"encode": "index", "missing": "bin", "suffix": "_bin"},
]


class Maker:
    """A random schema, the paths of its numbers, and random values in the form of `exact`."""

    def __init__(self, seed):
        self.random, self.paths, self._names = random.Random(seed), [], itertools.count()
        self.schema = self._record("", 0)
        self.schema["fields"].append({"name": "last", "type": "double"})

    def _record(self, prefix, depth):
        names = "abcdef"[: self.random.randint(0 if depth else 3, 6)]
        fields = {n: self._type(None if prefix is None else prefix + n, depth + 1) for n in names}
        return record(f"R{next(self._names)}", **fields)

    def _type(self, path, depth):
        simple = ["number"] * 3 + ["string", "bytes", "boolean", "null", "enum", "fixed"]
        kind = self.random.choice(simple + ["record", "maybe", "array", "map"] * 2 * (depth < 3))
        if kind == "number":
            self.paths += [path] if path else []
            branches = self.random.sample([*NUMBERS, "null"], self.random.randint(1, 3))
            return branches[0] if len(branches) == 1 and self.random.random() < 0.8 else branches
        if kind in ("record", "maybe"):
            inner = self._record(path and f"{path}.", depth)
            return inner if kind == "record" else self.random.sample(["null", "string", inner], 3)
        if kind in ("array", "map"):
            return {
                "type": kind,
                "items" if kind == "array" else "values": self._type(None, depth + 1),
            }
        more = {"enum": {"symbols": ["X", "Y"]}, "fixed": {"size": 3}}.get(kind)
        return {"type": kind, "name": f"N{next(self._names)}", **more} if more else kind

    def value(self, schema):
        choice = self.random.choice
        if isinstance(schema, list):
            branch = choice(schema)
            return branch["name"], self.value(branch)
        kind = schema if isinstance(schema, str) else schema["type"]
        if kind == "record":
            return {one["name"]: self.value(one["type"]) for one in schema["fields"]}
        if kind in ("array", "map"):
            inner = schema.get("items", schema.get("values"))
            items = [self.value(inner) for _ in range(choice([0, 1, 2, 5]))]
            return items if kind == "array" else {f"k{at}": one for at, one in enumerate(items)}
        return choice(
            {
                "int": [0, -1, 10, 19, 64, 2**31 - 1, -(2**31)],
                "long": [3, 20, 2**63 - 1, -(2**63), 10**12],
                "float": [0.7, 0.6999999, 10.0, -0.0, math.inf, math.nan],
                "double": [0.7, 0.699999999, 15.5, 1e300, -math.inf, math.nan],
                "string": ["", "é", "long " * choice([1, 30, 300])],
                "bytes": [b"", b"\xff\x80"],
                "boolean": [False, True],
                "null": [None],
                "enum": ["X", "Y"],
                "fixed": [b"\x80\x80\x80"],
            }[kind]
        )


def exact(schema, names):
    """The same encoding, with each branch of a union in a record whose name tells which it was."""
    if isinstance(schema, list):
        kinds = [one if isinstance(one, str) else one["type"] for one in schema]
        wrap = zip(kinds, schema, strict=True)
        return [record(f"{kind}_{next(names)}", held=exact(one, names)) for kind, one in wrap]
    if isinstance(schema, str):
        return schema
    inner = {key: exact(schema[key], names) for key in ("items", "values") if key in schema}
    if "fields" in schema:
        inner["fields"] = [
            {"name": one["name"], "type": exact(one["type"], names)} for one in schema["fields"]
        ]
    return {**schema, **inner}


def decoded(schema, bodies):
    """By fastavro, with each union's value as a pair of its branch's kind and what it holds."""
    parsed = fastavro.parse_schema(exact(schema, itertools.count()))

    def tidy(value):
        if isinstance(value, tuple):
            return value[0].partition("_")[0], tidy(value[1]["held"])
        if isinstance(value, dict):
            return {key: tidy(one) for key, one in value.items()}
        return list(map(tidy, value)) if isinstance(value, list) else value

    streams = list(map(io.BytesIO, bodies))
    values = [fastavro.schemaless_reader(one, parsed, return_record_name=True) for one in streams]
    assert not any(one.read() for one in streams)
    return list(map(tidy, values))


def binned_plainly(schema, value, plan, prefix=""):
    if isinstance(value, tuple) and value[0] == "record":
        inner = next(one for one in schema if isinstance(one, dict))
        return "record", binned_plainly(inner, value[1], plan, prefix)
    if not (isinstance(schema, dict) and schema["type"] == "record"):
        return value
    out = {}
    for declared in schema["fields"]:
        name, type = declared["name"], declared["type"]
        out[name] = binned_plainly(type, value[name], plan, f"{prefix}{name}.")
        if field := plan.fields.get(prefix + name):
            kind, number = value[name] if isinstance(type, list) else (type, value[name])
            number = math.nan if number is None else float(number)
            bin = field.outputs[field.slot(number, dict, narrow=kind == "float")]
            branch = {int: "int", str: "string", float: "double"}.get(bin.__class__, "null")
            is_union = plan.nullable or plan.keeps_source
            out[plan.output_name(name)] = (branch, bin) if is_union else bin
    return out


def bodies_of(maker, count):
    schema = fastavro.parse_schema(wrapped := exact(maker.schema, itertools.count()))
    return [avro_body(schema, maker.value(wrapped)) for _ in range(count)]


@pytest.mark.parametrize("seed", range(40))
def test_the_splice_gives_what_reading_and_writing_whole_records_would(seed):
    maker = Maker(seed)
    bodies = bodies_of(maker, [1, 5, 60][seed % 3])
    paths = [path for path in maker.paths if maker.random.random() < 0.7]
    scheme = by_tens(*paths, "last", "absent.x", cuts=(0.7, 10, 20), **SETTINGS[seed % 5])
    plan = OutputPlan.of(scheme)
    schema = BinarySchema(AvroLayout(Document("AVRO", json.dumps(maker.schema))))

    result = schema.rewriter(scheme).rewrite(MessageBatch(bodies))

    assert not result.bad
    derived = json.loads(schema.output_schema(plan).text)
    fastavro.parse_schema(derived)  # It checks the defaults too.
    expected = [binned_plainly(maker.schema, one, plan) for one in decoded(maker.schema, bodies)]
    assert repr(decoded(derived, result.values)) == repr(expected)


@pytest.mark.parametrize("seed", range(40))
def test_the_scan_refuses_the_same_damaged_bodies_as_reading_each_alone(seed):
    maker = Maker(seed)
    document, damaged = Document("AVRO", json.dumps(maker.schema)), []
    for body in bodies_of(maker, 80):
        at = maker.random.randrange(len(body))
        noise = maker.random.choice([b"", b"\x01", b"\x03", b"\xfe" * 9 + b"\x01", b"\xff" * 11])
        damaged.append(maker.random.choice([body, body[:at], body[:at] + noise + body[at + 1 :]]))

    def last_of(body):
        try:
            value, end = read(parse(document), body, 0)
        except (ValueError, IndexError, OverflowError):
            return None
        return value["last"] if end == len(body) else None

    expected = list(map(last_of, damaged))
    scan = AvroLayout(document).decode(damaged, [*maker.paths, "last"], ())

    assert sorted(scan.bad) == [row for row, last in enumerate(expected) if last is None]
    np.testing.assert_array_equal(scan.column("last").numbers, np.array(expected, float))


@pytest.mark.parametrize("count", [1, 30])
def test_arrays_in_several_blocks_with_their_sizes_are_passed(count):
    schema = record("R", tags={"type": "array", "items": "string"}, x="int")
    body = b"\x01\x04\x02a" + b"\x04\x02b\x02c" + b"\x00" + b"\x1e"
    assert avro_value(schema, body) == {"tags": ["a", "b", "c"], "x": 15}

    scan = AvroLayout(Document("AVRO", json.dumps(schema))).decode([body] * count, ["x"], ())

    assert scan.column("x").numbers.tolist() == [15] * count


@pytest.mark.parametrize("count", [1, 30])
def test_a_recursive_value_is_read_up_to_the_limit_of_depth(count):
    schema = record("Link", x="int", next=["null", "Link"])
    bodies = [b"\x02\x02" * depth + b"\x02\x00" for depth in (150, 5000)] * count

    scan = AvroLayout(Document("AVRO", json.dumps(schema))).decode(bodies, ["next.x"], ())

    assert {row % 2: why.reason for row, why in scan.bad.items()} == {1: "too-deep"}
    assert scan.column("next.x").numbers[::2].tolist() == [1] * count
