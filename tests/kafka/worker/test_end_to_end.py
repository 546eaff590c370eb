"""The whole path on real Kafka, judged by the verifier."""

import json

import pytest

from devtools import topics
from devtools.processes import run, wait_until
from stream_mil import MILDiscretizer
from tests.kafka.pipe import DELIVERIES, Pipe, wait_for_switch

OPTIONS = ("--label", "label", "--refit-every", 2000)


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_two_workers_across_a_warm_up_a_refit_and_a_restart(pipe, delivery):
    options = (*OPTIONS, "--delivery", delivery)
    with pipe.start(*options) as one, pipe.start(*options) as two:
        pipe.feed(600)
        wait_until(lambda: 0.6 in {w.metric("warmup_progress_ratio") for w in (one, two)})
        assert pipe.read() == []
        pipe.feed(900)
        pipe.wait_until_consumed()

        pipe.feed(4000, shift=5)
        refitted = pipe.wait_for_schemes(2)[-1]["id"]
        for worker in (one, two):
            wait_for_switch(worker, refitted)
        pipe.feed(200, shift=5)
        wait_until(lambda: all(w.metric("records_out_total") for w in (one, two)), "both to work")
        assert (one.stop(), two.stop()) == (0, 0)

    pipe.feed(300, shift=5)
    assert "Warming up" not in pipe.drain(*options).stderr

    verdict = pipe.verify()  # A clean stop repeats nothing, under either delivery.
    assert verdict.records == 6000
    assert [scheme["entry"]["kind"] for scheme in verdict.chain[:2]] == ["fit", "refit"]
    assert len(verdict.schemes_used) >= 2
    first, second = (scheme["features"] for scheme in verdict.chain[:2])
    assert second["y"]["cuts"] == first["y"]["cuts"]
    assert second["x"]["cuts"] != first["x"]["cuts"]


def test_a_worker_follows_a_replay_and_then_a_rollback(pipe):
    pipe.feed(1000)
    with pipe.start("--label", "label", "--refit-every", 0) as worker:
        [first] = pipe.wait_for_schemes(1)
        pipe.feed(1500, shift=5)
        pipe.wait_until_consumed()

        pipe.refit("--last", 1500)
        replayed = pipe.schemes()[-1]
        assert replayed["features"]["x"]["min"] > 1
        wait_for_switch(worker, replayed["id"])
        pipe.feed(200, shift=5)
        pipe.wait_until_consumed()

        pipe.control("rollback", first["id"])
        wait_for_switch(worker, first["id"])
        pipe.feed(100, shift=5)
        pipe.wait_until_consumed()
        assert worker.stop() == 0

    assert pipe.verify().schemes_used == {first["id"]: 2600, replayed["id"]: 200}


def test_the_same_records_give_the_same_id_by_every_route(brokers, tmp_path):
    pipe = Pipe(brokers, partitions=3)
    records = [record.value for record in pipe.feed(1000)]
    step = MILDiscretizer(fields=["x", "y"])
    for record in records:
        step.learn_one(record, record["label"])
    log = tmp_path / "log.jsonl"
    log.write_text("".join(f"{json.dumps(record)}\n" for record in records))

    run("fit", log, "--label", "label", "-o", tmp_path / "fit.json", check=True)
    pipe.refit("--label", "label", "--dry-run", "-o", tmp_path / "refit.json")
    pipe.drain("--label", "label")

    saved = [json.loads((tmp_path / name).read_text()) for name in ("fit.json", "refit.json")]
    assert [scheme["id"] for scheme in (*saved, *pipe.schemes())] == [step.scheme.id] * 3


def test_keys_go_to_the_partitions_that_java_clients_choose(pipe):
    pipe.feed(1000)
    pipe.drain()
    theirs = {r.key: r.partition for r in topics.read_topic(pipe.brokers, pipe.input)}
    assert {record.key: record.partition for record in pipe.read()} == theirs


def test_the_demo_warms_up_refits_and_checks_itself():
    result = run("demo", check=True)
    shown = result.stdout
    assert "Warning" not in result.stderr
    assert "injects a drift" in shown
    assert "after drift in intensity" in shown
    assert "All 3,250 records came out once, and right" in shown
