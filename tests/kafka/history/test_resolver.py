import contextlib
import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import Consumer, TopicPartition

from devtools.processes import run
from devtools.topics import Record, create_topic, produce, read_topic, unique_name
from stream_mil import Feature, Scheme, SchemeError, SchemeResolver
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._settings import Settings
from tests.kafka.history.history import History, saved
from tests.report.written import written

BINS = {
    "x": {"cuts": [10, 20], "codes": [7, 1, 2], "min": 0, "max": 40},
    "y": {"cuts": [], "codes": []},
}
ENCODINGS = ("code", "index", "midpoint", "label", "onehot")
SCHEMES = {encode: written(BINS, encode=encode) for encode in ENCODINGS}
ID = SCHEMES["code"].id


@pytest.fixture(scope="module")
def history(brokers):
    return History(brokers).add(*SCHEMES.values())


@pytest.fixture(scope="module")
def resolver(history):
    with SchemeResolver(history.brokers, history.output) as resolver:
        yield resolver


@pytest.mark.parametrize(
    ("encode", "values"),
    [
        ("code", [7, 1, 2, 0, None]),
        ("index", [1, 2, 3, 0, None]),
        ("midpoint", [5, 15.0, 30, None, None]),
        ("label", ["(-inf, 10)", "[10, 20)", "[20, inf)", "no bin", None]),
        ("onehot", [7, 1, 2, 0, None]),
    ],
)
def test_a_value_gives_its_interval_under_every_encoding(resolver, encode, values):
    found = [resolver.interval(SCHEMES[encode].id, "x", value) for value in values]
    assert found == [(-math.inf, 10), (10, 20), (20, math.inf), None, None]


def test_a_field_with_no_bins_yet_has_no_interval(resolver):
    assert resolver.interval(ID, "y", 0) is None
    assert resolver.interval(SCHEMES["midpoint"].id, "y", 12.5) is None


@pytest.mark.parametrize(
    "message",
    [
        ID.encode(),
        {"mil-scheme": ID},
        [("mil-scheme", b"of an earlier worker"), ("trace", None), ("mil-scheme", ID.encode())],
        Record(b"{}", headers=(("mil-scheme", ID.encode()),)),
    ],
    ids=["id", "mapping", "repeated header", "record"],
)
def test_the_header_is_found_in_every_form(resolver, message):
    assert resolver.scheme(message).id == ID


@pytest.mark.parametrize(
    ("message", "field", "code", "words"),
    [
        (Record(b"{}"), "x", 1, "no mil-scheme header"),
        (7, "x", 1, "no mil-scheme header"),
        (b"\xff", "x", 1, "Cannot find the scheme"),
        (ID[:6], "x", 1, "Cannot find the scheme"),
        (ID, "z", 1, "does not bin 'z'"),
        (ID, "x", 3, "No bin of 'x' gives 3"),
        (ID, "x", [1], "No bin of 'x' gives"),
    ],
)
def test_what_cannot_be_resolved_is_named(resolver, message, field, code, words):
    with pytest.raises(SchemeError, match=words):
        resolver.interval(message, field, code)


def test_a_consumer_shares_its_settings_and_keeps_its_offsets(history):
    topic = create_topic(history.brokers, name=history.output)
    produce(history.brokers, topic, [Record({"x": 1}, headers=(("mil-scheme", ID.encode()),))])
    settings = {
        "bootstrap.servers": history.brokers,
        "group.id": f"app-{topic}",
        "auto.offset.reset": "latest",
        "enable.auto.commit": True,
        "on_commit": lambda *_: None,
    }
    with contextlib.closing(Consumer(settings)) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        message = consumer.poll(60)
        with SchemeResolver(history.brokers, topic, client_settings=settings) as resolver:
            assert resolver.interval(message, "x", json.loads(message.value())["x"]) == (10, 20)
        [position] = consumer.committed([TopicPartition(history.topic, 0)], 60)
    assert position.offset < 0


def test_a_workers_outputs_resolve_to_intervals_that_hold_their_inputs(brokers, tmp_path):
    history, values = History(brokers), [-5, 10, 19.5, 20, 1e300]
    history.schemes("publish", saved(SCHEMES["code"], tmp_path / "scheme.json"))
    topic = create_topic(brokers)
    produce(brokers, topic, [{"x": value} for value in values])
    run("worker", "--input", topic, *history.where, "--until-idle", 1, check=True)
    with SchemeResolver(brokers, history.output) as resolver:
        outputs = read_topic(brokers, history.output)
        found = [resolver.interval(output, "x", output.json()["x"]) for output in outputs]
    assert found == [(-math.inf, 10), (10, 20), (10, 20), (20, math.inf), (20, math.inf)]


def test_threads_find_schemes_that_came_later_and_known_ones_outlive_close(brokers):
    history = History(brokers)
    later = [written({"x": [cut]}) for cut in range(8)]
    with SchemeResolver(brokers, history.output) as resolver:
        with pytest.raises(SchemeError, match=history.topic):
            resolver.scheme(later[0].id)
        history.add(*later)
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(lambda scheme: resolver.interval(scheme.id, "x", 2), later))
    assert found == [(cut, math.inf) for cut in range(8)]
    assert resolver.scheme(later[3].id) == later[3]
    with pytest.raises(SchemeError, match="closed"):
        resolver.scheme(ID)


def test_kafka_is_loaded_only_for_the_resolver_and_river_not_at_all():
    program = (
        "import sys, stream_mil; stream_mil.Scheme; print('confluent_kafka' in sys.modules);"
        "stream_mil.SchemeResolver; print('confluent_kafka' in sys.modules, 'river' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["False", "True", "False"]


def test_each_stage_of_a_chain_resolves_by_its_own_header(history, resolver):
    later = written({"z": {"cuts": [1], "codes": [1, 2]}})
    stage = History(history.brokers).add(later)
    headers = [("mil-scheme", ID.encode()), ("other", b""), ("mil-scheme", later.id.encode())]
    with SchemeResolver(stage.brokers, stage.output) as last:
        assert (resolver.scheme(headers).id, last.scheme(headers).id) == (ID, later.id)
    assert resolver.interval(headers, "x", 1) == (10, 20)


def test_a_scheme_with_groups_needs_the_group_and_a_shared_weight_names_no_bin(brokers):
    bins = {("v", "7"): Feature((1.0,), (1, 2)), ("v", None): Feature((5.0,), (1, 2))}
    grouped = Scheme(features=bins, settings=Settings(by="tag"))
    counts = {"a": (10, 30, 10), "b": (30, 10, 30)}
    feature = Feature((1.0, 2.0), (1, 2, 3), counts=(40, 40, 40), class_counts=counts)
    weighted = Scheme(features={"v": feature}, settings=Settings(encode="woe"))
    output = unique_name("binned")
    with SchemesTopic(Cluster(brokers), output) as topic:
        topic.append("publish", weighted, topic.append("publish", grouped, None))
    with SchemeResolver(brokers, output) as resolver:
        found = [resolver.interval(grouped.id, "v", 2, group=g) for g in (7.0, "7", None, "new")]
        assert found == [(1, math.inf), (1, math.inf), (5, math.inf), None]
        with pytest.raises(SchemeError, match="pass the record's value as group="):
            resolver.interval(grouped.id, "v", 2)
        low, middle = (weighted.transform_one({"v": x})["v"] for x in (0, 1.5))
        assert resolver.interval(weighted.id, "v", middle) == (1, 2)
        with pytest.raises(SchemeError, match="Several bins"):
            resolver.interval(weighted.id, "v", low)
