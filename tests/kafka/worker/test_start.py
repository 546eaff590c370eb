"""What a worker checks and creates before it writes."""

import signal
from contextlib import closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from devtools import topics
from devtools.processes import free_port, run
from tests.kafka.pipe import Pipe, config_of, last_error, scheme_file


def test_an_unreachable_broker_is_named():
    address = f"127.0.0.1:{free_port()}"
    result = run("worker", "--brokers", address, "--input", "a", "--output", "b")
    assert f"Cannot reach Kafka at {address}" in last_error(result)


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        (["--input", "a", "--output", "a"], "would read its own output"),
        (["--input", "a.dlq", "--output", "a"], "would read its own output"),
        (["--input", "^a.*", "--output", "b"], "cannot name a topic"),
        (["--input", "a", "--output", "b", "--c", 0], "c cannot be 0"),
        (["--input", "a", "--output", "b", "--until-idle", "soon"], "is not a time"),
        (["--input", "a", "--output", "b", "--fields", "x", "--label", "x"], "cannot also be"),
        (["--input", "a", "--output", "b", "-X", "acks=1"], "acks=1 is refused"),
        (["--input", "a", "--output", "b", "-X", "batch.size=16KB"], "a whole number"),
        (["--input", "a", "--output", "b", "-X", "no.such=1"], 'property: "no.such"'),
    ],
)
def test_wrong_usage_is_refused_before_any_connection(options, sentence):
    result = run("worker", "--brokers", f"127.0.0.1:{free_port()}", *options)
    assert sentence in last_error(result, code=2)


def test_a_missing_input_is_named_and_not_created(brokers):
    name = topics.unique_name()
    result = run("worker", "--brokers", brokers, "--input", name, "--output", f"{name}-out")
    assert f"The topic '{name}' does not exist" in last_error(result)
    assert topics.partition_count(brokers, name) == 0


def test_a_label_that_no_record_has_is_named_before_anything_is_created(pipe):
    pipe.feed(50)
    error = last_error(run("worker", *pipe.where, "--label", "Label"))
    assert "'Label' that --label names; did you mean 'label'?" in error
    assert topics.partition_count(pipe.brokers, pipe.output) == 0


def test_a_wrong_label_stops_a_worker_that_started_on_an_empty_topic(pipe):
    with pipe.start("--label", "class") as worker:
        worker.wait_for_log("Warming up: 0 of 1,000")
        pipe.feed(50)
        assert worker.wait() == 1
        assert "'class' that --label names; they have id, x, y, label." in worker.stderr


def test_fields_that_no_record_has_make_no_scheme(pipe):
    pipe.feed(50)
    assert "'z' that --fields names" in last_error(pipe.drain("--fields", "z", check=False))
    assert pipe.schemes() == []


def test_new_topics_keep_what_the_input_keeps(brokers):
    kept = {"retention.ms": "9000000000", "cleanup.policy": "compact,delete"}
    kept |= {"compression.type": "zstd"}
    pipe = Pipe(brokers, partitions=3, config=kept)
    pipe.feed(50)
    pipe.drain()
    assert topics.partition_count(brokers, pipe.output) == 3
    assert kept.items() <= config_of(brokers, pipe.output).items()
    for suffix in (".schemes", ".dlq"):
        config = config_of(brokers, pipe.output + suffix)
        assert (config["retention.ms"], config["cleanup.policy"]) == ("-1", "delete")


def test_existing_topics_that_would_expire_too_much_are_reported(pipe):
    for name in (pipe.output, f"{pipe.output}.schemes"):
        topics.create_topic(pipe.brokers, name=name, config={"retention.ms": "3600000"})
    pipe.feed(50)
    log = pipe.drain().stderr
    assert f"'{pipe.output}' keeps less than the input" in log
    assert f"'{pipe.output}.schemes' deletes old records" in log
    assert pipe.verify().records == 50


def test_a_group_without_offsets_does_not_double_an_output_unasked(pipe):
    pipe.feed(50)
    pipe.drain()
    assert "--start earliest or --start latest" in last_error(
        pipe.drain("--group", f"{pipe.group}-2", check=False)
    )
    pipe.drain("--group", f"{pipe.group}-2", "--start", "latest")
    assert len(pipe.read()) == 50
    pipe.feed(5)
    pipe.drain("--group", f"{pipe.group}-2", "--start", "earliest")  # It has offsets by now.
    assert len(pipe.read()) == 55


def test_starting_from_the_latest_warms_up_on_new_records_only(pipe):
    pipe.feed(200, shift=-100)
    with pipe.start("--start", "latest", "--warmup", 100) as worker:
        worker.wait_for_log("Warming up: 0 of 100")
        new = pipe.feed(100)
        [scheme] = pipe.wait_for_schemes(1)
        pipe.wait_until_consumed()
    assert scheme["features"]["x"]["min"] == min(record.value["x"] for record in new)
    assert sorted(record.json()["id"] for record in pipe.read()) == list(range(200, 300))


def test_a_scheme_file_seeds_an_empty_schemes_topic_only(pipe, tmp_path):
    pipe.send([{"x": 15}])
    pipe.drain("--scheme", scheme_file(tmp_path))
    other = {"format": 1, "features": {"x": {"cuts": [99], "codes": [7, 8]}}}
    pipe.send([{"x": 15}])
    log = pipe.drain("--scheme", scheme_file(tmp_path, other)).stderr
    assert "--scheme only seeds an empty schemes topic" in log
    assert [record.json() for record in pipe.read()] == [{"x": 2}, {"x": 2}]


def test_ctrl_c_stops_a_warm_up_cleanly(pipe):
    with pipe.start() as worker:
        worker.wait_for_log("Warming up")
        worker.signal(signal.SIGINT)
        assert worker.wait() == 0
        assert "Traceback" not in worker.stderr


def test_a_second_worker_with_the_same_instance_name_fences_the_first(pipe, tmp_path):
    options = ("--scheme", scheme_file(tmp_path), "--instance", "twin")
    with pipe.start(*options) as first:
        pipe.feed(100)
        pipe.wait_until_consumed()
        with pipe.start(*options) as second:
            while first.running:
                assert second.running
                pipe.feed(100)
            assert first.returncode == 1
            assert "give each worker its own --instance" in first.stderr
            pipe.wait_until_consumed()
    pipe.verify()


def test_an_offset_past_the_end_of_the_input_does_not_double_it(brokers):
    pipe = Pipe(brokers, partitions=1)
    pipe.feed(200)
    pipe.drain()
    with closing(Consumer({"bootstrap.servers": brokers, "group.id": pipe.group})) as consumer:
        consumer.commit(offsets=[TopicPartition(pipe.input, 0, 205)], asynchronous=False)
    assert "went back from offset 205 to 0" in last_error(pipe.drain(check=False))
    assert len(pipe.read()) == 200


def test_a_deleted_output_stops_the_worker(pipe, tmp_path):
    with pipe.start("--scheme", scheme_file(tmp_path)) as worker:
        worker.wait_for_log("is in force")
        with topics.admin(pipe.brokers) as admin:
            admin.delete_topics([pipe.output])[pipe.output].result()
        assert worker.wait() == 1
        assert f"Error: The topic '{pipe.output}' does not exist" in worker.stderr


def test_a_first_scheme_that_its_topic_refuses_stops_the_worker(pipe):
    small = {"max.message.bytes": "100"}
    topics.create_topic(pipe.brokers, name=f"{pipe.output}.schemes", config=small)
    pipe.feed(50)
    assert "raise the topic's max.message.bytes" in last_error(pipe.drain(check=False))


def test_labels_that_start_after_the_warm_up_are_no_mistake(pipe):
    pipe.feed(300)
    pipe.feed(50, outcome="won")
    pipe.drain("--warmup", 100, "--label", "outcome")
    assert pipe.verify().records == 350


def test_a_mistyped_client_setting_is_not_shown():
    where = "--brokers", f"127.0.0.1:{free_port()}", "--input", "a", "--output", "b"
    result = run("worker", *where, "-X", "sasl.password", "hunter2")
    assert "KEY=VALUE" in last_error(result, code=2)
    assert "hunter2" not in result.stderr
