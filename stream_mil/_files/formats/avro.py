"""Avro container files. From one to another, every field that is not binned keeps its bytes."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from types import SimpleNamespace
from typing import IO, Any

from stream_mil._errors import StreamMILError
from stream_mil._files.columns.column import Column, Declared, PartlyBinned, stored_as
from stream_mil._files.formats.avro_schema import (
    PRIMITIVE,
    Type,
    as_raw,
    branches,
    linked,
    plain,
    record_in,
    untagged,
    written,
)
from stream_mil._files.input.extensions import from_extra
from stream_mil._files.input.options import FileError
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Replaced, Table
from stream_mil._files.table.output_columns import TypedTables
from stream_mil._refit.batch import refuse_too_many

_RECORDS_PER_TABLE = 4096
_TABLE_BYTES = 2**22
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_BITS = {"int": 64, "long": 64, "float": 32, "double": 64}  # Of the float that holds each
_TYPE_OF = {"int": "long", "long": "long", "float": "double", "bool": "boolean"}


@dataclass(frozen=True)
class AvroRows:
    """The raw records behind a table, of which the first is in row `start` of its file."""

    schema: Type
    metadata: Mapping[str, str]
    records: Sequence[dict[str, Any]]
    start: int


def read_avro(source: Source, parents: Collection[str] | None) -> Iterator[Table]:
    source.format, source.unit = "avro", "record"
    fastavro = from_extra("fastavro")
    with source.seekable() as file:
        try:
            reader = fastavro.block_reader(file)
            schema = linked(json.loads(reader.metadata["avro.schema"]))
            if "fields" not in schema:
                raise source.error("its items are not records; export records")
            start = 1
            for records in _raw_records(reader, schema):
                columns: dict[str, Column] = {}
                for name, column in _columns(schema, records, "", parents, ()):
                    columns[name] = column
                    refuse_too_many(columns)
                rows = AvroRows(schema, reader.metadata, records, start)
                yield Table(columns, range(start, start + len(records)), avro=rows)
                start += len(records)
                source.reached(None)
        except StreamMILError:
            raise
        except Exception as error:  # The reader passes on whatever its codecs and parsers raise.
            cause = f"{str(error)[:200].rstrip('.') or type(error).__name__}"
            raise source.error(f"it is not whole Avro ({cause}); get a whole copy") from None


def write_avro(output: TypedTables, file: IO[bytes]) -> None:
    """From another format, with a field for each column."""
    fields = [
        {"name": _checked(name), "type": ["null", _TYPE_OF.get(kind, "string")], "default": None}
        for name, kind in output.kinds.items()
    ]

    def records(table: Table) -> Iterator[dict[str, Any]]:
        columns = [
            stored_as(column, kind if kind in _TYPE_OF else "text")
            for column, kind in zip(table.columns.values(), output.kinds.values(), strict=True)
        ]
        return (dict(zip(output.kinds, row, strict=True)) for row in zip(*columns, strict=True))

    schema = {"type": "record", "name": "binned", "fields": fields}
    from_extra("fastavro").writer(
        file, schema, chain.from_iterable(map(records, output)), codec="deflate"
    )


def rewrite_avro(tables: Iterable[Any], file: IO[bytes]) -> None:
    """From Avro, with its schema, codec and metadata."""
    fastavro = from_extra("fastavro")
    writer, rewriter = None, None
    form: tuple[str, list[str]] | None = None
    for table in tables:
        rows: AvroRows | None = table.avro if isinstance(table, Table) else None
        if not rows or (form and form != (rows.metadata["avro.schema"], [*table.columns])):
            raise FileError(
                "The inputs have different schemas, and an Avro file has one; "
                "apply to each kind by itself, or write Parquet."
            )
        if rewriter is None or rewriter.source is not rows.schema:
            rewriter = _Rewriter(rows.schema, table)
        if writer is None:
            form = rows.metadata["avro.schema"], [*table.columns]
            own = {key: value for key, value in rows.metadata.items() if key[:5] != "avro."}
            codec = rows.metadata.get("avro.codec", "null")
            writer = fastavro.write.Writer(file, written(rewriter.schema), codec, metadata=own)
        if len(table):
            writer.write_block(
                SimpleNamespace(num_records=len(table), bytes_=rewriter.block(table))
            )
    if writer:
        writer.flush()


def _raw_records(blocks: Iterable[Any], schema: Type) -> Iterator[list[dict[str, Any]]]:
    """Gives at least one list, so that the columns are known."""
    fastavro = from_extra("fastavro")
    raw = fastavro.parse_schema(written(schema, raw=True))
    records: list[dict[str, Any]] = []
    size = 0
    for block in blocks:
        data = block.bytes_
        length = len(data.getvalue())
        if not 0 <= block.num_records <= length:
            raise ValueError("a block has more records than bytes")
        for _ in range(block.num_records):
            if len(records) == _RECORDS_PER_TABLE or size > _TABLE_BYTES:
                yield records
                records, size = [], 0
            records.append(fastavro.schemaless_reader(data, raw, None, True, True))
            size += length // block.num_records
        if data.tell() != length:
            raise ValueError("a block has bytes after its records")
    yield records


def _columns(
    record: Type,
    rows: Sequence[dict[str, Any] | None],
    prefix: str,
    parents: Collection[str] | None,
    above: tuple[str, ...],
) -> Iterator[tuple[str, Column]]:
    above = (*above, record["name"])
    for field in record["fields"]:
        name, node = prefix + field["name"], field["type"]
        values = [row and row[field["name"]] for row in rows]
        inner, kinds = record_in(node), branches(node)
        kind = kinds[0]["type"] if len(kinds) == 1 and "logicalType" not in kinds[0] else None
        if inner and inner["name"] not in above and (parents is None or name in parents):
            yield from _columns(inner, values, f"{name}.", parents, above)
        elif kind in PRIMITIVE:
            yield name, Declared(values, _BITS.get(kind, 0))
        else:
            yield name, Declared([plain(value, node) for value in values])


class _Rewriter:
    """The `schema` of the output for one `source` schema, and its records as bytes."""

    def __init__(self, source: Type, table: Table) -> None:
        self.source, self._replaced = source, table.replaced
        self._copies: dict[Any, Type] = {}
        own = {field["name"] for field in source["fields"]}
        own.update(name for change in table.replaced.values() for name in change.names)
        self._added = [name for name in table.columns if name.partition(".")[0] not in own]
        self.schema = self._changed(source, "")
        text = [PRIMITIVE["null"], PRIMITIVE["string"]]
        self.schema["fields"] += [
            {"name": _checked(name), "type": text, "default": None} for name in self._added
        ]
        self._raw = from_extra("fastavro").parse_schema(written(self.schema, raw=True))

    def block(self, table: Table) -> io.BytesIO:
        rows: AvroRows = table.avro
        records = [rows.records[line - rows.start] for line in table.lines]
        self._fill(records, self.source, self.schema, "", table)
        for name in self._added:
            for record, value in zip(records, table.columns[name].values(), strict=True):
                record[name] = value
        data, write = io.BytesIO(), from_extra("fastavro").schemaless_writer
        for record in records:
            write(data, self._raw, record)
        return data

    def _inside(self, prefix: str) -> list[str]:
        return [path.removeprefix(prefix) for path in self._replaced if path.startswith(prefix)]

    def _changed(self, record: Type, prefix: str) -> Type:
        """Two uses of a type that change alike, as a row before and after does, stay one type."""
        inside = self._inside(prefix)
        key = record["name"], *((path, self._replaced[prefix + path].passes) for path in inside)
        if key in self._copies:
            return self._copies[key]
        fields: list[Any] = []
        for field in record["fields"]:
            path, node = prefix + field["name"], field["type"]
            if change := self._replaced.get(path):
                fields += _output_fields(field, path, change, prefix)
            elif self._inside(f"{path}.") and (inner := record_in(node)):
                copy = self._changed(inner, f"{path}.")
                node = [copy if b is inner else b for b in node] if type(node) is list else copy
                kept = {k: v for k, v in field.items() if k != "default" or v is None}
                fields.append({**kept, "type": node})
            else:
                fields.append(field)
        self._copies[key] = {**record, "fields": fields}
        return self._copies[key]

    def _fill(self, rows: Sequence[Any], old: Type, new: Type, prefix: str, table: Table) -> None:
        types = {field["name"]: field["type"] for field in new["fields"]}
        for field in old["fields"]:
            key, node = field["name"], field["type"]
            if change := self._replaced.get(prefix + key):
                for name in change.names:
                    own = name.removeprefix(prefix)
                    if not (change.keeps_source and own == key):
                        _put(rows, own, table.columns[name], node, types[own])
            elif self._inside(f"{prefix}{key}.") and (inner := record_in(node)):
                below = [row and row[key] for row in rows]
                self._fill(below, inner, record_in(types[key]), f"{prefix}{key}.", table)


def _output_fields(field: Any, path: str, change: Replaced, prefix: str) -> Iterator[Any]:
    bins = PRIMITIVE[_TYPE_OF.get(change.type, "string")]
    for name in change.names:
        if name == path and change.keeps_source:
            yield field
            continue
        node = [PRIMITIVE["null"], bins]
        if name == path and change.is_grouped:  # Its own values may pass through.
            node += [
                branch
                for branch in branches(field["type"])
                if branch["type"] != bins["type"] and (change.passes or branch["type"] not in _BITS)
            ]
        kept = {key: field[key] for key in ("doc", "aliases") if key in field and name == path}
        yield {"name": _checked(name.removeprefix(prefix)), "type": node, "default": None, **kept}


def _put(rows: Sequence[Any], key: str, column: Column, old: Type, new: Type) -> None:
    passing = column.passing if isinstance(column, PartlyBinned) else [False] * len(rows)
    for row, value, passes in zip(rows, column.values(), passing, strict=True):
        if row is not None:
            branch = new[1]
            if passes and row[key] is not None:
                own, value = untagged(row[key], old)
                branch = branch if own["type"] == branch["type"] else own
            row[key] = as_raw(value, branch, new)


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise FileError(
            f"Avro cannot name a field {name!r:.80}, as it allows only letters, digits and _; "
            "write Parquet."
        )
    return name
