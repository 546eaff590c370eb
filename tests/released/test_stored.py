"""What a release stored opens whole, and gives what it gave then."""

import gzip
import json
import pickle
from pathlib import Path

import pytest

from devtools import topics
from devtools.processes import run
from devtools.topics import Record
from stream_mil import MILDiscretizer, Scheme, SchemeResolver
from tests.released import topic
from tests.released.records import PROBES, format_2_settings, going_on, learn, scheme_settings

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

FORMAT_1, FORMAT_2 = RELEASES = [Path(__file__).with_name(name) for name in ("328a4c2", "format-2")]
SETTINGS = dict(scheme_settings()) | format_2_settings()


def rows_of(table):
    return [
        pytest.param(samples, name, row, id=f"{samples.name}-{name}")
        for samples in RELEASES
        for name, row in json.loads((samples / table).read_text()).items()
    ]


each_release = pytest.mark.parametrize("samples", RELEASES, ids=lambda path: path.name)
each_scheme = pytest.mark.parametrize(
    ("samples", "name", "outputs"), rows_of("scheme-outputs.json")
)


def unpickled(samples, name):
    return pickle.loads((samples / "pickles" / f"{name}.pickle").read_bytes())


def assert_holds_all_of(new, old):
    """A later release may add keys to a document, and may change or drop none."""
    if isinstance(old, dict):
        for key in old:
            assert_holds_all_of(new[key], old[key])
    else:
        assert new == old


@each_scheme
def test_a_scheme_file_opens_whole_and_gives_the_same_output(samples, name, outputs):
    path = samples / "schemes" / f"{name}.json"
    scheme = Scheme.load(path)
    assert [scheme.transform_one(probe) for probe in PROBES] == outputs
    assert_holds_all_of(json.loads(scheme.to_json()), json.loads(path.read_text()))


@each_scheme
def test_the_same_records_and_settings_still_give_the_stored_scheme(samples, name, outputs):
    scheme = learn(MILDiscretizer(**SETTINGS[name]), 0, 500).scheme
    stored = json.loads((samples / "schemes" / f"{name}.json").read_text())
    assert_holds_all_of(json.loads(scheme.to_json()), stored)


@each_release
def test_a_pickled_scheme_opens_whole(samples):
    stored = json.loads((samples / "pickles" / "scheme.json").read_text())
    assert stored["parent"]
    assert_holds_all_of(json.loads(unpickled(samples, "scheme").to_json()), stored)


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize(("samples", "name", "future"), rows_of("pickle-futures.json"))
def test_a_pickled_model_goes_on_learning_as_it_would_have(samples, name, future, saved_again):
    model = unpickled(samples, name)
    if saved_again:
        model = pickle.loads(pickle.dumps(model))
    assert going_on(model, future["learned"]) == future["then"]


@each_release
def test_a_pickled_step_is_cloned_as_it_started(samples):
    assert unpickled(samples, "refitted").clone().scheme is None
    assert unpickled(samples, "from-scheme").clone().scheme == unpickled(samples, "scheme")


def restored_and_verified(brokers, stored, input, records):
    """Put a stored schemes topic and its input on the broker, and give its output and entries."""
    if not topics.partition_count(brokers, input):
        topics.create_topic(brokers, 2, name=input)
        topic.feed(brokers, input, 0, records)
    output = topics.unique_name()
    lines = [line.split(b"\t") for line in stored.splitlines()]
    topics.create_topic(brokers, name=f"{output}.schemes")
    topics.produce(brokers, f"{output}.schemes", [Record(value, key) for key, value in lines])
    entries = [json.loads(value) for _, value in lines]
    assert [entry["entry"]["kind"] for entry in entries] == ["fit", "refit"]
    for entry in entries:
        result = run("refit", "--brokers", brokers, "--output", output, "--verify", entry["id"])
        assert f"give the same id, {entry['id']}" in result.stdout, result.stderr
    return output, entries


def test_each_entry_of_a_stored_schemes_topic_is_verified_and_resolved(brokers):
    stored = (FORMAT_1 / "schemes-topic.tsv").read_bytes()
    output, entries = restored_and_verified(brokers, stored, topic.INPUT, 1200)
    with SchemeResolver(brokers, output) as resolver:
        for entry in entries:
            x = entry["features"]["x"]
            assert resolver.interval(entry["id"], "x", x["codes"][1]) == tuple(x["cuts"][:2])


def test_a_stored_entry_of_changes_is_verified_and_resolved(brokers):
    stored = gzip.decompress((FORMAT_2 / "schemes-topic.tsv.gz").read_bytes())
    output, (fit, refit) = restored_and_verified(
        brokers, stored, topic.SHOPS_INPUT, topic.SHOPS_RECORDS
    )
    before, changed = (
        {tuple(feature["name"]): feature for feature in scheme["features"].values()}
        for scheme in (fit, refit["changes"])
    )
    assert ("x", "north") in changed
    assert len(changed) < len(before)
    with SchemeResolver(brokers, output) as resolver:
        for (field, shop), feature in (before | changed).items():
            first_bin = resolver.interval(refit["id"], field, feature["codes"][0], group=shop)
            assert first_bin == (-float("inf"), [*feature["cuts"], float("inf")][0])
