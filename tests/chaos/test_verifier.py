"""The verifier passes a sound run and names each kind of fault planted in it."""

import io
import json

import fastavro
import pytest

from devtools.topics import Record
from tests.support import avro
from tests.support.verifier import Topics, judge, judge_parts, parse_json


def entry(offset, id, cuts, codes, *, follows, parent, kind="refit"):
    scheme = {
        "id": id,
        "parent": parent,
        "settings": {"encode": "code", "missing": "keep"},
        "features": {"at.x": {"cuts": cuts, "codes": codes}},
        "entry": {"kind": kind, "follows": follows},
    }
    return Record(json.dumps(scheme).encode(), partition=0, offset=offset)


def message(id, x, scheme=None, note="n"):
    value = json.dumps({"id": id, "at": {"x": x}, "note": note}).encode()
    headers = [("trace", b"t")] + ([("mil-scheme", scheme.encode())] if scheme else [])
    return Record(value, b"key", tuple(headers), partition=0, timestamp=1000 + id, offset=id)


def dead_letter(source):
    headers = {"mil-reason": b"why", "mil-partition": b"0", "mil-offset": b"%d" % source.offset}
    return source._replace(headers=tuple(headers.items()))


@pytest.fixture
def run():
    tombstone = Record(None, b"key", (("id", b"4"),), partition=0, offset=4)
    broken = Record(b"{", partition=0, offset=5)
    good = [message(0, 0.5), message(1, 1.0), message(2, 1.0), message(3, None), tombstone]
    binned = [message(0, 1, "a"), message(1, 2, "a"), message(2, 3, "b"), message(3, None, "b")]
    return Topics(
        input=[*good, broken, message(6, "high")],
        output=[*binned, tombstone],
        dead_letters=[dead_letter(broken), dead_letter(message(6, "high"))],
        schemes=[
            entry(0, "a", [1.0], [1, 2], follows=None, parent=None, kind="fit"),
            entry(1, "b", [2.0], [3, 2], follows=0, parent="a"),
            entry(2, "loser", [5.0], [3, 2], follows=0, parent="a"),
        ],
    )


def faults(run, delivery="exactly-once"):
    return set(judge(run, delivery).faults)


def test_a_sound_run_passes(run):
    verdict = judge(run)
    assert not verdict.faults
    assert [scheme["id"] for scheme in verdict.chain] == ["a", "b"]
    assert verdict.schemes_used == {"a": 2, "b": 2}


@pytest.mark.parametrize("delivery", ["exactly-once", "at-least-once"])
@pytest.mark.parametrize("topic", ["output", "dead_letters"])
def test_a_missing_record_is_lost(run, topic, delivery):
    getattr(run, topic).pop()
    assert faults(run, delivery) == {"lost"}


@pytest.mark.parametrize("topic", ["output", "dead_letters"])
def test_a_repeat_is_a_fault_only_under_exactly_once(run, topic):
    getattr(run, topic).append(getattr(run, topic)[0])
    assert faults(run) == {"doubled"}
    assert faults(run, "at-least-once") == set()


def test_a_record_that_the_input_never_held_is_invented(run):
    run.output.append(message(99, 1, "a"))
    assert faults(run) == {"invented"}


def test_a_dead_letter_for_no_offset_is_invented(run):
    run.dead_letters.append(dead_letter(message(99, "high")))
    assert faults(run) == {"invented"}


@pytest.mark.parametrize("delivery", ["exactly-once", "at-least-once"])
def test_swapped_records_of_a_key_are_out_of_order(run, delivery):
    run.output[:2] = run.output[1::-1]
    assert faults(run, delivery) == {"out of order"}


def test_a_key_that_moved_to_another_input_partition_may_overtake(run):
    run.input[0] = run.input[0]._replace(partition=1)
    run.output[:2] = run.output[1::-1]
    assert faults(run) == set()


@pytest.mark.parametrize(
    ("result", "fault"),
    [
        pytest.param(message(1, 1, "a"), "wrong value", id="a value on a cut in the lower bin"),
        pytest.param(message(1, 2, "b"), "wrong value", id="the header of another scheme"),
        pytest.param(message(1, 1.0, "a"), "wrong value", id="passed on raw"),
        pytest.param(message(1, 2.0, "a"), "wrong value", id="a code as a float"),
        pytest.param(message(1, 2, "a", note="m"), "wrong value", id="another field changed"),
        pytest.param(message(1, 3, "loser"), "unknown scheme", id="a scheme that lost its race"),
        pytest.param(message(1, 2), "unknown scheme", id="no scheme header"),
        pytest.param(message(1, 2, "a")._replace(key=b"k"), "wrong envelope", id="key"),
        pytest.param(message(1, 2, "a")._replace(timestamp=1), "wrong envelope", id="timestamp"),
        pytest.param(
            message(1, 2)._replace(headers=(("mil-scheme", b"a"),)), "wrong envelope", id="headers"
        ),
        pytest.param(message(1, 2, "a")._replace(partition=1), "out of order", id="a split key"),
    ],
)
def test_a_wrong_output_is_named(run, result, fault):
    run.output[1] = result
    assert faults(run) == {fault}


def test_a_good_record_may_not_be_a_dead_letter(run):
    del run.output[0]
    run.dead_letters.append(dead_letter(run.input[0]))
    assert faults(run) == {"wrong dead letter"}


def test_a_dead_letter_must_keep_its_bytes(run):
    run.dead_letters[0] = run.dead_letters[0]._replace(value=b"")
    assert faults(run) == {"wrong dead letter"}


def test_a_bad_record_may_not_pass_through(run):
    run.dead_letters.pop()
    run.output.append(message(6, "high", "b"))
    assert faults(run) == {"wrong value"}


@pytest.mark.parametrize(
    "links",
    [
        pytest.param({"follows": 2, "parent": "loser"}, id="a fork that grew"),
        pytest.param({"follows": 1, "parent": "a"}, id="the wrong parent"),
        pytest.param({"follows": 1, "parent": None, "kind": "fit"}, id="a second warm-up"),
    ],
)
def test_schemes_must_form_one_chain(run, links):
    run.schemes.append(entry(3, "c", [9.0], [3, 2], **links))
    assert faults(run) == {"broken chain"}


def test_the_faults_and_counts_of_every_part_are_kept(run):
    short = Topics(run.input, run.output[1:], run.dead_letters, run.schemes)
    for parts in [short, run], [run, short]:
        verdict = judge_parts(parts, "exactly-once", parse_json)
        assert (verdict.records, verdict.dead_letters, len(verdict.chain)) == (14, 4, 2)
        assert verdict.faults == {"lost": ["partition 0 offset 0"]}


def avro_schema(id):
    """Schema 1 has x as a double, and schema 2 as an int."""
    x = {"name": "x", "type": ["null", {1: "double", 2: "int"}[id]]}
    at = {"name": "at", "type": {"type": "record", "name": "At", "fields": [x]}}
    fields = [{"name": "id", "type": "long"}, at, {"name": "note", "type": "string"}]
    return {"type": "record", "name": "Reading", "fields": fields}


def in_avro(record, schema_id):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, avro_schema(schema_id), record.json())
    return record._replace(value=bytes([0, 0, 0, 0, schema_id]) + body.getvalue())


GOOD = in_avro(message(1, 2, "a"), 2)


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        pytest.param(GOOD, set(), id="sound"),
        pytest.param(in_avro(message(1, 1, "a"), 2), {"wrong value"}, id="the wrong bin"),
        pytest.param(in_avro(message(1, 2, "a"), 1), {"wrong value"}, id="a code as a double"),
        pytest.param(in_avro(message(1, 2, "a", "m"), 2), {"wrong value"}, id="another field"),
        pytest.param(GOOD._replace(value=GOOD.value + b"0"), {"invented", "lost"}, id="too long"),
        pytest.param(message(1, 2, "a"), {"invented", "lost"}, id="JSON"),
    ],
)
def test_avro_is_judged_by_each_writers_schema(run, result, expected):
    source = in_avro(message(1, 1.0), 1)
    broken = source._replace(value=source.value[:-1], offset=2)
    topics = Topics([source, broken], [result], [dead_letter(broken)], run.schemes)
    assert set(judge(topics, parse=avro.parser_of(avro_schema)).faults) == expected
