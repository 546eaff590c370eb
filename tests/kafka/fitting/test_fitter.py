"""When the worker fits, on what, and how it copes with its schemes topic."""

import json

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from devtools import topics
from devtools.processes import wait_until
from devtools.topics import Record
from tests.kafka.pipe import Pipe, last_error, scheme_file, wait_for_switch


def delete_records(brokers, topic, before):
    with topics.admin(brokers) as admin:
        for done in admin.delete_records([TopicPartition(topic, 0, before)]).values():
            done.result()


def set_largest(brokers, topic, size):
    entry = ConfigEntry("max.message.bytes", size, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", topic, incremental_configs=[entry])
    with topics.admin(brokers) as admin:
        admin.incremental_alter_configs([resource])[resource].result()


def test_the_warm_up_takes_equal_shares_from_the_partitions_that_have_records(pipe):
    sizes = {1: 10, 2: 500, 3: 500}
    pipe.send([Record({"x": n + 0.5}, partition=p) for p in sizes for n in range(sizes[p])])
    pipe.drain("--warmup", 110)
    [scheme] = pipe.schemes()
    ranges = [tuple(part.values()) for part in scheme["source"]["ranges"]]
    assert ranges == [(1, 0, 10), (2, 0, 50), (3, 0, 50)]
    assert scheme["features"]["x"]["max"] == 49.5


def test_a_quiet_topic_waits_for_the_minimum_and_then_fits_on_what_it_has(pipe):
    pipe.feed(29)
    assert "29 usable records, and a first scheme needs 30" in last_error(pipe.drain(check=False))
    with pipe.start("--warmup-timeout", 0.5) as worker:
        worker.wait_for_log("waiting, as a first scheme needs at least 30")
        assert worker.get("/readyz") == (503, "warming up\n")
        assert worker.get("/healthz") == (200, "ok\n")
        pipe.feed(1)
        assert pipe.wait_for_schemes(1)[0]["records"] == 30
        pipe.wait_until_consumed()
        assert worker.get("/readyz") == (200, "ok\n")
    pipe.verify()


def test_a_refit_comes_by_time_when_the_count_is_far_off(pipe):
    pipe.feed(200)
    with pipe.start("--warmup", 200, "--refit-interval", 1):
        pipe.wait_for_schemes(1)
        pipe.feed(200, shift=9)
        assert "drift in x" in pipe.wait_for_schemes(2)[1]["reason"]


def test_a_short_burst_is_not_drift_and_a_steady_stream_makes_no_new_scheme(brokers):
    pipe = Pipe(brokers, partitions=1)
    pipe.feed(20_000)
    pipe.feed(200, shift=50)  # A fifth of a window of the very latest records
    with pipe.start("--refit-every", 19_200) as worker:
        wait_until(lambda: worker.metric("refits_total", outcome="unchanged"), "a check")
    assert len(pipe.schemes()) == 1


def test_a_refit_window_is_full_though_most_offsets_hold_nothing_usable(pipe):
    pipe.feed(200)
    pipe.drain("--warmup", 200)
    pipe.send([item for record in pipe.records(600, shift=9) for item in (record, None, b"?")])
    pipe.drain("--window", 300, "--refit-every", 1000)
    refitted = pipe.schemes()[-1]
    assert 270 <= refitted["records"] <= 600
    assert "Verified" in pipe.refit("--verify", refitted["id"]).stdout


def test_a_pinned_scheme_stays_while_its_drift_is_shown(pipe):
    pipe.feed(300)
    with pipe.start("--warmup", 300, "--refit-every", 300) as worker:
        pipe.wait_for_schemes(1)
        pipe.control("pin")
        wait_until(lambda: worker.metric("scheme_pinned"), "the pin")
        pipe.feed(600, shift=9)
        wait_until(lambda: worker.metric("feature_psi", feature="x") > 1, "the drift to show")
        assert worker.metric("refits_total", outcome="pinned") > 0
        assert len(pipe.schemes()) == 2
        pipe.control("unpin")
        assert "drift in x" in pipe.wait_for_schemes(4)[3]["reason"]


def test_options_that_differ_from_the_scheme_and_new_fields_are_reported(pipe):
    pipe.feed(100)
    pipe.drain()
    with pipe.start("--encode", "label", "--k", 3) as worker:
        worker.wait_for_log("--encode is 'label' here, 'code' there.")
        assert worker.metric("settings_mismatch") == 1
        pipe.feed(10, speed=2.5, order_id=7)
        worker.wait_for_log("does not name the numeric field 'speed', so it passes through")
        pipe.wait_until_consumed()
    pipe.verify()


def test_foreign_entries_are_ignored_and_an_emptied_topic_is_restored(pipe):
    name = f"{pipe.output}.schemes"
    pipe.feed(100)
    with pipe.start("--warmup", 100) as worker:
        [first] = pipe.wait_for_schemes(1)
        forged = {**first, "id": "0" * 12, "entry": {**first["entry"], "follows": 0}}
        topics.produce(pipe.brokers, name, [b"hello", None, {"format": 1}, forged])
        wait_until(lambda: worker.metric("foreign_entries_total") == 4, "the foreign entries")
        assert worker.metric("scheme_info", id=first["id"])

        delete_records(pipe.brokers, name, before=5)
        [restored] = pipe.wait_for_schemes(1)
        assert (restored["id"], restored["entry"]["kind"]) == (first["id"], "restore")
        pipe.feed(10)
        pipe.wait_until_consumed()
        assert worker.stop() == 0
    pipe.verify()

    delete_records(pipe.brokers, name, before=6)
    assert "would give the codes a new meaning" in last_error(pipe.drain(check=False))


def test_a_deleted_schemes_topic_is_made_again(pipe):
    name = f"{pipe.output}.schemes"
    pipe.feed(100)
    with pipe.start("--warmup", 100) as worker:
        [first] = pipe.wait_for_schemes(1)
        wait_for_switch(worker, first["id"])
        with topics.admin(pipe.brokers) as admin:
            admin.delete_topics([name])[name].result()
        worker.wait_for_log("is in force (restored)")
    assert [scheme["id"] for scheme in pipe.schemes()] == [first["id"]]


def test_a_failing_fitter_is_visible_and_the_scheme_in_force_keeps_serving(pipe):
    name = f"{pipe.output}.schemes"
    pipe.feed(300)
    with pipe.start("--warmup", 300, "--refit-every", 300) as worker:
        pipe.wait_for_schemes(1)
        set_largest(pipe.brokers, name, "100")
        pipe.feed(600, shift=9)
        worker.wait_for_log("The fitter failed and will try again")
        assert worker.metric("fitter_failing") == 1
        pipe.feed(50, shift=9)
        pipe.wait_until_consumed()

        set_largest(pipe.brokers, name, "1000000")
        wait_for_switch(worker, pipe.wait_for_schemes(2)[1]["id"])
        wait_until(lambda: not worker.metric("fitter_failing"), "the fitter to recover")
    pipe.verify()


def test_records_that_expired_unread_are_counted_and_logged(brokers, tmp_path):
    pipe = Pipe(brokers, partitions=1)
    pipe.feed(10)
    pipe.drain("--scheme", scheme_file(tmp_path))
    pipe.feed(90)
    delete_records(brokers, pipe.input, before=70)
    with pipe.start() as worker:
        worker.wait_for_log("60 records of")
        pipe.wait_until_consumed()
        assert worker.metric("records_expired_total") == 60
    assert [record.json()["id"] for record in pipe.read()] == [*range(10), *range(70, 100)]


def test_metrics_and_json_logs_tell_what_happened(pipe, tmp_path):
    name = 'a"; <script>\n\\'
    feature = {"cuts": [5], "codes": [1, 2], "min": 0, "max": 10}
    path = scheme_file(tmp_path, {"format": 1, "features": {name: feature}})
    pipe.send([*[{name: 1}] * 6, *[{name: 11}] * 2, {name: None}, {}, b"?", {name: "\x1b"}])
    with pipe.start("--scheme", path, "--log-format", "json") as worker:
        wait_until(lambda: worker.metric("records_in_total") == 12, "the records")
        assert worker.metric("records_out_total") == 10
        assert worker.metric("records_dead_total", reason="not-json") == 1
        assert worker.metric("records_dead_total", reason="not-a-number") == 1
        assert abs(worker.metric("feature_missing_ratio", feature=name) - 0.2) < 1e-9
        assert worker.metric("feature_out_of_range_ratio", feature=name) == 0.25
        assert worker.metric("batch_seconds_count") >= 1
        assert worker.metric("scheme_age_seconds") > 0
        wait_until(lambda: "stream_mil_lag_records 0.0" in worker.get("/metrics")[1], "no lag")
        assert worker.stop() == 0
    lines = [json.loads(line) for line in worker.stderr.splitlines()]
    assert lines[-1]["message"] == "Stopped after 12 records in, 10 out, 2 dead."
    assert {line["level"] for line in lines} == {"info", "warning"}
