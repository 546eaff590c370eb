"""Warm-ups that go badly, the settings that they store, and refits that extend."""

import logging
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest

from devtools.processes import wait_until
from devtools.topics import Record
from stream_mil import BinningWarning, Feature, Scheme, SchemeResolver, fit
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.offsets import GroupProgress, end_offsets
from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.fitting import bounded_sample
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.preview import oldest_and_newest
from stream_mil._kafka.fitting.replay import fit_again
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._kafka.fitting.warmup import Warmup
from stream_mil._kafka.worker.run import run_worker
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.codec import TryAgainLater
from stream_mil._messages.format_guard import WrongFormat
from stream_mil._messages.json.codec import JsonCodec
from stream_mil._settings import Settings
from tests.kafka.fitting.stored import assert_all_verify, history
from tests.kafka.history.history import saved
from tests.kafka.pipe import Pipe

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

PREFIXED = b"\x00\x00\x00\x00\x07\x02\x04"


def job_for(pipe, **options):
    return Job(**{"input": pipe.input, "output": pipe.output, "codec": JsonCodec(), **options})


def drain(pipe, **options):
    state = WorkerState()
    job = job_for(pipe, until_idle=0.2, **options)
    run_worker(job, Cluster(pipe.brokers, group=pipe.group), state)
    return state


@contextmanager
def warming_up(pipe, **options):
    """Gives a function that lets a warm-up read what has been sent."""
    job, cluster = job_for(pipe, **options), Cluster(pipe.brokers)
    reader = Reader(cluster, pipe.input)
    warmup = Warmup(job, reader, WaitingCodec(job.codec, cluster), {})
    yield lambda: warmup.advance(GroupProgress({}, end_offsets(cluster, pipe.input), 0, 0))
    reader.close()


def labelled(count, rule, seed):
    rng = random.Random(seed)
    values = [round(rng.gauss(0), 4) for _ in range(count)]
    return [Record({"x": x} if rule is None else {"x": x, "class": rule(x)}) for x in values]


@pytest.mark.parametrize("method", ["optimal", "auto"])
def test_it_waits_for_labels_and_says_so_once(brokers, caplog, method):
    pipe = Pipe(brokers, partitions=1)
    with warming_up(pipe, label="class", given={"method": method, "warmup": 100}) as advance:
        for records in (labelled(149, None, 0), [], labelled(99, lambda x: x > 0, 1)):
            pipe.send(records)
            assert advance() is None
        pipe.send(labelled(5, lambda x: x > 0, 2))
        scheme = advance()
    assert sum("waits for records" in line for line in caplog.messages) == 1
    assert scheme.source["ranges"] == [{"partition": 0, "start": 149, "stop": 249}]
    assert scheme.settings.method == "optimal"
    assert min(map(abs, scheme.features["x"].cuts)) < 0.1


def test_weights_wait_for_a_second_class(brokers):
    pipe = Pipe(brokers, partitions=1)
    pipe.send(labelled(100, lambda _: False, 0) + labelled(100, lambda x: x > 0, 1))
    drain(pipe, label="class", given={"method": "quantile", "encode": "woe", "warmup": 100})
    assert len(pipe.read()) == 200
    assert_all_verify(pipe)


@pytest.mark.parametrize("partitions", [1, 4])
def test_it_fits_on_the_records_before_another_format_or_else_names_that(brokers, partitions):
    pipe = Pipe(brokers, partitions)
    with warming_up(pipe) as advance:
        pipe.feed(300)
        pipe.send([Record(PREFIXED, partition=n % partitions) for n in range(100)])
        assert advance().records == 300
    pipe = Pipe(brokers, partitions)
    with warming_up(pipe) as advance:
        pipe.send([Record({"x": n}, partition=0) for n in range(3)])
        pipe.send([Record(PREFIXED, partition=0)] * 100)
        with pytest.raises(WrongFormat, match=r"partition 0, offset 3 .*--registry"):
            advance()


def test_a_crowded_bin_suggests_by_and_a_record_of_many_keys_does_no_harm(pipe):
    kinds = {"temp": 20, "pressure": 101_325, "volt": 3, "hum": 50}
    rng = random.Random(0)
    pipe.send([{f"k{n}": n for n in range(10_001)}])
    pipe.send([{"sensor": k, "value": rng.gauss(kinds[k])} for k in [*kinds] * 50])
    with warming_up(pipe, given={"warmup": 200}) as advance, pytest.warns(BinningWarning) as said:
        scheme = advance()
    assert (list(scheme.features), scheme.records) == (["value"], 200)
    assert any("sensor" in str(one.message) for one in said)


def test_a_sample_thins_out_evenly_past_its_bytes(brokers, monkeypatch):
    monkeypatch.setattr(bounded_sample, "_MOST_BYTES", 50_000)
    pipe, cluster = Pipe(brokers, partitions=1), Cluster(brokers)
    pipe.feed(1000)
    reader = Reader(cluster, pipe.input)
    sample = oldest_and_newest(reader, WaitingCodec(JsonCodec(), cluster), [Range(0, 0, 1000)])
    reader.close()
    ids = [record.values[record.names.index("id")] for record in sample.records]
    assert 50 < len(ids) < 200
    assert max(b - a for a, b in zip([0, *ids], [*ids, 1000], strict=True)) < 40


def test_before_and_after_share_bins_and_either_resolves(pipe):
    rows = [{"weight": 50 + n % 41} for n in range(200)]
    pipe.send([{"before": row, "after": row, "source": {"lsn": 7}, "op": "u"} for row in rows])
    drain(pipe, given={"warmup": 100, "method": "quantile"})
    pipe.refit("--n-bins", 4)
    for entry in history(pipe).entries:
        assert entry.scheme.settings.per_field == {"after.weight": {"also": ("before.weight",)}}
    with SchemeResolver(pipe.brokers, pipe.output) as resolver:
        for message in pipe.read():
            id, event = message.header("mil-scheme"), message.json()
            before, after = (
                resolver.interval(id, f"{side}.weight", event[side]["weight"])
                for side in ("before", "after")
            )
            assert before == after is not None
    assert_all_verify(pipe)


def test_separate_bins_of_before_and_after_are_merged_only_when_asked(pipe, tmp_path):
    rows = [{"w": 50 + n % 41} for n in range(100)]
    pipe.send([{"before": row, "after": row, "source": {}, "op": "u"} for row in rows])
    bins = dict.fromkeys(("after.w", "before.w"), Feature((60.0,), (1, 2)))
    pipe.control("publish", saved(Scheme(features=bins, settings=Settings()), tmp_path / "s.json"))
    pipe.refit()
    pipe.refit("--fields", "before.w")
    _, kept, merged = (entry.scheme for entry in history(pipe).entries)
    assert (list(kept.features), kept.settings.per_field) == (["after.w", "before.w"], None)
    assert (list(merged.features), merged.settings.own("after.w")) == (
        ["after.w"],
        {"also": ("before.w",)},
    )


def test_a_published_fit_keeps_its_fixed_cuts_and_weights_through_refits(pipe, tmp_path):
    frame = pd.DataFrame([record.value for record in pipe.records(500)])
    own = {"y": {"cuts": [0.25, 0.5]}}
    fitted = fit(frame[["x", "y"]], frame["label"], method="auto", encode="woe", per_field=own)
    pipe.control("publish", saved(fitted, tmp_path / "fit.json"))
    sent = pipe.feed(400, shift=2)
    given = {"method": "auto", "encode": "woe", "per_field": own}
    state = drain(pipe, label="label", refit_every=400, given=given)
    assert state.watcher.now.overruled_options == 0
    outputs = sorted((message.json() for message in pipe.read()), key=lambda one: one["id"])
    assert outputs == [fitted.transform_one(record.value) for record in sent]
    stored = history(pipe)
    assert set(stored.current.scheme.features["x"].cuts) > set(fitted.features["x"].cuts)
    assert stored.current.scheme.features["y"].cuts == (0.25, 0.5)
    again = fit_again(Cluster(pipe.brokers), JsonCodec(), stored, stored.current.id, lambda *_: 0)
    assert again[1].id == stored.current.id


def test_options_are_compared_as_the_plain_settings_that_they_stand_for():
    def differences(scheme_settings, **given):
        scheme = Scheme(features={"x": Feature()}, settings=Settings(**scheme_settings))
        job = Job(input="in", output="out", codec=JsonCodec(), given=given)
        return [sentence.split()[0] for sentence in job.differences(scheme)]

    shared = {"per_field": {"x": {"n_bins": 4, "also": ("old",)}}}
    assert not differences(shared, per_field={"x": {"n_bins": 4}})
    assert differences(shared, per_field={"x": {"n_bins": 5}}) == ["--per-field"]
    assert not differences({"method": "quantile", "refit_mode": "extend"}, method="auto")
    assert differences({"method": "optimal"}, method="auto") == ["--min-bins", "--refit-mode"]
    assert not differences({}, refit_mode="replace", target="classes")
    assert differences({}, by="tag") == ["--by"]


class SlowRegistry(JsonCodec):
    is_down = True

    def sample(self, messages):
        if self.is_down:
            raise TryAgainLater("The registry is down.")
        return super().sample(messages)


def test_the_label_check_waits_visibly_for_a_codec(pipe, caplog):
    pipe.feed(100)
    codec = SlowRegistry()
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(drain, pipe, codec=codec, label="label")
        try:
            wait_until(lambda: "The registry is down. Waiting." in caplog.messages, "the wait")
        finally:
            codec.is_down = False
        assert done.result().loop.now.counts.records_out == 100


def test_auto_follows_labels_and_values_across_restarts(brokers, caplog):
    pipe = Pipe(brokers, partitions=1)
    options = {"label": "class", "given": {"method": "auto"}, "refit_every": 1000}

    def after(count, rule, seed):
        pipe.send(labelled(count, rule, seed))
        return drain(pipe, **options).fitter.now.drifts, history(pipe).entries

    _, [first] = after(1000, lambda _: False, 0)
    assert (first.scheme.settings.method, first.scheme.settings.refit_mode) == ("optimal", "extend")
    drifts, [_, second] = after(1000, lambda x: x > 0.4, 1)
    assert drifts == {"values": 0, "labels": 1}
    assert set(second.scheme.features["x"].cuts) > set(first.scheme.features["x"].cuts)
    assert min(abs(cut - 0.4) for cut in second.scheme.features["x"].cuts) < 0.05

    def weaker(x):
        return x > 0.4 and round(x * 10_000) % 3 > 0

    # The boundary stays where it was, so only the baseline is new.
    _, [*_, third] = after(1000, weaker, 2)
    assert (third.offset, third.id) == (2, second.id)
    assert third.scheme.reason == "drift in x (labels); the cuts stay"
    drifts, entries = after(1000, weaker, 3)
    assert (len(entries), drifts) == (3, {"values": 0, "labels": 0})
    # The classes swap sides, so the cuts stay and every code is new.
    _, [*_, last] = after(1000, lambda x: x <= 0.4, 4)
    old, new = (entry.scheme.features["x"] for entry in (second, last))
    assert (new.cuts, set(new.codes) & set(old.codes)) == (old.cuts, set())
    assert not [r for r in caplog.records if r.levelno >= logging.WARNING and "overrules" in r.msg]
    assert_all_verify(pipe)
