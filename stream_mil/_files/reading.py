"""Which format a file has, and its records a chunk at a time."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from stream_mil._files.columns.column import Text
from stream_mil._files.detect.cells import COMMENT_MARKS
from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.formats.arff import read_arff
from stream_mil._files.formats.avro import read_avro
from stream_mil._files.formats.delimited import read_delimited
from stream_mil._files.formats.json_records import BANNER, read_json
from stream_mil._files.formats.parquet import read_parquet
from stream_mil._files.formats.workbook import read_workbook
from stream_mil._files.input.decoding import line_blocks, lines_of, text_pieces, without_margins
from stream_mil._files.input.extensions import extension_of, format_named
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Chunk, Table
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.text import read_record, write_exact

_SIGNATURES = {b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx", b"Obj\x01": "avro"}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(r'\s*+(\[\s*+)?\{\s*("[^"\n]*"\s*:|\})|\s*+\[\s*\]\s*$')
_JSON_IN_A_LINE = re.compile(r'(?<!["\\])\{\s*"[^"\n]{1,200}"\s*:')
_FRACTION_CELL = re.compile(r"(^|[\t;|,])-?\d{0,9}\.\d+[\t;|,]")  # Not seconds since 1970
_ARFF = re.compile(r"^[ \t]*+@relation\s", re.IGNORECASE | re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_LINES_JUDGED = 200


def read_chunks(
    source: Source,
    numerals: Numerals,
    parents: Collection[str] | None = None,
    wanted: Collection[str] = (),
) -> Iterator[Chunk]:
    """Content decides the format before the extension does.

    Of the nested columns of Parquet and Avro, all are opened, or those in `parents`. `wanted` names
    fields that the records should have, which helps to tell them from their envelopes.
    """
    chunks = _chunks(source, numerals, parents, wanted)
    return (_with_parts(chunk, source.parts) for chunk in chunks) if source.parts else chunks


def _chunks(
    source: Source, numerals: Numerals, parents: Collection[str] | None, wanted: Collection[str]
) -> Iterator[Chunk]:
    if source.head.startswith(_OLD_EXCEL):
        raise source.error("it is an .xls or a locked workbook; save it as plain xlsx or CSV")
    signed = (name for sign, name in _SIGNATURES.items() if source.head.startswith(sign))
    stated = source.options.in_format or next(signed, None)
    if stated == "parquet":
        return read_parquet(source, parents)
    if stated == "avro":
        return read_avro(source, parents)
    if stated == "xlsx":
        return read_workbook(source)
    pieces = text_pieces(source)
    start = next(pieces, "")
    if source.is_short and not start.strip():
        source.note("it is empty", logging.WARNING)
        return iter(())
    found, pieces = stated or _text_format(start, source), chain([start], pieces)
    if found in ("json", "jsonl"):
        return read_json(pieces, source, wanted)
    blocks = without_margins(line_blocks(pieces, source), source)
    if found == "arff":
        return read_arff(blocks, source)
    return read_delimited(blocks, source, numerals)


def _text_format(start: str, source: Source) -> str:
    named, options = format_named(source.path), source.options
    is_named_log = extension_of(source.path) == ".log"
    lines = lines_of(start)[options.skip_lines :][: None if is_named_log else _LINES_JUDGED]
    if named in ("json", "jsonl") or options.records or _JSON.match("".join(lines)):
        return "json"
    if named == "arff" or _ARFF.search(start):
        return "arff"
    if len(_CONTROL.findall(start)) > 1 + len(start) // 25:
        raise source.error("it is not text, Parquet, Avro or xlsx; export it as one of those")
    is_table = named or options.delimiter or options.header is not None
    if not is_table and (banner := BANNER.match(start)) and _JSON.match(start, banner.end()):
        return "json"
    if is_table or not _is_log(lines, is_named=is_named_log):
        return "csv"
    source.note("reading the JSON in each line; --in-format overrides this")
    return "json"


def _is_log(lines: list[str], *, is_named: bool) -> bool:
    """Whether the JSON in the lines is the records, rather than one column of a table."""
    lines = [line for line in lines if line.strip() and not line.startswith(COMMENT_MARKS)]
    before = [line[: found.start()] for line in lines if (found := _JSON_IN_A_LINE.search(line))]
    if not before or not (is_named or "" in before or 2 * len(before) >= len(lines)):
        return False
    has_header = not _JSON_IN_A_LINE.search(lines[0]) and any(
        0 < before[0].count(mark) <= lines[0].count(mark) and before[0].endswith(mark)
        for mark in "\t;|,"
    )
    return not (has_header or _FRACTION_CELL.search(before[0][:1000]))


def _with_parts(chunk: Chunk, parts: Mapping[str, str | None]) -> Chunk:
    """The records with the values of their folders as text, where they have no such field."""
    if isinstance(chunk, Table):
        absent = {key: value or "" for key, value in parts.items() if key not in chunk.columns}
        added = {key: Text([value] * len(chunk), nominal=True) for key, value in absent.items()}
        return replace(chunk, columns={**chunk.columns, **added})
    return replace(chunk, values=[value and _with_fields(value, parts) for value in chunk.values])


def _with_fields(value: bytes, fields: Mapping[str, str | None]) -> bytes:
    with suppress(BadRecord):  # It is reported when its numbers are read.
        record = read_record(value)
        absent = {key: item for key, item in fields.items() if key not in record}
        # Kafka Connect reads an envelope only if it has just these two keys.
        if absent and record.keys() != {"schema", "payload"}:
            return value.rstrip()[:-1] + b"," * bool(record) + write_exact(absent)[1:]
    return value
