"""What a release stored opens whole, and gives what it gave then."""

import json
import pickle
from pathlib import Path

import pytest

from devtools import topics
from devtools.processes import run
from devtools.topics import Record
from stream_mil import MILDiscretizer, Scheme, SchemeResolver
from tests.released import topic
from tests.released.records import PROBES, going_on, learn, scheme_settings

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

SAMPLES = Path(__file__).with_name("328a4c2")
OUTPUTS = json.loads((SAMPLES / "scheme-outputs.json").read_text())
FUTURES = json.loads((SAMPLES / "pickle-futures.json").read_text())
SETTINGS = dict(scheme_settings())


def unpickled(name):
    return pickle.loads((SAMPLES / "pickles" / f"{name}.pickle").read_bytes())


def assert_holds_all_of(new, old):
    """A later release may add keys to a document, and may change or drop none."""
    if isinstance(old, dict):
        for key in old:
            assert_holds_all_of(new[key], old[key])
    else:
        assert new == old


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_scheme_file_opens_whole_and_gives_the_same_output(name):
    path = SAMPLES / "schemes" / f"{name}.json"
    scheme = Scheme.load(path)
    assert [scheme.transform_one(probe) for probe in PROBES] == OUTPUTS[name]
    assert_holds_all_of(json.loads(scheme.to_json()), json.loads(path.read_text()))


@pytest.mark.parametrize("name", OUTPUTS)
def test_the_same_records_and_settings_still_give_the_stored_scheme(name):
    scheme = learn(MILDiscretizer(**SETTINGS[name]), 0, 500).scheme
    stored = json.loads((SAMPLES / "schemes" / f"{name}.json").read_text())
    assert_holds_all_of(json.loads(scheme.to_json()), stored)


def test_a_pickled_scheme_opens_whole():
    stored = json.loads((SAMPLES / "pickles" / "scheme.json").read_text())
    assert stored["parent"]
    assert_holds_all_of(json.loads(unpickled("scheme").to_json()), stored)


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", FUTURES)
def test_a_pickled_model_goes_on_learning_as_it_would_have(name, saved_again):
    model = unpickled(name)
    if saved_again:
        model = pickle.loads(pickle.dumps(model))
    assert going_on(model, FUTURES[name]["learned"]) == FUTURES[name]["then"]


def test_a_pickled_step_is_cloned_as_it_started():
    assert unpickled("refitted").clone().scheme is None
    assert unpickled("from-scheme").clone().scheme == unpickled("scheme")


def test_each_entry_of_a_stored_schemes_topic_is_verified_and_resolved(brokers):
    if not topics.partition_count(brokers, topic.INPUT):
        topics.create_topic(brokers, 2, name=topic.INPUT)
        topic.feed(brokers, topic.INPUT, 0, 1200)
    output = topics.unique_name()
    stored = (SAMPLES / "schemes-topic.tsv").read_bytes()
    lines = [line.split(b"\t") for line in stored.splitlines()]
    topics.create_topic(brokers, name=f"{output}.schemes")
    topics.produce(brokers, f"{output}.schemes", [Record(value, key) for key, value in lines])
    entries = [json.loads(value) for _, value in lines]
    assert [entry["entry"]["kind"] for entry in entries] == ["fit", "refit"]
    with SchemeResolver(brokers, output) as resolver:
        for entry in entries:
            result = run("refit", "--brokers", brokers, "--output", output, "--verify", entry["id"])
            assert f"give the same id, {entry['id']}" in result.stdout, result.stderr
            x = entry["features"]["x"]
            assert resolver.interval(entry["id"], "x", x["codes"][1]) == tuple(x["cuts"][:2])
