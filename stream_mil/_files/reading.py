"""Which format a file has, and its records a chunk at a time."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterator
from itertools import chain

from stream_mil._files.detect.numerals import Numerals
from stream_mil._files.formats.arff import read_arff
from stream_mil._files.formats.delimited import read_delimited
from stream_mil._files.formats.json_records import read_json
from stream_mil._files.formats.parquet import read_parquet
from stream_mil._files.formats.workbook import read_workbook
from stream_mil._files.input.decoding import line_blocks, text_pieces
from stream_mil._files.input.extensions import format_named
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Chunk

_SIGNATURES = {b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx"}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(r'\s*(\[\s*)?\{\s*("[^"\n]*"\s*:|\})|\s*\[\s*\]\s*$')
_ARFF = re.compile(r"^\s*@relation\s", re.IGNORECASE | re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")


def read_chunks(
    source: Source, numerals: Numerals, parents: Collection[str] | None = None
) -> Iterator[Chunk]:
    """Content decides the format before the extension does.

    Of a Parquet file's nested columns, all are opened, or those in `parents`.
    """
    if source.head.startswith(_OLD_EXCEL):
        raise source.error("it is an .xls or a locked workbook; save it as plain xlsx or CSV")
    signed = (name for sign, name in _SIGNATURES.items() if source.head.startswith(sign))
    stated = source.options.in_format or next(signed, None)
    if stated == "parquet":
        return read_parquet(source, parents)
    if stated == "xlsx":
        return read_workbook(source)
    pieces = text_pieces(source)
    start = next(pieces, "")
    if source.is_short and not start.strip():
        source.note("it is empty", logging.WARNING)
        return iter(())
    found = stated or _text_format(start, source)
    if found in ("json", "jsonl"):
        return read_json(start, pieces, source)
    blocks = line_blocks(chain([start], pieces), source)
    if found == "arff":
        return read_arff(blocks, source)
    return read_delimited(blocks, source, numerals)


def _text_format(start: str, source: Source) -> str:
    named = format_named(source.path)
    if named in ("json", "jsonl") or _JSON.match(start):
        return "json"
    if named == "arff" or _ARFF.search(start):
        return "arff"
    if len(_CONTROL.findall(start)) > 1 + len(start) // 25:
        raise source.error("it is not text, Parquet or xlsx; export it as one of those")
    return "csv"
