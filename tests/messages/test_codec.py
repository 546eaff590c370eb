"""What the Kafka layer relies on in a codec."""

import pickle

import pytest

from stream_mil import FitError
from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.format_guard import WrongFormat
from stream_mil._messages.formats import message_codec
from stream_mil._settings import settings_from
from tests.report.written import written

codec = message_codec()
AVRO = b"\0\0\0\0\x07\x02"


def test_each_row_is_usable_bad_or_a_tombstone_and_json_fetches_no_key_or_header():
    values = [b'{"x": 1}', None, b"{", b'{"x": "high"}', b'{"x": 3}']
    messages = MessageBatch(values, keys=pytest.fail, headers=pytest.fail)
    sampled, columns = codec.sample(messages), codec.columns(messages, ["x"])
    rewritten = codec.rewriter(written({"x": [2]})).rewrite(messages)

    assert (sampled.rows, [*sampled.bad]) == ([0, 3, 4], [2])
    assert (columns.rows, columns.batch.columns["x"].tolist()) == ([0, 4], [1, 3])
    assert rewritten.values == [b'{"x":1}', None, None, None, b'{"x":2}']
    assert [why.reason for why in rewritten.bad.values()] == ["not-json", "not-a-number"]


def test_some_rows_of_a_batch_keep_their_keys_and_headers():
    whole = MessageBatch(
        [b"1", b"2"], keys=lambda: [b"a", b"b"], headers=lambda: [[], [("h", b"")]]
    )
    part = whole.take([1])
    assert (part.values, part.keys, part.headers) == ([b"2"], [b"b"], [[("h", b"")]])


def test_a_sample_does_not_keep_the_bulk_of_a_message():
    value = b'{"x": 1, "text": "%b", "list": [%b1]}' % (b"a" * 100_000, b"1," * 50_000)
    assert len(pickle.dumps(codec.sample(MessageBatch([value])).sample)) < 1000


def test_a_name_that_no_record_has_gets_a_suggestion():
    sample = codec.sample(MessageBatch([b'{"meta": {"kind": "a"}}'])).sample
    sample.require_any(["meta"], "--label", "t")
    with pytest.raises(FitError, match=r"did you mean 'meta\.kind'"):
        sample.require_any(["meta.Kind"], "--label", "t")


@pytest.mark.parametrize(("before", "allowed"), [([], 4), ([b"{}"], 99)])
def test_a_run_of_another_format_stops_the_reader(before, allowed):
    guard = codec.format_guard("t")

    def read(values):
        guard.check(MessageBatch(values), codec.sample(MessageBatch(values)).bad)

    read([*before, *[AVRO] * allowed])
    guard.expect_repeats()
    read([AVRO] * allowed)
    with pytest.raises(WrongFormat, match="Schema Registry"):
        read([AVRO])


def test_a_stop_names_the_first_record_of_its_run():
    values = [b"{}", AVRO, b"{}", *[AVRO] * 100, b"{}"]
    with pytest.raises(WrongFormat) as stop:
        codec.format_guard("t").check(MessageBatch(values), codec.sample(MessageBatch(values)).bad)
    assert stop.value.row == 3
    assert "'t' from partition 2, offset 300 start with" in str(stop.value.at(2, 300))
    assert "--registry" in str(stop.value)


def test_a_fit_reads_groups_marks_text_and_falls_back_on_shared_paths():
    values = [
        b'{"new": {"k": "a", "x": 1, "y": "u"}, "old": {"k": "b", "x": 2, "y": "v"}}',
        None,
        b'{"new": null, "old": {"k": 7.0, "x": 3, "y": "v"}}',
        b'{"new": {"x": "dark"}, "old": {"x": 4}}',
    ]
    shared = {f"new.{name}": {"also": [f"old.{name}"]} for name in "kxy"}
    settings = settings_from({"by": "new.k", "per_field": shared})
    read = codec.columns(MessageBatch(values), ["new.x"], "new.y", settings)
    batch = read.batch
    assert (read.rows, read.bad) == ([0, 2, 3], {})
    assert str(batch.columns["new.x"].tolist()) == "[1.0, 3.0, nan]"
    assert batch.text_rows["new.x"].tolist() == [False, False, True]
    assert [batch.groups.names[at] for at in batch.groups.positions] == ["a", "7", None]
    assert (batch.labels.classes, batch.labels.positions.tolist()) == (("u", "v"), [0, 1, -1])


def test_a_numeric_target_is_read_as_numbers():
    values = [b'{"x": 1, "y": %d.5}' % n for n in range(1000)]
    labels = codec.columns(MessageBatch(values), ["x"], "y").batch.labels
    assert [float(labels.classes[at]) for at in labels.positions] == [n + 0.5 for n in range(1000)]
