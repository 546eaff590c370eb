"""Odd and bad messages: each comes out or becomes a dead letter, and the stream goes on."""

import json
import random
import time
from pathlib import Path

import pytest

from devtools import topics
from devtools.topics import Record
from tests.kafka.pipe import DELIVERIES, Pipe, last_error, scheme_file

ROOMY = {"message.max.bytes": 8_000_000}
REGISTRY = b"\0\0\0\0\x07\x02\x06abc"


def reasons(pipe):
    return [letter.header("mil-reason") for letter in pipe.read(".dlq")]


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_odd_messages_come_out_and_bad_ones_become_dead_letters(brokers, tmp_path, delivery):
    pipe = Pipe(brokers, partitions=1, config={"max.message.bytes": "8000000"})
    digits = b'"id":123456789012345678901234567890,"amount":0.12345678901234567890'
    headers = (("twice", b"1"), ("twice", b"\xff"), ("empty", None))
    good = [
        (Record(None, b"gone"), None),
        (Record(b'{"x": NaN, "y": Infinity}'), b'{"x":null,"y":null}'),
        (Record(b'\xef\xbb\xbf{"x": -Infinity}'), b'{"x":1}'),
        (Record(b'{"x": "12.5"}'), b'{"x":2}'),
        (Record(b'{"x":20,%b}' % digits), b'{"x":3,%b}' % digits),
        (Record(b"{}", b"\xff\xfe", headers, timestamp=1234), b"{}"),
    ]
    bad = [
        (Record(b'{"x": 1', b"k", headers), "not-json"),
        (Record(b""), "not-json"),
        (Record(b"7"), "not-object"),
        (Record(b"[1]"), "not-object"),
        (Record(b'{"\xff": 1}'), "not-utf8"),
        (Record(b'{"x": "high"}'), "not-a-number"),
        (Record(REGISTRY), "schema-registry"),
        (Record(b'{"a":' + b"[" * 100_000 + b"]" * 100_000 + b"}"), "too-deep"),
        (Record({f"f{n}": n for n in range(100_000)}), "too-many-fields"),
    ]
    pipe.send([record for record, _ in bad + good], ROOMY)
    pipe.drain("--scheme", scheme_file(tmp_path), "--delivery", delivery)

    inputs, outputs, letters = (
        topics.read_topic(brokers, pipe.input),
        pipe.read(),
        pipe.read(".dlq"),
    )
    assert [output.value for output in outputs] == [value for _, value in good]
    ours = ("mil-scheme", pipe.schemes()[0]["id"].encode())
    for source, output in zip(inputs[len(bad) :], outputs, strict=True):
        assert (output.key, output.timestamp) == (source.key, source.timestamp)
        assert output.headers == (*source.headers, ours)
    assert reasons(pipe) == [reason for _, reason in bad]
    for source, letter in zip(inputs, letters, strict=False):
        assert (letter.key, letter.value) == (source.key, source.value)
        assert letter.headers[: len(source.headers)] == source.headers
        where = [letter.header(f"mil-{part}") for part in ("topic", "partition", "offset")]
        assert where == [pipe.input, "0", str(source.offset)]
    assert "'x'" in letters[5].header("mil-detail")


def test_the_warm_up_skips_what_is_unusable_and_reads_kafka_connect(brokers):
    pipe = Pipe(brokers, partitions=1)
    wide = {f"f{n}": n for n in range(5000)}
    connect = [{"schema": {"version": 1}, "payload": {"x": n + 0.5}} for n in range(100)]
    text = {"schema": {"version": 1}, "payload": {"x": "high"}}
    pipe.send([b"junk", None, wide, text, *connect, {"a." * 25_000: 1}])
    pipe.drain("--warmup", 102)

    [scheme] = pipe.schemes()
    assert list(scheme["features"]) == ["payload.x"]
    assert (scheme["records"], scheme["features"]["payload.x"]["max"]) == (102, 99.5)
    assert pipe.read()[2].json() == {"schema": {"version": 1}, "payload": {"x": 1}}
    assert reasons(pipe) == ["not-json", "not-a-number"]


@pytest.mark.parametrize("seeded", [False, True])
def test_a_topic_in_schema_registry_format_stops_the_worker(pipe, tmp_path, seeded):
    pipe.send([Record(value, b"k") for value in [*[REGISTRY] * 500, {"x": 1}]])
    result = pipe.drain(*(["--scheme", scheme_file(tmp_path)] * seeded), check=False)
    assert "Schema Registry prefix" in last_error(result)
    assert pipe.read(".dlq") == []
    assert not any(pipe.committed().values())


def test_random_bytes_never_stop_the_worker_nor_flood_its_log(pipe, tmp_path):
    draw = random.Random(5)
    whole = b'{"x": 12.5, "nested": {"list": [1, "two", null]}, "text": "caf\xc3\xa9"}'
    values = [draw.randbytes(draw.randrange(20)) for _ in range(2000)]
    for _ in range(6000):
        at = draw.randrange(len(whole))
        values.append(whole[:at] + draw.randbytes(draw.randrange(2)) + whole[at + 1 :])
    pipe.send([Record(value, b"%d" % number) for number, value in enumerate(values)])
    log = pipe.drain("--scheme", scheme_file(tmp_path)).stderr

    outputs, letters = pipe.read(), pipe.read(".dlq")
    assert sorted(int(record.key) for record in outputs + letters) == list(range(8000))
    assert min(len(outputs), len(letters)) > 1000
    assert all(isinstance(json.loads(output.value), dict) for output in outputs)
    assert len(log.splitlines()) < 20


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_what_is_too_large_for_the_broker_is_not_lost(brokers, tmp_path, delivery):
    pipe = Pipe(brokers, partitions=1)
    for name, size in ((pipe.output, "20000"), (f"{pipe.output}.dlq", "60000")):
        topics.create_topic(brokers, name=name, config={"max.message.bytes": size})
    sizes = [*[500] * 200, 30_000, 100_000, 500]
    pipe.send([{"x": 1, "pad": "p" * size} for size in sizes])
    pipe.drain("--scheme", scheme_file(tmp_path), "--delivery", delivery)

    inputs = topics.read_topic(brokers, pipe.input)
    assert len(pipe.read()) == 201
    assert reasons(pipe) == ["output-too-large"] * 2
    whole, cut = pipe.read(".dlq")
    assert (whole.value, whole.header("mil-truncated")) == (inputs[200].value, None)
    assert len(cut.value) > 50_000
    assert inputs[201].value.startswith(cut.value)
    assert cut.header("mil-truncated") == str(len(inputs[201].value))
    assert cut.header("mil-offset") == "201"


def test_a_record_as_large_as_the_input_allows_comes_out(brokers, tmp_path):
    pipe = Pipe(brokers, partitions=1, config={"max.message.bytes": "3000000"})
    pipe.send([{"x": 1, "pad": "p" * 2_999_800}], ROOMY)
    pipe.drain("--scheme", scheme_file(tmp_path))
    assert [len(record.json()["pad"]) for record in pipe.read()] == [2_999_800]


def test_records_that_the_output_would_refuse_become_dead_letters(brokers, tmp_path):
    pipe = Pipe(brokers, partitions=1)
    strict = {"cleanup.policy": "compact", "message.timestamp.before.max.ms": "3600000"}
    topics.create_topic(brokers, name=pipe.output, config=strict)
    long_ago = int(time.time() - 7200) * 1000
    pipe.send(
        [Record({"x": 1}), Record({"x": 1}, b"k", timestamp=long_ago), Record({"x": 1}, b"k")]
    )
    pipe.drain("--scheme", scheme_file(tmp_path))
    assert reasons(pipe) == ["no-key", "bad-timestamp"]
    assert len(pipe.read()) == 1


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_a_full_producer_queue_loses_and_reorders_nothing(pipe, delivery):
    pipe.feed(2000)
    pipe.drain("--delivery", delivery, "-X", "queue.buffering.max.messages=50")
    assert pipe.verify().records == 2000


def test_a_record_that_is_larger_than_the_producer_queue_is_a_dead_letter(pipe, tmp_path):
    pipe.send([{"x": 1, "pad": "p" * 200_000}])
    pipe.drain("--scheme", scheme_file(tmp_path), "-X", "queue.buffering.max.kbytes=128")
    assert reasons(pipe) == ["output-too-large"]


def test_records_without_keys_stay_in_their_partition_and_order(pipe, tmp_path):
    pipe.send([Record({"n": n}, partition=n % 4) for n in range(400)])
    pipe.drain("--scheme", scheme_file(tmp_path))
    expected = [(p, n) for p in range(4) for n in range(p, 400, 4)]
    assert [(record.partition, record.json()["n"]) for record in pipe.read()] == expected


def test_the_documented_script_sends_mended_dead_letters_again(pipe, tmp_path):
    pipe.send([Record({"x": "high"}, b"k", (("own", b"1"),), timestamp=1234), b"junk"])
    pipe.drain("--scheme", scheme_file(tmp_path))
    page = (Path(__file__).parents[3] / "docs/operations.md").read_text()
    script = page.partition("```python\n")[2].partition("```")[0].replace("poll(10)", "poll(5)")
    exec(script.replace("localhost:9092", pipe.brokers).replace("binned", pipe.output), {})
    pipe.drain()
    [output] = pipe.read()
    assert (output.json(), output.key, output.timestamp) == ({"x": 3}, b"k", 1234)
    assert [name for name, _ in output.headers] == ["own", "mil-scheme"]
    assert len(pipe.read(".dlq")) == 2
