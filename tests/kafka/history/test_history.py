import json

import pytest

from devtools.processes import run
from devtools.topics import partition_count, produce
from tests.kafka.history.history import History, assert_refused, saved
from tests.report.written import written

FIRST = written({"x": [10]}, notes={"reason": "first fit"})
SECOND = written({"x": [10, 20]}, notes={"parent": FIRST.id, "reason": "drift in \x1b[2Jx"})


@pytest.fixture(scope="module")
def history(brokers):
    """Two fits, a repeat of the second, a message that lost a race and one of another program."""
    history = History(brokers).add(FIRST, SECOND).add(SECOND, pinned=True)
    produce(brokers, history.topic, [history.messages()[0], b"hello"])
    return history


def test_list_as_json_has_the_entries_that_took_force(history):
    result = history.schemes("list", "--json")
    first, second, third = json.loads(result.stdout)
    assert first == {
        "offset": 0,
        "id": FIRST.id,
        "parent": None,
        "at": "2026-03-01T00:00:00.000+00:00",
        "kind": "fit",
        "pinned": False,
        "in_force": False,
        "reason": "first fit",
    }
    assert (second["id"], second["parent"], second["in_force"]) == (SECOND.id, FIRST.id, False)
    assert (third["offset"], third["pinned"], third["in_force"]) == (2, True, True)
    assert "Ignoring offset 4" in result.stderr


def test_list_marks_the_entry_in_force_and_takes_the_topic_from_variables(history):
    variables = {"STREAM_MIL_BROKERS": history.brokers, "STREAM_MIL_OUTPUT": history.output}
    listed = run("schemes", "list", "--latest", 2, env=variables, check=True).stdout
    assert [" ".join(line.split()) for line in listed.splitlines()] == [
        "offset id time (UTC) kind pinned why",
        rf"1 {SECOND.id} 2026-03-01 01:00:00 refit drift in \x1b[2Jx",
        rf"* 2 {SECOND.id} 2026-03-01 02:00:00 refit yes drift in \x1b[2Jx",
    ]


def test_show_defaults_to_the_scheme_in_force_and_reads_a_toml_file(history, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text(f'[schemes]\nbrokers = "{history.brokers}"\noutput = "{history.output}"\n')
    shown = run("schemes", "show", "--json", "--config", config, check=True)
    assert json.loads(shown.stdout)["features"]["x"]["cuts"] == [10, 20]


def test_export_takes_the_start_of_an_id(history):
    assert json.loads(history.schemes("export", FIRST.id[:4].upper()).stdout)["id"] == FIRST.id


def test_diff_alone_looks_back_past_repeats_of_the_scheme_in_force(history):
    assert history.schemes("diff").stdout.startswith(f"Scheme {FIRST.id} -> {SECOND.id},")


def test_diff_mixes_an_id_and_a_file(history, tmp_path):
    file = saved(written({"y": [1]}), tmp_path / "other.json")
    features = json.loads(history.schemes("diff", FIRST.id, file, "--json").stdout)["features"]
    assert {(f["name"], f["state"]) for f in features} == {("y", "added"), ("x", "removed")}


def test_diff_alone_needs_two_schemes(brokers):
    assert_refused(History(brokers).add(FIRST).schemes("diff", check=False), 1, "only scheme")


@pytest.mark.parametrize("command", ["list", "pin"])
def test_a_mistyped_topic_is_named_and_not_created(brokers, command):
    absent = History(brokers)
    assert_refused(absent.schemes(command, check=False), 1, absent.topic, "--output")
    assert partition_count(brokers, absent.topic) == 0
