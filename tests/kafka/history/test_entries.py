"""Which messages of a schemes topic take force."""

import json
from pathlib import Path

import pytest

from stream_mil import Scheme, SchemeError
from stream_mil._kafka.history.entries import History, entry_key, entry_value
from tests.report.written import written


def scheme(*codes, name="x"):
    feature = {"cuts": list(range(len(codes) - 1)), "codes": codes}
    return Scheme.from_json(json.dumps({"format": 1, "features": {name: feature}}))


def write(history, offset, scheme, follows, **changes):
    value = entry_value(
        "refit", scheme, history.current, follows=follows, pinned=None, positions={}
    )
    if changes:
        value = json.dumps(json.loads(value) | changes).encode()
    return history.add(offset, None if changes else entry_key(scheme.id, value), value)


def test_of_two_entries_that_follow_the_same_one_the_first_wins():
    history = History()
    for offset, follows in enumerate([None, None, 0, 0, 3, 2]):
        assert write(history, offset, scheme(offset + 1), follows) is None
    assert [entry.offset for entry in history.entries] == [0, 2, 5]


def test_a_history_whose_start_was_deleted_begins_at_what_is_left():
    history = History(start=7)
    write(history, 7, scheme(1), follows=6)
    assert history.current.offset == 7


def test_deleting_the_start_does_not_put_the_loser_of_a_race_in_force():
    history = History(start=2)
    for offset, follows in {2: 0, 3: 1, 4: 1, 5: 3}.items():
        write(history, offset, scheme(offset), follows)
    assert [entry.offset for entry in history.entries] == [3, 5]


def test_going_back_to_an_old_scheme_does_not_free_the_codes_used_since():
    history = History()
    for offset, codes in enumerate([(1, 2), (1, 9), (1, 2)]):
        write(history, offset, scheme(*codes), offset - 1 if offset else None)
    assert history.current.next_codes == {"x": 10}
    assert history.find(scheme(1, 2).id[:4]).offset == 2
    with pytest.raises(SchemeError, match="No scheme in the history"):
        history.find("")


@pytest.mark.parametrize("value", [None, b"", b"\xff", b"[]", b'{"entry": 1}', b"[" * 100_000])
def test_other_messages_are_foreign(value):
    history = History()
    assert "not an entry" in history.add(0, None, value)
    assert history.current is None


def test_an_edited_entry_is_foreign_and_a_newer_one_ends_the_history():
    history = History()
    write(history, 0, scheme(1), None)
    assert "but its content gives" in write(history, 1, scheme(2), 0, id="0" * 12)
    assert not history.too_new
    assert "upgrade stream-mil" in write(history, 2, scheme(3), 0, format=3)
    write(history, 3, scheme(4), 0)
    assert history.current.offset == 0


def test_a_name_that_is_not_valid_unicode_survives():
    history = History()
    write(history, 0, scheme(1, name="\ud83d"), None)
    assert list(history.current.scheme.features) == ["\ud83d"]


def test_a_stored_topic_of_format_1_opens_whole():
    """The sample is what a worker, `refit` and `schemes rollback` wrote. It must never change."""
    lines = Path(__file__).with_name("schemes-topic-format-1.tsv").read_bytes().splitlines()
    for keyed in (True, False):
        history = History()
        for offset, (key, value) in enumerate(line.split(b"\t") for line in lines):
            assert history.add(offset, key if keyed else None, value) is None
            stored, entry = json.loads(value), history.current
            place = stored.pop("entry")
            assert (key, entry.offset) == (entry_key(entry.id, value), offset)
            assert json.loads(entry.scheme.to_json()) == stored
            assert entry.next_codes == place["next_codes"]
            assert {str(p): at for p, at in entry.positions.items()} == place["positions"]
        kinds = [(entry.kind, entry.pinned) for entry in history.entries]
        assert kinds == [("fit", False), ("refit", False), ("rollback", True)]


def test_entries_of_both_formats_open_without_parsing_their_schemes(monkeypatch):
    bins = {"x": {"cuts": [1], "codes": [1, 2]}}
    schemes = [written(bins), written(bins, suffix="_bin")]
    assert [json.loads(one.to_json())["format"] for one in schemes] == [1, 2]
    history = History()
    with monkeypatch.context() as patch:
        patch.delattr("stream_mil._scheme.scheme.Scheme.from_json")
        write(history, 0, schemes[0], None)
        write(history, 1, schemes[1], 0)
    assert [entry.scheme for entry in history.entries] == schemes
