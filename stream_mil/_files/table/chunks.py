"""Some records of a file: rows of a table, or JSON messages."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from stream_mil._files.columns.column import Column, Values
from stream_mil._files.detect.envelopes import Surroundings
from stream_mil._files.input.source import Source
from stream_mil._messages.codec import BadRecord
from stream_mil._scheme.plan import OutputType


class Replaced(NamedTuple):
    """The columns that a plan put in the place of one. With `passes`, a group does not bin it."""

    names: tuple[str, ...]
    type: OutputType
    keeps_source: bool
    is_grouped: bool
    passes: bool


@dataclass(frozen=True)
class Table:
    """Some rows of a file as columns, with the line of each row.

    `headings` has the file's own spelling of a name, where that differs. `avro` holds the records
    as an Avro file stores them. Once the table is binned, `replaced` says how.
    """

    columns: Mapping[str, Column]
    lines: Sequence[int]
    headings: Mapping[str, str] = field(default_factory=dict)
    has_header: bool = True
    avro: Any = None
    replaced: Mapping[str, Replaced] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def without(self, rows: Collection[int]) -> Self:
        if not rows:
            return self
        kept = sorted(set(range(len(self))).difference(rows))
        columns = {name: column.take(kept) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept])


@dataclass(frozen=True)
class Messages:
    """Some JSON records of a file as bytes, with the line of each. None is a tombstone.

    If anything stands around the records, `surroundings` has that for each.
    """

    values: Sequence[bytes | None]
    lines: Sequence[int]
    surroundings: Sequence[Surroundings] = ()

    def __len__(self) -> int:
        return len(self.lines)


Chunk = Table | Messages


def report_bad(messages: Messages, bad: Mapping[int, BadRecord], source: Source) -> None:
    for row, error in sorted(bad.items()):
        source.bad_record(messages.lines[row], clause_of(error))


def clause_of(error: Exception) -> str:
    sentence = str(error).removesuffix(".").replace("The value", "The record", 1)
    return sentence[:1].lower() + sentence[1:]


def flattened(
    records: Sequence[Mapping[str, Any]], skip: Collection[str] = (), prefix: str = ""
) -> Iterator[tuple[str, Values]]:
    """The records as columns, with nested fields named by their dotted paths."""
    keys: dict[str, Any] = {}
    for record in records:
        keys.update(record)
    for key in keys:
        if (name := prefix + key) in skip:
            continue
        values = [record.get(key) for record in records]
        if dict in map(type, values) and any(type(value) is dict and value for value in values):
            inner = [value if type(value) is dict else {} for value in values]
            yield from flattened(inner, skip, f"{name}.")
            values = [None if type(value) is dict else value for value in values]
            if all(value is None for value in values):
                continue
        yield name, Values(values)
