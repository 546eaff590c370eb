"""JSON messages as a batch to fit on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stream_mil._messages.codec import BadRecord, Columns
from stream_mil._messages.fit_paths import FitPaths
from stream_mil._messages.json.connect import ConnectSchema, Part, parts_of
from stream_mil._messages.json.levels import Wanted
from stream_mil._messages.json.numbers import NO_SCALES, Scales, not_a_number, number_of
from stream_mil._messages.json.shape import Shape
from stream_mil._messages.json.text import read_record
from stream_mil._scheme.values import value_at
from stream_mil._settings import Settings


def read_columns(
    values: Sequence[bytes | None],
    fields: Collection[str],
    label: str | None,
    settings: Settings | None = None,
    *,
    scales: Scales = NO_SCALES,
    plainly: bool = False,
) -> Columns:
    """The usable messages as columns, and why each other row is bad. Tombstones are neither.

    Reading `plainly`, one message at a time, defines the result.
    """
    reader = _ColumnReader(values, FitPaths(fields, label, settings), scales)
    if plainly:
        reader.read_plainly(range(len(values)))
    else:
        for part in parts_of(values, reader.wanted.paths):
            reader.read_plainly(reader.read_by_column(part))
    return reader.columns()


class _ColumnReader:
    """Gathers what one batch holds at the paths of a fit."""

    def __init__(self, values: Sequence[bytes | None], paths: FitPaths, scales: Scales) -> None:
        self._values, self._paths, self._scales = values, paths, scales
        self.wanted = Wanted(frozenset(paths.numbers), paths.tags)
        self._shape = Shape(self.wanted)
        self._numbers = {path: np.full(len(values), np.nan) for path in paths.numbers}
        self._tags: dict[str, list[Any]] = {path: [None] * len(values) for path in paths.tags}
        self._text: defaultdict[str, list[int]] = defaultdict(list)
        self._bad: dict[int, BadRecord] = {}

    def columns(self) -> Columns:
        bad = dict(sorted(self._bad.items()))
        return self._paths.columns(self._values, self._numbers, self._tags, self._text, bad)

    def read_by_column(self, part: Part) -> list[int]:
        """Gives the rows that it could not read."""
        table = self._shape.read(
            part.bodies, part.schema.scales.get if part.schema else self._scales
        )
        for column in table.columns if not self._paths.groups else ():
            table.misfits.update(column.rows[column.text].tolist())
        table.blank_misfits()
        for column in table.columns:
            numbers, rows = self._numbers[column.path], part.rows[column.rows]
            numbers[rows] = np.fmax(numbers[rows], column.numbers)
            text = [row for row in column.rows[column.text].tolist() if row not in table.misfits]
            self._text[column.path] += part.rows[text].tolist()
        for path, tags in self._tags.items():
            if len(part.rows) == len(tags):
                tags[:] = table.tag(path)
            else:
                for row, tag in zip(part.rows.tolist(), table.tag(path), strict=True):
                    tags[row] = tag
        misfits: list[int] = part.rows[sorted(table.misfits)].tolist()
        return misfits

    def read_plainly(self, rows: Iterable[int]) -> None:
        for row in rows:
            try:
                if (value := self._values[row]) is not None:
                    self._read_record(row, read_record(value))
            except BadRecord as error:
                self._bad[row] = error.stripped()

    def _read_record(self, row: int, record: Mapping[str, Any]) -> None:
        parents = self.wanted.parents
        schema = ConnectSchema.in_record(record)
        for path, tags in self._tags.items():
            tags[row] = value_at(record, path)
        for path, value in _reachable(record, parents):
            if path not in self._numbers:
                continue
            number = number_of(value, schema.scales.get(path) if schema else self._scales(path))
            if number is not None:
                # {"a.b": 1} and {"a": {"b": 2}} spell one path. With both, the larger counts.
                self._numbers[path][row] = np.fmax(self._numbers[path][row], number)
            elif self._paths.groups:
                self._text[path].append(row)
            else:
                raise not_a_number(path, value)


def _reachable(
    record: Mapping[str, Any], parents: Collection[str], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if type(value) is dict and prefix + key in parents:
            yield from _reachable(value, parents, f"{prefix}{key}.")
        else:
            yield prefix + key, value
