"""Frames, mixed topics, and what each answer of a registry leads to."""

import base64
import json
import uuid

import pytest

from devtools.processes import free_port
from stream_mil import SchemeError, SettingsError
from stream_mil._errors import StreamMILError
from stream_mil._messages import formats
from stream_mil._messages.codec import MessageBatch, TryAgainLater
from stream_mil._messages.format_guard import WrongFormat
from stream_mil._messages.registry.access import RegistryAccess
from stream_mil._messages.registry.client import RegistryError
from tests.messages.registry.calls import (
    avro_outputs,
    by_tens,
    codec_for,
    patiently,
    reasons,
    record,
    rewrite,
)

PLAIN = record("R", x="int")
FIFTEEN, CODE_2 = b"\x1e", b"\x02\x04"
PROTO = 'syntax = "proto3"; message A {} message B { int32 x = 1; }'


def test_a_topic_may_mix_versions_formats_and_plain_json(fake):
    first, second = fake.add(PLAIN), fake.add(record("R", s="string", x="long"))
    values = [
        first + FIFTEEN,
        b'{"x":25}',
        None,
        second + b"\x02a\x02",
        first + FIFTEEN + b"more",
        fake.add({"type": "object"}, "JSON") + b'{"x":5}',
        first + b"\x32",
    ]
    codec = codec_for(fake.url)

    result = rewrite(codec, by_tens("x"), values)
    read = codec.columns(MessageBatch(values), ["x"])
    sampled = codec.sample(MessageBatch(values))

    bodies = [value and value.removeprefix(value[:5] * (not value[0])) for value in result.values]
    assert bodies == [CODE_2, b'{"x":3}', None, b"\x02a\x02\x02", None, b'{"x":1}', b"\x02\x06"]
    assert read.batch.columns["x"].tolist() == [15, 25, 1, 5, 25]
    assert [one.values[-1] for one in sampled.sample.records] == [15, 25, 1, 5, 25]
    assert read.rows == sampled.rows == [0, 1, 3, 5, 6]
    assert reasons(result) == reasons(read) == reasons(sampled) == {4: "schema-mismatch"}
    assert len(codec.columns(MessageBatch([]), ["x"]).batch) == 0


def test_an_id_in_a_header_is_answered_in_that_header(fake):
    fake.add(PLAIN), fake.add(PROTO, "PROTOBUF")
    guid = lambda id: b"\1" + uuid.UUID(int=id).bytes  # noqa: E731
    named = [guid(1), guid(2) + b"\x02\x02", b"\0\0\0\0\1", b"junk", guid(1)]
    headers = [[("trace", b"7"), ("__value_schema_id", one)] for one in named]

    result = rewrite(
        codec_for(fake.url), by_tens("x"), [FIFTEEN, b"\x08\x0f", FIFTEEN, FIFTEEN, None], headers
    )

    assert result.values == [CODE_2, b"\x08\x02", CODE_2, None, None]
    assert result.headers == {
        row: [("trace", b"7"), ("__value_schema_id", one)]
        for row, one in enumerate([guid(3), guid(4) + b"\x02\x02", b"\0\0\0\0\3"])
    }
    assert reasons(result) == {3: "schema-mismatch"}


def test_a_refit_asks_nothing_more_of_the_registry(fake):
    codec, values = codec_for(fake.url), [fake.add(PLAIN) + FIFTEEN]
    first = rewrite(codec, by_tens("x"), values)
    asked = len(fake.requests)

    second = rewrite(codec, by_tens("x", cuts=(1, 2, 3)), values)

    assert second.values == [first.values[0][:5] + b"\x02\x08"]
    assert len(fake.requests) == asked


@pytest.mark.parametrize(
    ("fault", "faulty", "said"),
    [
        (429, "GET /schemas", "limiting our requests"),
        (503, "POST", "HTTP 503"),
        ("drop", "", "does not answer"),
        ("html", "POST", "HTTP 404"),
        (3.0, "GET /schemas", "slow to answer"),
    ],
)
def test_a_registry_in_trouble_is_waited_for_and_not_pressed(fake, fault, faulty, said):
    batch, seen = MessageBatch([b'{"x":1}', fake.add(PLAIN) + FIFTEEN]), []
    rewriter = codec_for(fake.url).rewriter(by_tens("x"), lambda _, numbers: seen.extend(numbers))
    fake.fault, fake.faulty = fault, faulty

    for _ in range(1 if fault == 3.0 else 30):
        with pytest.raises(TryAgainLater, match=said):
            rewriter.rewrite(batch)
    assert len(fake.requests) < 15
    fake.fault = None
    result = patiently(rewriter.rewrite, batch)

    assert not result.bad
    assert result.values[1][5:] == CODE_2
    assert sorted(seen) == [1, 15]


def test_a_registry_that_is_not_listening_is_waited_for():
    codec = codec_for(f"http://127.0.0.1:{free_port()}")

    with pytest.raises(TryAgainLater):
        codec.sample(MessageBatch([b"\0\0\0\0\1" + FIFTEEN]))


@pytest.mark.parametrize(
    ("fault", "faulty", "said"),
    [
        (401, "", "refused the credentials"),
        (403, "GET /schemas", "does not let us read schema 1"),
        (403, "POST /subjects/out-value/versions", "stream-mil output-schema --id 1"),
        (409, "POST /subjects/out-value/versions", "use a new --output"),
        ("html", "", "check that --registry is the base URL"),
    ],
)
def test_a_refusal_stops_with_a_sentence_that_has_no_secret(fake, fault, faulty, said):
    codec = codec_for(fake.url.replace("//", "//me:s3/cr@t@"))
    token = base64.b64encode(b"me:s3/cr@t").decode()
    fake.fault, fake.faulty, fake.login = fault, faulty, f"Basic {token}"

    with pytest.raises(RegistryError, match=said) as raised:
        rewrite(codec, by_tens("x"), [fake.add(PLAIN) + FIFTEEN])

    assert "s3" not in str(raised.value)
    assert token not in str(raised.value)


def test_a_worker_that_loses_the_race_to_create_the_subject_goes_on(fake, monkeypatch):
    answer, conflicts = fake.answer, [409]

    def racing(steps, body):
        registers = body and steps[-1] == "versions"
        result = answer(steps, body)
        return conflicts.pop() if registers and conflicts else result

    monkeypatch.setattr(fake, "answer", racing)

    result = rewrite(codec_for(fake.url), by_tens("x"), [fake.add(PLAIN) + FIFTEEN])

    assert avro_outputs(fake, result) == [{"x": 2}]
    assert not conflicts


def test_a_stray_id_is_a_dead_letter_and_a_run_of_them_is_a_stop(fake):
    codec, good, stray = codec_for(fake.url), fake.add(PLAIN) + FIFTEEN, b"\0\0\0\0\x63" + FIFTEEN
    guard = codec.format_guard("in")

    def check(values):
        result = rewrite(codec, by_tens("x"), values)
        guard.check(MessageBatch(values), result.bad)
        return reasons(result)

    assert check([stray, b"\0\xff\xff\xff\xff", good]) == dict.fromkeys([0, 1], "unknown-schema")
    assert "GET /schemas/ids/4294967295" not in fake.requests
    with pytest.raises(WrongFormat, match="schema 99, which the registry does not have"):
        check([stray] * 100)


def test_stray_bytes_that_spell_an_id_register_nothing(fake):
    result = rewrite(codec_for(fake.url), by_tens("x"), [fake.add(PLAIN) + b"not Avro"])

    assert reasons(result) == {0: "schema-mismatch"}
    assert "out-value" not in fake.subjects


@pytest.mark.parametrize(
    ("text", "type"),
    [
        ('"string"', "AVRO"),
        (json.dumps(record("R", x="Gone")), "AVRO"),
        ("message {", "PROTOBUF"),
        ("{", "JSON"),
        ("", "XML"),
    ],
)
def test_a_schema_that_cannot_be_read_is_named(fake, text, type):
    result = rewrite(codec_for(fake.url), by_tens("x"), [fake.add(text, type) + b"\0"])

    assert "schema 1, which cannot be read (" in str(result.bad[0])


def test_onehot_is_refused_without_asking_the_registry(fake):
    with pytest.raises(SchemeError, match="cannot be onehot"):
        codec_for(fake.url).rewriter(by_tens("x", encode="onehot"))
    assert not fake.requests


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(formats, "find_spec", lambda name: name != "fastavro")

    with pytest.raises(StreamMILError, match=r"needs fastavro.*'stream-mil\[registry\]'"):
        codec_for("http://127.0.0.1")


@pytest.mark.parametrize(
    ("url", "settings"),
    [
        ("me:hunter2@127.0.0.1", {}),
        ("http://127.0.0.1/?token=hunter2", {}),
        ("http://me:hunter2", {}),
        ("http://127.0.0.1", {"me:hunter2": ""}),
        ("http://127.0.0.1", {"basic.auth.user.info": "hunter2"}),
        ("http://127.0.0.1", {"timeout": "hunter2"}),
        ("http://127.0.0.1", {"proxy": "what://me:hunter2@127.0.0.1"}),
        ("http://127.0.0.1", {"ssl.ca.location": "/absent", "ssl.key.password": "hunter2"}),
    ],
)
def test_a_wrong_url_or_setting_is_refused_without_showing_it(url, settings):
    with pytest.raises(SettingsError) as raised:
        codec_for(url, settings=settings)
    assert "hunter2" not in str(raised.value)


def test_each_of_several_urls_loses_its_credentials():
    access = RegistryAccess("https://me:a,b@127.0.0.1:1/api/, https://me:a,b@127.0.0.1:2")

    assert access.url == "https://127.0.0.1:1/api,https://127.0.0.1:2"
