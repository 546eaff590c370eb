"""`stream-mil refit` on real Kafka."""

import json
import threading
import time
from datetime import UTC, datetime

import pytest
from confluent_kafka import TopicPartition

from devtools import topics
from devtools.processes import free_port, run
from tests.kafka.pipe import Pipe, last_error

HOUR = 3_600_000


def fitted(pipe, tmp_path, *options):
    pipe.refit("--dry-run", "-o", tmp_path / "s.json", *options)
    return json.loads((tmp_path / "s.json").read_text())


def holds_just(scheme, records):
    xs, feature = [record.value["x"] for record in records], scheme["features"]["x"]
    return (scheme["records"], feature["min"], feature["max"]) == (len(xs), min(xs), max(xs))


def test_times_durations_and_counts_choose_the_records(pipe, tmp_path):
    now = int(time.time()) * 1000
    old, middle, new = (
        pipe.feed(100, 10 * n, timestamp=now - (5 - 2 * n) * HOUR) for n in range(3)
    )
    two_hours_ago = datetime.fromtimestamp(now / 1000 - 7200, UTC).isoformat()

    assert holds_just(fitted(pipe, tmp_path), old + middle + new)
    assert holds_just(fitted(pipe, tmp_path, "--since", "4h", "--until", two_hours_ago), middle)
    assert holds_just(fitted(pipe, tmp_path, "--since", now - HOUR), new)
    assert holds_just(fitted(pipe, tmp_path, "--last", 200), middle + new)
    assert holds_just(fitted(pipe, tmp_path, "--last", 999, "--until", "4h"), old)
    assert "holds no records" in last_error(pipe.refit("--since", "10m", check=False))
    assert pipe.schemes() == []
    assert pipe.committed() == {}


def test_markers_aborted_records_and_an_open_transaction_are_no_records(pipe, tmp_path):
    producer = topics.producer(pipe.brokers, {"transactional.id": topics.unique_name()})
    producer.init_transactions(60)
    committed = []
    for turn in range(13):
        producer.begin_transaction()
        records = pipe.records(20, shift=100 * (turn % 2 or turn == 12))
        topics.send(producer, pipe.input, [*records, None, b"junk"])
        if turn % 2:
            producer.abort_transaction(60)
        elif turn < 12:
            producer.commit_transaction(60)
            committed += records
    assert holds_just(fitted(pipe, tmp_path), committed)
    assert holds_just(fitted(pipe, tmp_path, "--last", 60), committed[-60:])


def test_a_compacted_topic_is_replayed_as_it_stands(our_kafka, tmp_path):
    eager = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    pipe = Pipe(our_kafka.brokers, partitions=1, config=eager)
    pipe.feed(1000)
    pipe.refit()
    [whole] = pipe.schemes()
    for _ in range(200):  # Only a new record closes a segment for the cleaner.
        pipe.send([topics.Record(None, b"tick")])
        if len(topics.read_topic(our_kafka.brokers, pipe.input)) < 1000:
            break
        time.sleep(0.2)
    left = topics.read_topic(our_kafka.brokers, pipe.input)
    kept = [record._replace(value=record.json()) for record in left if record.value]
    assert len(kept) == 40
    assert holds_just(fitted(pipe, tmp_path, "--last", 35), kept[-35:])
    assert "cannot be verified" in last_error(pipe.refit("--verify", whole["id"], check=False))


def test_it_ends_on_a_topic_that_is_still_being_written(pipe, tmp_path):
    pipe.feed(100)
    done = threading.Event()

    def keep_writing():
        producer = topics.producer(pipe.brokers)
        while not done.wait(0.01):
            topics.send(producer, pipe.input, pipe.records(10))

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        scheme = fitted(pipe, tmp_path)
    finally:
        done.set()
        writer.join()
    assert scheme["records"] == sum(r["stop"] - r["start"] for r in scheme["source"]["ranges"])


def test_settings_come_from_the_scheme_in_force_and_fields_are_only_added(pipe):
    pipe.feed(300, speed=1.5)
    pipe.drain("--fields", "x,y", "--label", "label", "--method", "quantile", "--n-bins", 4)
    before = pipe.committed()

    assert "nothing was published" in pipe.refit().stderr
    shown = pipe.refit("--fields", "speed", "--drop-fields", "y", "--n-bins", 5).stdout
    first, second = pipe.schemes()
    assert list(second["features"]) == ["x", "speed"]
    assert (second["settings"]["method"], second["label"]) == ("quantile", "label")
    assert second["parent"] == first["id"]
    assert sorted(second["features"]["x"]["codes"]) == [1, 2, 3, 4, 5]
    assert first["id"] in shown
    assert second["id"] in shown
    assert pipe.committed() == before


def test_a_fit_that_would_harm_the_stream_is_not_published(pipe):
    pipe.feed(40)
    pipe.feed(100, colour="red")
    pipe.drain("--label", "label")
    for options, code, sentence in [
        (["--fields", "colour"], 1, "'colour' holds text in 100 records"),
        (["--fields", "prise"], 1, "no record has a number in 'prise'"),
        (["--fields", "label"], 2, "cannot also be one of the fields"),
        (["--last", 29], 1, "29 records are too few"),
    ]:
        assert sentence in last_error(pipe.refit(*options, check=False), code)
    assert len(pipe.schemes()) == 1


def test_files_can_take_the_place_of_the_topic(pipe, tmp_path):
    pipe.feed(100)
    pipe.drain()
    path = tmp_path / "log.csv"
    path.write_text("x,y\n" + "".join(f"{n},{n % 7}\n" for n in range(200)))
    pipe.refit(path)
    first, second = pipe.schemes()
    assert (second["parent"], second["features"]["x"]["max"]) == (first["id"], 199)
    assert "records no offsets" in last_error(pipe.refit("--verify", second["id"], check=False))


def test_verify_tells_the_same_id_from_another_and_from_expired_records(pipe):
    pipe.feed(300)
    pipe.drain("--warmup", 200, "--label", "label", "--method", "optimal")
    pipe.feed(900, shift=3)
    pipe.drain("--refit-every", 500, "--window", 400)
    pipe.refit()
    schemes = pipe.schemes()
    assert len(schemes) == 3
    for scheme in schemes:
        assert f"the same id, {scheme['id']}" in pipe.refit("--verify", scheme["id"][:6]).stdout

    edited = {**schemes[0], "id": None, "entry": {**schemes[0]["entry"], "follows": 2}}
    edited["features"]["x"]["codes"][0] = 99
    topics.produce(pipe.brokers, f"{pipe.output}.schemes", [edited])
    edited_id = json.loads(pipe.control("show", "--json").stdout)["id"]
    assert f"now give {schemes[0]['id']}" in last_error(
        pipe.refit("--verify", edited_id, check=False)
    )

    with topics.admin(pipe.brokers) as admin:
        for done in admin.delete_records([TopicPartition(pipe.input, 0, 5)]).values():
            done.result()
    assert "have expired" in last_error(pipe.refit("--verify", schemes[0]["id"], check=False))


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ([], "Give --input"),
        (["--input", "a", "--since", "yesterday"], "is not a time"),
        (["--input", "a", "--since", "1h", "--until", "2h"], "must be earlier"),
        (["--last", 5, __file__], "not from files"),
    ],
)
def test_wrong_usage(options, sentence):
    result = run("refit", "--brokers", f"127.0.0.1:{free_port()}", "--output", "b", *options)
    assert sentence in last_error(result, code=2)
