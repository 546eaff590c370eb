"""JSON Lines, a JSON array, indented objects, and the envelopes of `kcat -J`."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from stream_mil._files.input.decoding import LONGEST_RECORD, line_blocks
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Messages, clause_of
from stream_mil._files.table.rows import CUT_OFF
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.text import (
    MAX_DEPTH,
    read_exact,
    read_record,
    write_exact,
)

_ENVELOPE_KEYS = frozenset({"topic", "partition", "offset", "key", "payload"})
_RECORDS_PER_CHUNK = 2048
_CHUNK_BYTES = 2**22
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]\ufeff]*")
_INDENT = re.compile(r"[\r\n][ \t]*")
_LONGEST_TOKEN = len("-Infinity")

Lines = Iterator[tuple[int, bytes]]


def read_json(start: str, pieces: Iterator[str], source: Source) -> Iterator[Messages]:
    """`start` is the first piece of the text."""
    text = chain([start], pieces)
    is_array = start.lstrip().startswith("[")
    is_indented = re.match(r"\s*\{(\s*\n|[^\n]*[,{\[][ \r]*\n[ \t])", start)
    source.format = "json" if is_array else "jsonl"
    records = _objects(text, source) if is_array or is_indented else _lines(text, source)
    first = list(islice(records, 1))
    enveloped = bool(first) and _is_envelope(first[0][1])
    if enveloped:
        source.note("reading the payloads of kcat's envelopes")
    for chunk in _chunks(chain(first, records)):
        lines, values = zip(*chunk, strict=True)
        yield _opened(chunk, source) if enveloped else Messages(values, lines)


def _lines(pieces: Iterable[str], source: Source) -> Lines:
    line = 1
    for block in line_blocks(pieces, source):
        values = block.encode(errors="replace").splitlines()
        if block[-1] not in "\r\n" and values[-1].strip() and _is_cut_off(values[-1]):
            values.pop()
            source.skip(line + len(values), CUT_OFF)
        yield from (pair for pair in enumerate(values, line) if pair[1].strip())
        line += len(values)


def _is_cut_off(value: bytes) -> bool:
    try:
        read_record(value)
    except BadRecord as error:
        return error.reason == "not-json" and value.lstrip().startswith(b"{")
    return False


def _objects(pieces: Iterator[str], source: Source) -> Lines:
    """Each object of an array, or of a run of objects, without holding the rest."""
    decoder = json.JSONDecoder(parse_int=len, parse_float=len)  # Only the extent matters here.
    text, at, line, depth, ended = "", 0, 1, 0, False
    while True:
        gap = _BETWEEN_RECORDS.match(text, at)
        assert gap
        at, line = gap.end(), line + gap[0].count("\n")
        depth += gap[0].count("[") - gap[0].count("]")
        if depth not in (0, 1) or text[at : at + 1] not in "{":
            raise source.error("this is not a JSON object; give an array of objects", line)
        try:
            end = decoder.raw_decode(text, at)[1]
        except RecursionError:
            fault = f"the record is nested over the limit of {MAX_DEPTH} levels; mend it"
            raise source.error(fault, line) from None
        except json.JSONDecodeError as error:
            if not (error.pos >= len(text) - _LONGEST_TOKEN or "Unterminated" in error.msg):
                fault = f"it is not JSON ({error.msg.removesuffix(' at')}); mend it"
                raise source.error(fault, line + text.count("\n", at, error.pos)) from None
            if ended:
                if depth or at < len(text):
                    source.skip(line, CUT_OFF)
                return
            if len(text) - at > LONGEST_RECORD:
                fault = f"the record is over the limit of {LONGEST_RECORD:,} characters; split it"
                raise source.error(fault, line) from None
            piece = next(pieces, None)
            text, at, ended = text[at:] + (piece or ""), 0, piece is None
        else:
            yield line, _INDENT.sub("", text[at:end]).encode(errors="replace")
            at, line = end, line + text.count("\n", at, end)


def _chunks(records: Lines) -> Iterator[list[tuple[int, bytes]]]:
    chunk, size = [], 0
    for record in records:
        chunk.append(record)
        size += len(record[1])
        if len(chunk) == _RECORDS_PER_CHUNK or size > _CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _is_envelope(value: bytes) -> bool:
    try:
        return read_record(value).keys() >= _ENVELOPE_KEYS
    except BadRecord:
        return False


def _opened(chunk: Iterable[tuple[int, bytes]], source: Source) -> Messages:
    values: list[bytes | None] = []
    lines, envelopes = [], []
    for line, value in chunk:
        try:
            envelope = read_exact(value)
        except BadRecord as error:
            source.bad_record(line, clause_of(error))
            continue
        payload = envelope.get("payload", ())
        if isinstance(payload, str):
            values.append(payload.encode(errors="replace"))
        elif isinstance(payload, dict | None):
            values.append(None if payload is None else write_exact(payload))
        else:
            source.bad_record(line, "it is not an envelope around a JSON object")
            continue
        lines.append(line)
        envelopes.append(envelope)
    return Messages(values, lines, envelopes)
