"""Parquet, a batch at a time."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import IO, Any

from stream_mil._files.columns.column import Column, Kind, stored_as
from stream_mil._files.columns.parquet_column import ParquetColumn
from stream_mil._files.input.extensions import from_extra
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table
from stream_mil._files.table.output_columns import TypedTables

_CELLS_PER_BATCH = 2**18
_ROW_GROUP_BYTES = 2**24
_ARROW_TYPES = {
    "int": "int64",
    "long": "int64",
    "float": "float64",
    "bool": "bool",
    "datetime": "timestamp[us]",
    "text": "string",
}


def read_parquet(source: Source, parents: Collection[str] | None) -> Iterator[Table]:
    source.format, source.unit = "parquet", "row"
    arrow, parquet = from_extra("pyarrow"), from_extra("pyarrow.parquet")
    with source.seekable() as file:
        try:
            # Without these, each row group is read whole, and kept.
            reader = parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**16)
            # Some writers leave the footer's own count at 0.
            groups = map(reader.metadata.row_group, range(reader.num_row_groups))
            total = sum(group.num_rows for group in groups)
            size = max(1000, _CELLS_PER_BATCH // max(1, reader.metadata.num_columns))
            batches = reader.iter_batches(size, use_threads=False)
            row = 1
            for batch in (
                batches if total else [arrow.RecordBatch.from_pylist([], reader.schema_arrow)]
            ):
                pairs = list(_leaves(zip(batch.schema.names, batch.columns, strict=True), parents))
                if len(dict(pairs)) < len(pairs):
                    raise source.error("two of its columns have the same name; rename one")
                yield Table(dict(pairs), range(row, row + batch.num_rows))
                row += batch.num_rows
                source.reached(row / (total + 1))
        except (arrow.ArrowException, OSError, UnicodeError) as error:
            fault = f"it is not whole Parquet ({str(error).strip().rstrip('.')}); get a whole copy"
            raise source.error(fault) from None


def write_parquet(output: TypedTables, file: IO[bytes]) -> None:
    arrow, parquet = from_extra("pyarrow"), from_extra("pyarrow.parquet")
    schema = arrow.schema(
        (name, output.arrow_types[name] or arrow.type_for_alias(_ARROW_TYPES[kind]))
        for name, kind in output.kinds.items()
    )
    with parquet.ParquetWriter(file, schema) as writer:
        group, size = [], 0
        for table in output:
            arrays = [
                _array(column, output.kinds[name], field.type)
                for (name, column), field in zip(table.columns.items(), schema, strict=True)
            ]
            group.append(arrow.record_batch(arrays, schema=schema))
            size += group[-1].nbytes
            if size > _ROW_GROUP_BYTES:
                writer.write_table(arrow.Table.from_batches(group))
                group, size = [], 0
        if group:
            writer.write_table(arrow.Table.from_batches(group))


def _leaves(
    arrays: Iterator[tuple[str, Any]], parents: Collection[str] | None
) -> Iterator[tuple[str, Column]]:
    for name, array in arrays:
        if from_extra("pyarrow").types.is_struct(array.type) and (
            parents is None or name in parents
        ):
            names = (f"{name}.{field.name}" for field in array.type)
            yield from _leaves(zip(names, array.flatten(), strict=True), parents)
        else:
            yield name, ParquetColumn(array)


def _array(column: Column, kind: Kind, arrow_type: Any) -> Any:
    if isinstance(column, ParquetColumn) and column.array.type == arrow_type:
        return column.array
    return from_extra("pyarrow").array(stored_as(column, kind), arrow_type)
