"""Every column of an output and its type, which some formats need before the first row."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from dataclasses import replace
from typing import Any

from stream_mil._files.columns.column import Kind, Values
from stream_mil._files.columns.parquet_column import ParquetColumn
from stream_mil._files.table.chunks import Table
from stream_mil._refit.batch import refuse_too_many
from stream_mil._refit.spool import Spool


class TypedTables:
    """The tables of an output with every column and its type. It can be iterated many times.

    A type is judged on all of a column, so a late `007` or word cannot be lost.
    """

    def __init__(self, tables: Iterable[Table], spool: Spool[Table]) -> None:
        self._spool = spool
        self.rows = 0
        self.headings: dict[str, str] = {}
        kinds: defaultdict[str, set[Kind]] = defaultdict(set)
        arrow: defaultdict[str, set[Any]] = defaultdict(set)
        for table in tables:
            spool.add(replace(table, avro=None))
            self.rows += len(table)
            self.headings.update(table.headings)
            for name, column in table.columns.items():
                arrow[name].add(column.array.type if isinstance(column, ParquetColumn) else None)
                if "text" not in kinds[name]:
                    kinds[name] |= column.kinds()
            refuse_too_many(kinds)
        self.kinds = {name: _common(found) for name, found in kinds.items()}
        self.arrow_types = {
            name: types.pop() if len(types) == 1 else None for name, types in arrow.items()
        }

    def __iter__(self) -> Iterator[Table]:
        for table in self._spool:
            empty = Values([None] * len(table))
            columns = {name: table.columns.get(name, empty) for name in self.kinds}
            yield replace(table, columns=columns, headings=self.headings, has_header=True)


def _common(kinds: Set[Kind]) -> Kind:
    if kinds == {"int", "float"}:
        return "float"
    if kinds == {"int", "long"}:
        return "long"
    return min(kinds) if len(kinds) == 1 else "text"
