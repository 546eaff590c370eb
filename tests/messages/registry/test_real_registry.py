"""A real registry, with Confluent's serializers writing the input and reading the output."""

import json
import random
import uuid

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer, ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from devtools.processes import run, wait_until
from devtools.registry import avro_reader, avro_writer, stop_checking
from devtools.topics import Record
from stream_mil._messages.registry.client import RegistryError
from tests.kafka.pipe import Pipe, last_error, scheme_file
from tests.messages.registry.calls import avro_body, by_tens, codec_for, record, rewrite
from tests.messages.registry.protos import compiled

BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}


@pytest.fixture
def client(registry):
    return SchemaRegistryClient({"url": registry})


@pytest.fixture
def topic():
    return f"t{uuid.uuid4().hex}"


def context(topic):
    return SerializationContext(topic, MessageField.VALUE)


def test_avro_versions_are_registered_in_the_inputs_order_whichever_comes_first(
    registry, client, topic
):
    point = record(f"{topic}.Point", x="double")
    versions = [
        (record("R", home=point, gone="int"), {"home": {"x": 5}, "gone": 1}),
        (record("R", home=point, y=("float", 0.5)), {"home": {"x": 15}, "y": 25}),
        (
            record("R", home=point, work=(["null", point["name"]], None)),
            {"home": {"x": 25}, "work": {"x": 1.5}},
        ),
    ]
    values = [avro_writer(registry, topic, schema)(value) for schema, value in versions]

    result = rewrite(
        codec_for(registry, topic, f"{topic}-out"), by_tens("home.x", "y"), values[::-1]
    )

    assert list(map(avro_reader(registry), result.values[::-1])) == [
        {"home": {"x": 1}, "gone": 1},
        {"home": {"x": 2}, "y": 3},
        {"home": {"x": 3}, "work": {"x": 1.5}},
    ]
    assert client.get_versions(f"{topic}-out-value") == [1, 2, 3]


def test_avro_references_are_followed_and_an_incompatible_output_is_a_stop(registry, client, topic):
    name = f"{topic}.Point"
    client.register_schema(f"{topic}-value", Schema(json.dumps(record("R"))))
    stop_checking(registry, f"{topic}-value")
    client.register_schema(f"{topic}-point", Schema(json.dumps(record(name, x="double"))))
    schema = Schema(
        json.dumps(record("R", home=name)), "AVRO", [SchemaReference(name, f"{topic}-point", 1)]
    )
    values = [AvroSerializer(client, schema, conf=BY_TOPIC)({"home": {"x": 15}}, context(topic))]
    codec = codec_for(registry, topic, f"{topic}-out")

    result = rewrite(codec, by_tens("home.x"), values)

    assert avro_reader(registry)(result.values[0]) == {"home": {"x": 2}}
    assert client.get_versions(f"{topic}-out-value") == [1]  # The input's first would block it.
    with pytest.raises(RegistryError, match=r"refused the output schema.*HTTP 409"):
        rewrite(codec, by_tens("home.x", encode="label"), values)


def test_protobuf_from_confluents_serializer_is_read_by_its_deserializer(registry, client, topic):
    imports = {f"{topic}.proto": 'syntax = "proto3"; message Unit { string name = 1; }'}
    text = f"""syntax = "proto3"; import "{topic}.proto";
    message A {{}} message B {{ %s x = 1; Unit unit = 2; }}"""
    kind = compiled(text % "double", imports)("B")
    value = ProtobufSerializer(kind, client, BY_TOPIC)(
        kind(x=15.5, unit={"name": "m"}), context(topic)
    )

    def output(name, kind, **settings):
        result = rewrite(codec_for(registry, topic, name), by_tens("x", **settings), [value])
        return ProtobufDeserializer(kind, BY_TOPIC, client)(result.values[0], context(name))

    replaced = output(f"{topic}-out", compiled(text % "optional int32", imports)("B"))
    for_old_readers = output(f"{topic}-wider", kind, suffix="_bin")

    assert (replaced.x, replaced.unit.name) == (2, "m")
    assert (for_old_readers.x, for_old_readers.unit.name) == (15.5, "m")


@pytest.mark.parametrize("settings", [{}, {"suffix": "_bin"}], ids=str)
def test_protobuf_text_as_java_registers_it_evolves_compatibly(registry, client, topic, settings):
    text = f"""syntax = "proto3"; package {topic};
    message R {{ P home = 1; %s }} message P {{ int32 x = 1; %s }}"""
    versions = [text % ("", ""), text % ("P work = 2;", "string name = 2;")]
    ids = [client.register_schema(f"{topic}-value", Schema(one, "PROTOBUF")) for one in versions]
    values = [b"\0" + id.to_bytes(4) + b"\0\x0a\x02\x08\x0f" for id in ids]

    result = rewrite(
        codec_for(registry, topic, f"{topic}-out"), by_tens("home.x", **settings), values
    )

    assert client.get_versions(f"{topic}-out-value") == [1, 2]
    for value in result.values:
        kind = compiled(client.get_schema(int.from_bytes(value[1:5])).schema_str)(f"{topic}.R")
        assert getattr(kind.FromString(value[6:]).home, "x" + settings.get("suffix", "")) == 2


def test_json_schema_outputs_pass_confluents_validation_and_evolve_compatibly(
    registry, client, topic
):
    def message(**more):
        properties = {"x": {"type": "number", "minimum": 10}, **more}
        schema = {
            "title": topic,
            "type": "object",
            "properties": properties,
            "additionalProperties": False,
        }
        return JSONSerializer(json.dumps(schema), client, conf=BY_TOPIC)(
            {"x": 15.5}, context(topic)
        )

    values = [message(), message(note={"type": "string"})]

    result = rewrite(codec_for(registry, topic, f"{topic}-out"), by_tens("x"), values)

    read = JSONDeserializer(None, schema_registry_client=client, conf=BY_TOPIC)
    assert [read(value, context(f"{topic}-out")) for value in result.values] == [{"x": 2}] * 2
    assert client.get_versions(f"{topic}-out-value") == [1, 2]


@pytest.mark.slow
def test_a_worker_warms_up_on_avro_by_group_and_a_refit_needs_no_new_schema(
    brokers, registry, client
):
    pipe, chance = Pipe(brokers, partitions=2), random.Random(0)
    write = avro_writer(
        registry, pipe.input, record("R", id="long", kind="string", x="float", label="string")
    )

    def feed(ids, kinds):
        made = [(id, chance.choice(list(kinds)), chance.choice("ab")) for id in ids]
        values = [
            {
                "id": id,
                "kind": kind,
                "x": kinds[kind] * (chance.random() + (label == "b")),
                "label": label,
            }
            for id, kind, label in made
        ]
        pipe.send([Record(write(value), b"%d" % value["id"]) for value in values])

    options = ["--registry", registry, "--by", "kind", "--label", "label", "--method", "quantile"]
    feed(range(400), {"volt": 1, "pressure": 1e5})
    pipe.drain(*options, "--warmup", 100, "--refit-every", 0)
    feed(range(400, 600), {"new": 50})
    pipe.refit(*options)
    verified = pipe.refit("--registry", registry, "--verify", pipe.schemes()[-1]["id"])
    pipe.drain(*options, "--refit-every", 0)

    assert "Verified" in verified.stdout
    read = avro_reader(registry)
    outputs = {one.key: read(one.value) for one in pipe.read()}
    assert {key: b"%d" % one["id"] for key, one in outputs.items()} == {
        b"%d" % n: b"%d" % n for n in range(600)
    }
    for kind in "volt", "pressure", "new":
        codes = {one["x"] for one in outputs.values() if one["kind"] == kind}
        assert len(codes) > 2
        assert 0 not in codes
    assert client.get_versions(f"{pipe.output}-value") == [1]


def protobuf_ends(client, pipe):
    """A function that writes a dict to the input, and one that reads an output as a dict."""
    text = 'syntax = "proto3"; message R { int64 id = 1; string kind = 2; double x = 3; %s }'
    raw, binned = (compiled(text % more)("R") for more in ("", "optional int32 x_bin = 100003;"))
    write = ProtobufSerializer(raw, client, BY_TOPIC)
    read = ProtobufDeserializer(binned, BY_TOPIC, client)
    return (
        lambda value: write(raw(**value), context(pipe.input)),
        lambda value: {f.name: v for f, v in read(value, context(pipe.output)).ListFields()},
    )


def json_schema_ends(client, pipe):
    types = {"id": "integer", "kind": "string", "x": "number"}
    properties = {name: {"type": type} for name, type in types.items()}
    schema = {"title": "R", "properties": properties, "additionalProperties": False}
    write = JSONSerializer(json.dumps(schema), client, conf=BY_TOPIC)
    read = JSONDeserializer(None, schema_registry_client=client, conf=BY_TOPIC)
    return (
        lambda value: write(value, context(pipe.input)),
        lambda value: read(value, context(pipe.output)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("ends", [protobuf_ends, json_schema_ends])
def test_a_worker_warms_up_on_the_other_formats_by_group(brokers, registry, client, ends):
    pipe = Pipe(brokers, partitions=1)
    write, read = ends(client, pipe)
    scales = {"volt": 0.5, "pressure": 1000.0}
    rows = [{"id": n, "kind": k, "x": n * scales[k]} for n in range(1, 61) for k in scales]
    pipe.send([Record(write(row)) for row in rows])

    halves = "--method", "quantile", "--n-bins", 2, "--warmup", 60
    pipe.drain("--registry", registry, "--by", "kind", "--suffix", "_bin", *halves)

    expected = [row | {"x_bin": 1 + (row["id"] > 30)} for row in rows]
    assert [read(one.value) for one in pipe.read()] == expected


@pytest.mark.slow
def test_an_administrator_registers_what_the_worker_may_only_look_up(
    brokers, registry, client, tmp_path
):
    pipe, config = Pipe(brokers, partitions=1), tmp_path / "settings.toml"
    pipe.send([Record(avro_writer(registry, pipe.input, record("R", x="double"))({"x": 15}))])
    config.write_text(
        f'registry = "{registry}"\nregistry_setting = ["auto.register.schemas=false"]'
    )
    options = ["--config", config, "--scheme", scheme_file(tmp_path)]

    refused = last_error(pipe.drain(*options, check=False))
    printed = run("output-schema", "--config", config, *pipe.where, check=True).stdout
    client.register_schema(f"{pipe.output}-value", Schema.from_dict(json.loads(printed)))
    pipe.drain(*options)

    assert "stream-mil output-schema --id" in refused
    assert [avro_reader(registry)(one.value) for one in pipe.read()] == [{"x": 2}]


@pytest.mark.slow
def test_a_worker_waits_visibly_from_its_start_and_stops_on_wrong_credentials(brokers, fake):
    pipe, schema = Pipe(brokers, partitions=1), record("R", x="double")
    pipe.send([Record(fake.add(schema) + avro_body(schema, {"x": x})) for x in range(100)])
    fake.fault, fake.login = 503, "Basic bWU6aHVudGVyMg=="
    secret = {
        "STREAM_MIL_REGISTRY": fake.url,
        "STREAM_MIL_REGISTRY_BASIC_AUTH_USER_INFO": "me:hunter2",
    }

    with pipe.start("--warmup", 50, "--method", "quantile", env=secret) as worker:
        worker.wait_for_log("HTTP 503")
        fake.fault = None
        pipe.wait_until_consumed()
        fake.fault = 429
        pipe.send([Record(fake.add(record("R", x="int")) + b"\x02")])
        wait_until(lambda: worker.metric("waiting_for_registry"), "the wait to show")
        assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
        fake.fault = 401
        assert worker.wait() == 1

    assert "refused the credentials" in worker.stderr.splitlines()[-1]
    assert not any(word in worker.stderr for word in ("hunter2", "bWU6", "Traceback"))
    assert (len(pipe.read()), pipe.read(".dlq")) == (100, [])


def test_onehot_is_refused_at_the_start(brokers, fake):
    result = Pipe(brokers, 1).drain("--registry", fake.url, "--encode", "onehot", check=False)

    assert "cannot be onehot" in last_error(result)
