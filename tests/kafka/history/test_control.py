import json

import pytest
from click.testing import CliRunner

from stream_mil import MILDiscretizer
from stream_mil._cli.main import cli
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from tests.kafka.history.history import History, assert_refused, saved
from tests.report.written import written

FIRST = written({"x": [10, 20]})
SECOND = written({"x": {"cuts": [10, 20, 30], "codes": [1, 2, 3, 4]}}, notes={"parent": FIRST.id})
# Fitted elsewhere, with a new lowest bin, so each of its codes is off by one.
ELSEWHERE = written(
    {
        "x": {
            "cuts": [0, 10, 20],
            "codes": [1, 2, 3, 4],
            "min": -5,
            "max": 25,
            "counts": [1, 9, 9, 9],
        }
    }
)


@pytest.fixture
def file(tmp_path):
    return saved(ELSEWHERE, tmp_path / "elsewhere.json")


def places(history):
    return [
        (message["entry"]["kind"], message["entry"]["follows"], message["entry"]["pinned"])
        for message in history.messages()
    ]


def test_a_rollback_is_a_new_pinned_entry_and_frees_no_code(brokers, file):
    history = History(brokers).add(FIRST, SECOND)
    before = history.messages()
    result = history.schemes("rollback", FIRST.id[:6])
    assert result.stdout.startswith(f"Scheme {SECOND.id} -> {FIRST.id},")
    *earlier, last = history.messages()
    assert (earlier, last["id"]) == (before, FIRST.id)

    history.schemes("publish", file)
    assert places(history)[2:] == [("rollback", 1, True), ("publish", 2, True)]
    # Outputs of the second scheme still hold the code 4.
    assert history.messages()[-1]["features"]["x"]["codes"] == [5, 1, 2, 3]


def test_pin_and_unpin_keep_the_scheme_and_write_only_a_change(brokers):
    history = History(brokers).add(FIRST)
    answers = [
        json.loads(history.schemes(name, "--json").stdout) for name in ("pin", "pin", "unpin")
    ]
    assert answers == [
        {"id": FIRST.id, "pinned": pinned, "offset": offset, "difference": None}
        for pinned, offset in [(True, 1), (True, None), (False, 2)]
    ]
    assert places(history)[1:] == [("pin", 0, True), ("unpin", 1, False)]
    assert {message["id"] for message in history.messages()} == {FIRST.id}


def test_publish_carries_the_codes_over_and_can_be_repeated(brokers, file):
    history = History(brokers).add(FIRST)
    result = history.schemes("publish", file)
    published = history.messages()[-1]
    assert (published["features"]["x"]["codes"], published["parent"]) == ([4, 1, 2, 3], FIRST.id)
    assert f"{ELSEWHERE.id} becomes {published['id']}" in result.stderr
    assert "Warning" not in result.stderr

    assert "Already in force" in history.schemes("publish", file).stderr
    assert places(history)[1:] == [("publish", 0, False)]


def test_keeping_the_files_codes_warns_of_those_that_change_meaning(brokers, file):
    history = History(brokers).add(FIRST)
    result = history.schemes("publish", file, "--keep-codes", "--pin")
    assert "Warning: Codes of 'x' change their meaning" in result.stderr
    assert history.messages()[-1]["id"] == ELSEWHERE.id
    assert places(history)[1:] == [("publish", 0, True)]


def test_a_dry_run_shows_the_change_and_writes_nothing(brokers, tmp_path):
    history = History(brokers).add(FIRST)
    file = saved(written({"x": [10, 20]}, encode="label"), tmp_path / "labels.json")
    result = history.schemes("publish", file, "--dry-run", "--json")
    answer = json.loads(result.stdout)
    assert answer["offset"] is None
    assert answer["difference"]["settings"] == {"encode": {"old": "code", "new": "label"}}
    assert "Warning: The output changes from encode=code to encode=label" in result.stderr
    assert len(history.messages()) == 1


def test_publish_starts_a_history_before_any_worker_has_run(brokers, file):
    history = History(brokers)
    history.schemes("publish", file)
    assert places(history) == [("publish", None, False)]
    [entry] = json.loads(history.schemes("list", "--json").stdout)
    assert (entry["id"], entry["reason"]) == (ELSEWHERE.id, "from a file")


def test_a_publish_that_loses_a_race_takes_its_codes_from_the_winner(brokers, file, monkeypatch):
    history = History(brokers).add(FIRST)
    append, rivals = SchemesTopic.append, [SECOND]

    def append_after_a_rival(*args, **kwargs):
        if rivals:
            history.add(rivals.pop())
        return append(*args, **kwargs)

    monkeypatch.setattr(SchemesTopic, "append", append_after_a_rival)
    monkeypatch.setattr("stream_mil._cli.options.command.start_logging", lambda: None)
    result = CliRunner().invoke(cli, ["schemes", "publish", str(file), "--json", *history.where])
    assert json.loads(result.stdout)["offset"] == 3
    assert places(history)[1:] == [
        ("refit", 0, False),
        ("publish", 0, False),
        ("publish", 1, False),
    ]
    assert history.messages()[-1]["features"]["x"]["codes"] == [5, 1, 2, 3]


def test_an_unknown_id_changes_nothing(brokers):
    history = History(brokers).add(FIRST)
    assert_refused(
        history.schemes("rollback", SECOND.id, check=False), 1, SECOND.id, "schemes list"
    )
    assert len(history.messages()) == 1


def test_a_scheme_that_no_message_could_match_is_refused(brokers, tmp_path):
    step = MILDiscretizer(method="mil", warmup=50)
    for value in range(50):
        step.learn_one({0: value})
    history = History(brokers)
    result = history.schemes("publish", saved(step.scheme, tmp_path / "s.json"), check=False)
    assert_refused(result, 1, "feature named 0")
    assert history.messages() == []
