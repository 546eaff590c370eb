"""The worker and `refit` under `by`, against each group fitted alone."""

import random
import time
from bisect import bisect_right
from contextlib import closing
from dataclasses import replace

import pytest

from devtools.processes import wait_until
from devtools.topics import Record
from stream_mil import Feature, MILDiscretizer, Scheme, SchemeResolver
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.offsets import GroupProgress
from stream_mil._kafka.client.reader import Reader
from stream_mil._kafka.fitting.extraction import Extractor
from stream_mil._kafka.fitting.new_groups import NewGroups
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._kafka.history.changes import publish_scheme, roll_back
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._messages.json.codec import JsonCodec
from stream_mil._settings import Settings
from tests.kafka.fitting.stored import assert_all_verify, history
from tests.kafka.pipe import Pipe, last_error

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

MEANS = {"temp": 20, "pressure": 101_325, "volt": 3, "rare": 500, "late": -40, None: 7}


def readings(counts, seed, shifts=None, partition=-1):
    rng = random.Random(seed)
    sensors = [sensor for sensor, count in counts.items() for _ in range(count)]
    rng.shuffle(sensors)
    made = []
    for sensor in sensors:
        value = "dark"
        if sensor != "setting":
            value = round(rng.gauss(MEANS[sensor] + (shifts or {}).get(sensor, 0)), 3)
        tag = {"sensor": sensor} if sensor else {}
        made.append(Record({**tag, "value": value}, partition=partition))
    return made


def alone(records, sensor, count):
    step = MILDiscretizer(warmup=count)
    for record in [one for one in records if one.value.get("sensor") == sensor][:count]:
        step.learn_one({"value": record.value["value"]})
    return step.freeze().features["value"]


def refitted(scheme):
    return {group for (_, group), bins in scheme.features.items() if bins.refitted}


def test_each_group_warms_up_drifts_and_verifies_by_itself(brokers):
    pipe = Pipe(brokers, partitions=1)
    counts = {"temp": 900, "pressure": 400, "rare": 60, None: 35, "volt": 29, "setting": 50}
    sent = pipe.send(readings(counts, seed=0))
    options = "--by", "sensor", "--warmup", 200, "--refit-every", 1000, "--suffix", "_bin"
    pipe.drain(*options)
    [first] = [entry.scheme for entry in history(pipe).entries]
    assert refitted(first) == {"temp", "pressure", "rare", None}
    assert first.unbinned == {("value", "setting")}
    for sensor in refitted(first):
        assert first.features["value", sensor].cuts == alone(sent, sensor, 200).cuts
    assert pipe.read(".dlq") == []
    with SchemeResolver(brokers, pipe.output) as resolver:
        for message in pipe.read():
            output, id = message.json(), message.header("mil-scheme")
            sensor, value = output.get("sensor"), output["value"]
            if sensor in refitted(first):
                bins = first.features["value", sensor]
                assert output["value_bin"] == bins.codes[bisect_right(bins.cuts, value)]
                low, high = resolver.interval(id, "value", output["value_bin"], group=sensor)
                assert low <= value < high
            elif sensor == "volt":
                assert output["value_bin"] == 0
                assert resolver.interval(id, "value", 0, group=sensor) is None

    # The rare group's window reaches far behind the last 1,000 records. One more volt makes 30.
    counts = {"temp": 4000, "pressure": 1000, "rare": 210, "volt": 1}
    pipe.send(readings(counts, seed=1, shifts={"rare": 9}))
    pipe.drain(*options)
    later = [entry.scheme for entry in history(pipe).entries[1:]]
    assert sorted(group for scheme in later for group in refitted(scheme)) == ["rare", "volt"]
    bins = later[-1].features
    assert (sum(bins["value", "rare"].counts), sum(bins["value", "volt"].counts)) == (200, 30)
    assert bins["value", "rare"].min > 504
    assert bins["value", "temp"].codes == first.features["value", "temp"].codes

    pipe.send(readings({"temp": 300, "pressure": 3}, seed=2, shifts={"temp": 2}))
    pipe.refit("--last", 303)
    assert refitted(history(pipe).current.scheme) == {"temp"}
    pipe.refit("--last", 303, "--by", "")
    assert list(history(pipe).current.scheme.features) == ["value"]
    assert_all_verify(pipe)


def test_a_new_group_gets_bins_soon_whichever_worker_meets_it_and_ids_raise_an_alert(brokers):
    pipe = Pipe(brokers, partitions=2)
    pipe.send(readings({"temp": 300}, seed=0))
    options = "--by", "sensor", "--warmup", 100

    def reasons():  # Not from the topic's messages, as both workers may race to the first scheme.
        return [entry.scheme.reason for entry in history(pipe).entries]

    with pipe.start(*options) as one, pipe.start(*options) as other:
        pipe.wait_until_consumed()
        for partition in (0, 1):
            pipe.send(readings({"late": 14}, seed=partition, partition=partition))
        pipe.wait_until_consumed()
        assert reasons() == ["warm-up"]
        pipe.send(readings({"late": 2}, seed=3, partition=1))
        wait_until(lambda: "first values in late" in reasons(), "bins for the new group")

        pipe.send([Record({"sensor": f"user-{n}", "value": n}) for n in range(2100)])
        pipe.send(readings({"volt": 40}, seed=4))
        wait_until(lambda: "first values in volt" in reasons(), "bins in spite of the ids")
        wait_until(lambda: "Further groups" in one.stderr + other.stderr, "the warning")
        wait_until(lambda: max(w.metric("groups_past_limit") for w in (one, other)) > 100)
    assert reasons() == ["warm-up", "first values in late", "first values in volt"]
    assert pipe.read(".dlq") == []
    assert_all_verify(pipe)


def test_drift_in_a_backlog_is_found_and_a_file_and_a_rollback_keep_codes_per_group(pipe):
    counts = {"temp": 400, "volt": 400}
    # In one partition, or the warm-up might take its share of the shifted records.
    pipe.send(readings(counts, 0, partition=0) + readings(counts, 1, {"volt": 1.5}, partition=0))
    pipe.drain("--by", "sensor", "--warmup", 200, "--refit-every", 400)
    first, *_, last = (entry.scheme for entry in history(pipe).entries)
    assert refitted(last) == {"volt"}
    assert_all_verify(pipe)

    cuts = last.features["value", "temp"].cuts
    bins = {("value", "temp"): Feature(cuts, tuple(range(101, 102 + len(cuts))))}
    bins["value", "volt"] = Feature((-50.0, -49.0), (1, 2, 3), -51.0, 0.0)
    with SchemesTopic(Cluster(pipe.brokers), pipe.output) as topic:
        topic.catch_up()
        roll_back(topic, first.id, dry_run=False)
        given = replace(first, features=bins)
        published = publish_scheme(topic, given, keep_codes=False, pin=False, dry_run=False)
    temp, volt = published.written.scheme.features.values()
    assert temp.codes == first.features["value", "temp"].codes
    # One bin takes over the lowest code. The others get codes that the undone refit did not use.
    unused = last.features["value", "volt"].next_code
    assert sorted(volt.codes) == [1, unused, unused + 1]


def test_a_new_group_whose_fit_failed_is_due_again_without_further_records(pipe):
    pipe.send(readings({"late": 20}, seed=0, partition=0))
    settings, cluster = Settings(by="sensor"), Cluster(pipe.brokers)
    scheme = Scheme(features={("value", "temp"): Feature((0.0,), (1, 2))}, settings=settings)
    with closing(Reader(cluster, pipe.input)) as reader:
        codec = WaitingCodec(JsonCodec(), cluster)
        new = NewGroups(Extractor(reader, codec, ("value",), None, settings), {0: 0})
        assert new.count(scheme, {0: 0}, {0: 20}) == []
        pipe.send(readings({"late": 10}, seed=1, partition=0))
        assert new.count(scheme, {0: 0}, {0: 30}) == ["late"]
    progress = GroupProgress({0: 30}, {0: 30}, time.monotonic(), 0, lacked_bins_at={0: 30})
    assert new.is_due(progress)
    new.forget({"late"})
    assert not new.is_due(progress)


def test_an_id_as_by_is_refused_at_a_first_fit(pipe):
    pipe.send([Record({"user": n, "value": n / 7}) for n in range(2500)])
    with pipe.start("--by", "user") as worker:
        worker.wait_for_log("Error: 'user' has more than 2,000 values")
    assert "more than 2,000 values" in last_error(pipe.refit("--by", "user", check=False))
    assert pipe.schemes() == []
