"""A topic in another format stops its reader with the format's name, and strays do not."""

import pytest

from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.format_guard import WrongFormat
from stream_mil._messages.json.codec import JsonCodec
from tests.report.written import written

codec = JsonCodec()
BODY = b"\x02\x9a\x99\x99\x99\x99\x99\x35\x40"  # In Avro, the long 1 and the double 21.6
FRAMED = [
    (b"\x03\x00" + bytes(range(16)) + BODY, [], "AWS Glue"),
    (b"\x03\x00" + b"u" * 16 + b'{"x": 1}', [], "AWS Glue"),
    (b"\xc3\x01" + bytes(8) + BODY, [], "Avro's single objects"),
    (BODY, [("__value_schema_id", b"\x01" + bytes(16))], "give --registry"),
    (BODY, [("apicurio.value.globalId", bytes(8))], "header 'apicurio.value.globalId'"),
    (BODY, [("contentType", b"application/vnd.reading.v1+avro")], "header 'contentType'"),
]
SHAPED = [
    (b'[{"x": 1}, {"x": 2}]', [], "each hold a JSON array"),
    (b'{"x": 1}\n{"x": 2}', [], "each hold several JSON objects"),
    (b'"{\\"x\\": 1}"', [], "each hold JSON inside a JSON string"),
    (BODY, [], "binary format"),
]
READERS = [
    codec.sample,
    lambda messages: codec.columns(messages, ["x"]),
    lambda messages: codec.rewriter(written({"x": [2]})).rewrite(messages),
]


def check(values, headers, read):
    messages = MessageBatch(values, headers=lambda: [headers] * len(values))
    codec.format_guard("t").check(messages, read(messages).bad)


@pytest.mark.parametrize(("value", "headers", "words"), FRAMED + SHAPED)
def test_a_topic_of_nothing_else_is_named_by_every_reader(value, headers, words):
    for read in READERS:
        with pytest.raises(WrongFormat, match=words):
            check([value] * 20, headers, read)


@pytest.mark.parametrize(("value", "headers", "words"), FRAMED)
def test_a_change_of_framing_stops_the_reader(value, headers, words):
    with pytest.raises(WrongFormat, match=words):
        check([b"{}", *[value] * 100], headers, READERS[2])


@pytest.mark.parametrize("value", [value for value, _, _ in SHAPED])
def test_slips_among_good_records_are_only_dead_letters(value):
    values = [*[value] * 150, b"{}", *[value] * 150]
    check(values, [], READERS[2])
    assert len(READERS[2](MessageBatch(values)).bad) == 300
