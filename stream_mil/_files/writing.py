"""Binned records as a file, which appears whole or not at all."""

from __future__ import annotations

import csv
import io
import logging
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, groupby
from typing import IO, Any, cast

from stream_mil._files.applying import BinnedFiles
from stream_mil._files.columns.arrow_csv import arrow_lines
from stream_mil._files.columns.column import Column, Text, jsonable
from stream_mil._files.columns.packed import packed_lines
from stream_mil._files.formats.arff import write_arff
from stream_mil._files.formats.avro import rewrite_avro, write_avro
from stream_mil._files.formats.formulas import escaped, is_formula, may_hold_formula
from stream_mil._files.formats.parquet import write_parquet
from stream_mil._files.formats.workbook import write_workbook
from stream_mil._files.input.extensions import (
    STANDARD_STREAM,
    compression_module,
    compression_named,
    from_extra,
)
from stream_mil._files.input.options import FileError, Progress
from stream_mil._files.table.chunks import Chunk, Messages, Table
from stream_mil._files.table.output_columns import TypedTables
from stream_mil._messages.json.text import write_exact
from stream_mil._refit.spool import Spool
from stream_mil._scheme.stored.atomic import atomic_file

log = logging.getLogger("stream_mil")

_TYPED_WRITERS = {
    "parquet": write_parquet,
    "avro": write_avro,
    "xlsx": write_workbook,
    "arff": write_arff,
}
_PACKAGES = {"parquet": "pyarrow", "avro": "fastavro", "xlsx": "openpyxl"}


def write_binned(
    binned: BinnedFiles, path: str, progress: Progress, *, escape_formulas: bool = False
) -> None:
    if binned.format in _PACKAGES:
        from_extra(_PACKAGES[binned.format])  # Before the work, not after it
    with _output(path) as file, ExitStack() as spools:

        def typed(tables: Iterable[Chunk]) -> TypedTables:
            spool = spools.enter_context(Spool[Table](progress, "Writing"))
            return TypedTables(cast(Iterable[Table], tables), spool)

        chunks = iter(binned)
        first = next(chunks)  # It settles the format.
        chunks = chain([first], chunks)
        format = binned.format
        if format in ("json", "jsonl"):
            runs = groupby(chunks, key=lambda chunk: isinstance(chunk, Table))
            lines = (
                _json_rows(typed(run)) if is_table else _json_messages(run)
                for is_table, run in runs
            )
            _write_json(chain.from_iterable(lines), file, as_array=format == "json")
        elif format in _TYPED_WRITERS:
            if format != "arff" and file.isatty():
                raise FileError(f"A terminal cannot show {format}; name a file with -o.")
            if format == "avro" and isinstance(first, Table) and first.avro:
                rewrite_avro(chunks, file)
            else:
                _TYPED_WRITERS[format](typed(chunks), file)
        else:
            tables = cast(Iterable[Table], chunks) if binned.is_uniform else typed(chunks)
            _write_delimited(tables, file, "\t" if format == "tsv" else ",", escape_formulas)


def delimited_text(columns: Sequence[Sequence[str]], delimiter: str) -> str:
    rows = len(columns[0]) if columns else 0
    text = "\n".join(map(delimiter.join, zip(*columns, strict=True)))
    # Joining is much faster than `csv`, and the same unless a cell needs quotes.
    plain = text.count(delimiter) == rows * (len(columns) - 1) and text.count("\n") == rows - 1
    if plain and len(columns) > 1 and '"' not in text and "\r" not in text:
        return f"{text}\n"
    lines: list[str] = []
    sink: Any = io.StringIO()
    sink.write = lambda line: lines.append(f"{line[:-2]}\n")
    # It quotes a carriage return only if that is part of its line break.
    csv.writer(sink, delimiter=delimiter).writerows(zip(*columns, strict=True))
    return "".join(lines)


@contextmanager
def _output(path: str) -> Iterator[IO[bytes]]:
    if path == STANDARD_STREAM:
        # Buffered, as a raw stream may take only part of a write.
        with open(sys.stdout.fileno(), "wb", closefd=False) as stream:
            yield stream
        return
    with atomic_file(path) as file:
        match compression_named(path):
            case None:
                yield file
            case "gzip":  # With no name or time, so that the same records give the same bytes
                with compression_module("gzip").GzipFile("", "wb", 6, file, mtime=0) as packed:
                    yield packed
            case compression:
                with compression_module(compression).open(file, "wb") as packed:
                    yield packed


def _write_delimited(
    tables: Iterable[Table], file: IO[bytes], delimiter: str, escape_formulas: bool
) -> None:
    is_watching = True

    def write(lines: bytes, columns: Mapping[str, Column]) -> None:
        nonlocal is_watching
        if is_watching and may_hold_formula(lines, delimiter):
            texts = {name: column.texts() for name, column in columns.items()}
            if escape_formulas:
                cells = list(map(escaped, texts.values()))
                lines = delimited_text(cells, delimiter).encode(errors="replace")
            elif found := [name for name in texts if any(map(is_formula, set(texts[name])))]:
                is_watching = False
                log.warning(
                    "A spreadsheet would run text in column %.80r as a formula; "
                    "--escape-formulas prevents that.",
                    found[0],
                )
        file.write(lines)

    for at, table in enumerate(tables):
        if at == 0 and table.has_header:
            headings = {name: Text([table.headings.get(name, name)]) for name in table.columns}
            write(_delimited_lines(list(headings.values()), delimiter), headings)
        write(_delimited_lines(list(table.columns.values()), delimiter), table.columns)


def _delimited_lines(columns: Sequence[Column], delimiter: str) -> bytes:
    if (lines := packed_lines(columns, delimiter) or arrow_lines(columns, delimiter)) is not None:
        return lines
    texts = [column.texts() for column in columns]
    return delimited_text(texts, delimiter).encode(errors="replace")


def _json_messages(chunks: Iterable[Chunk]) -> Iterator[Sequence[bytes]]:
    return (cast(Sequence[bytes], cast(Messages, chunk).values) for chunk in chunks)


def _json_rows(output: TypedTables) -> Iterator[Sequence[bytes]]:
    for table in output:
        columns = [
            column.values()
            if isinstance(column, Text) and output.kinds[name] == "text"
            else map(jsonable, column.typed())
            for name, column in table.columns.items()
        ]
        rows = zip(*columns, strict=True)
        yield [write_exact(dict(zip(table.columns, row, strict=True))) for row in rows]


def _write_json(chunks: Iterable[Sequence[bytes]], file: IO[bytes], *, as_array: bool) -> None:
    before = b"[\n"
    for records in filter(None, chunks):
        file.write(before + b",\n".join(records) if as_array else b"\n".join(records) + b"\n")
        before = b",\n"
    if as_array:
        file.write(b"\n]\n" if before == b",\n" else b"[]\n")
