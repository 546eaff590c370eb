"""A worker that cannot go on says why, and neither looks idle nor loses a record."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from prometheus_client.parser import text_string_to_metric_families

from devtools import topics
from devtools.processes import free_port, http_get, wait_until
from devtools.topics import Record
from stream_mil import MILDiscretizer, Scheme, SchemeError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.metrics import serving_metrics
from stream_mil._kafka.worker.run import run_worker
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.codec import TryAgainLater
from stream_mil._messages.json.codec import JsonCodec
from tests.kafka.pipe import BY_TENS, DELIVERIES, Pipe, last_error, scheme_file

REGISTRY = b"\0\0\0\0\x07\x02\x06abc"


class FussyCodec(JsonCodec):
    """Cannot hold one-hot keys, warns of each scheme, and needs a registry for some records."""

    registry_is_up = False

    def rewriter(self, scheme, observer=None):
        if scheme.settings.encode == "onehot":
            raise SchemeError("This format cannot hold onehot.")
        return FussyRewriter(self, super().rewriter(scheme, observer))


class FussyRewriter:
    def __init__(self, codec, plain):
        self._codec, self._plain = codec, plain

    def rewrite(self, messages):
        if not self._codec.registry_is_up and any(b"new" in value for value in messages.values):
            raise TryAgainLater("The registry is down.")
        result = self._plain.rewrite(messages)
        result.warnings.append("The scheme bins something odd.")
        return result


@contextmanager
def running(pipe, codec, **options):
    """A worker in this process. Gives its state, and the port of its metrics."""
    state, port = WorkerState(), free_port()
    job = Job(input=pipe.input, output=pipe.output, codec=codec, refit_every=0, **options)
    with serving_metrics(state, codec, "127.0.0.1", port), ThreadPoolExecutor(1) as thread:
        done = thread.submit(run_worker, job, Cluster(pipe.brokers, group=pipe.group), state)
        try:
            yield state, port
        finally:
            state.lifecycle.stop.set()
            done.result()


def metric(port, name):
    families = text_string_to_metric_families(http_get(port, "/metrics")[1])
    return next(f.samples[0].value for f in families if f.name == f"stream_mil_{name}")


def test_an_open_transaction_on_the_input_is_lag_and_not_idleness(brokers, tmp_path):
    pipe = Pipe(brokers, partitions=1)
    pipe.feed(120)
    other = topics.producer(
        brokers, {"transactional.id": pipe.input, "transaction.timeout.ms": 300_000}
    )
    other.init_transactions()
    other.begin_transaction()
    topics.send(other, pipe.input, pipe.records(10))
    pipe.feed(490)
    with pipe.start("--scheme", scheme_file(tmp_path), "--until-idle", 0.5) as worker:
        worker.wait_for_log("open transaction holds back 500 records")
        assert "partition 0, offset 120" in worker.stderr
        wait_until(lambda: worker.metric("lag_records") == 500, "the lag")
        assert worker.metric("held_back_records") == 500
        other.commit_transaction()
        assert worker.wait() == 0
    assert len(pipe.read()) == 620


@pytest.mark.parametrize("partitions", [1, 4])
def test_the_records_before_a_change_of_format_are_written(brokers, tmp_path, partitions):
    pipe = Pipe(brokers, partitions)
    values = [*({"x": n} for n in range(300)), *[REGISTRY] * 100]
    records = [Record(value, partition=n % partitions) for n, value in enumerate(values)]
    pipe.send(records, {"linger.ms": 500})
    for _ in ("first run", "restart"):
        error = last_error(pipe.drain("--scheme", scheme_file(tmp_path), check=False))
        assert f"offset {300 // partitions}" in error
        assert all(word in error for word in ("partition", "--registry"))
        assert pipe.committed() == dict.fromkeys(range(partitions), 300 // partitions)
        assert (len(pipe.read()), pipe.read(".dlq")) == (300, [])


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_waiting_for_the_registry_shows_and_repeats_nothing(brokers, tmp_path, caplog, delivery):
    pipe, codec = Pipe(brokers, partitions=1), FussyCodec()
    pipe.send([*({"n": n} for n in range(9000)), {"n": 9000, "new": 1}])
    scheme = Scheme.load(scheme_file(tmp_path))
    with running(pipe, codec, first_scheme=scheme, delivery=delivery) as (state, port):
        wait_until(lambda: metric(port, "waiting_for_registry"), "the wait")
        time.sleep(2.5)  # For further tries
        assert http_get(port, "/readyz") == (503, "waiting for the registry\n")
        assert http_get(port, "/healthz")[0] == 200
        codec.registry_is_up = True
        wait_until(lambda: state.loop.now.counts.records_in == 9001, "the rest")
        assert not metric(port, "waiting_for_registry")
    assert [record.json()["n"] for record in pipe.read()] == list(range(9001))
    assert caplog.text.count("The registry is down. Waiting.") == 1
    assert "up for dead" not in caplog.text


def test_a_scheme_that_the_format_cannot_hold_never_serves(pipe, tmp_path, caplog):
    with pytest.raises(SchemeError, match="cannot hold onehot"):
        run_worker(
            Job(
                input=pipe.input, output=pipe.output, codec=FussyCodec(), given={"encode": "onehot"}
            ),
            Cluster(pipe.brokers, group=pipe.group),
            WorkerState(),
        )
    assert not topics.partition_count(pipe.brokers, pipe.output)

    scheme = Scheme.load(scheme_file(tmp_path))
    other = {"format": 1, "features": {"x": {"cuts": [99], "codes": [1, 2]}}}
    with running(pipe, FussyCodec(), first_scheme=scheme) as (state, port):
        wait_until(lambda: state.watcher.now.entry, "the first scheme")
        pipe.control("publish", scheme_file(tmp_path, BY_TENS | {"settings": {"encode": "onehot"}}))
        wait_until(lambda: metric(port, "scheme_refused"), "the refusal")
        pipe.send([Record({"x": 15}, b"k")])
        pipe.wait_until_consumed()
        pipe.control("publish", scheme_file(tmp_path, other))
        wait_until(lambda: not metric(port, "scheme_refused"), "the next scheme")
        pipe.send([Record({"x": 15}, b"k")])
        pipe.wait_until_consumed()
    assert [record.json() for record in pipe.read()] == [{"x": 2}, {"x": 1}]
    assert caplog.text.count(f"Keeping scheme {scheme.id}, as this worker cannot apply") == 1
    assert caplog.text.count("The scheme bins something odd.") == 1


def test_under_by_the_metrics_are_by_field_and_the_fitter_hears_of_new_groups(pipe):
    step = MILDiscretizer(by="sensor", warmup=50, fields=["x"])
    for n in range(100):
        step.learn_one({"sensor": "low", "x": n / 100})
        step.learn_one({"sensor": "high", "x": 1000 + n})
    sent = [("low", 0.25), ("high", 1010), ("high", 0.25), ("low", None), ("new", 5), ("new", 6)]
    pipe.send([Record({"sensor": sensor, "x": x}, partition=1) for sensor, x in sent])
    with running(pipe, JsonCodec(), first_scheme=step.freeze()) as (state, port):
        wait_until(lambda: state.loop.now.counts.records_in == 6, "the records")
        pipe.send([Record({"sensor": "low", "x": 0.25}, partition=1)])
        # What the watcher reads is the group's, so a fitter in another worker sees the same.
        wait_until(
            lambda: (now := state.watcher.now.progress) and now.positions[1] == 7, "progress"
        )
        pipe.wait_until_consumed()
        wait_until(lambda: state.watcher.now.progress.lacked_bins_at.get(1) == 6, "the note")
        assert metric(port, "records_without_bins") == 2
        assert metric(port, "feature_missing_ratio") == pytest.approx(1 / 5)
        assert metric(port, "feature_out_of_range_ratio") == pytest.approx(1 / 4)
