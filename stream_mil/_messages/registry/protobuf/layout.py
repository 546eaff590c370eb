"""Protobuf bodies, parsed by the library and then read and written a column at a time.

Fields that the schema does not know are kept, and so is the value of every other field.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce
from itertools import compress, repeat
from operator import attrgetter
from typing import Any, NamedTuple, cast

import numpy as np
from google.protobuf import message_factory
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from stream_mil._binning.arrays import Ints
from stream_mil._messages.codec import KEY_CLASH, BadRecord
from stream_mil._messages.registry.binary import Bins, Column, cannot_pass
from stream_mil._messages.registry.protobuf.derive import output_files
from stream_mil._messages.registry.protobuf.files import ProtoFiles
from stream_mil._messages.registry.protobuf.values import (
    can_be_binned,
    is_object,
    is_plain_number,
    is_text,
    record_of,
    unwrapped,
    value_of,
)
from stream_mil._messages.registry.writer_schema import misfit
from stream_mil._scheme.plan import AS_NUMBER, UNTOUCHED, OutputPlan

_OLD_CLASSES = (
    "Bins change the types of Protobuf fields, which a class made from the input's .proto misreads "
    "with no error; make the consumers' classes from 'stream-mil output-schema --text', or use "
    "--suffix."
)


class _Place(NamedTuple):
    """The rows that have a message at some path, and those messages."""

    descriptor: Any
    rows: Ints
    messages: list[Any]

    def having(self, field: Any) -> _Place:
        if not (field.has_presence and self.messages):
            return self
        has_field = type(self.messages[0]).HasField
        return self.where(list(map(has_field, self.messages, repeat(field.name))))

    def where(self, marks: list[bool]) -> _Place:
        if all(marks):
            return self
        return _Place(self.descriptor, self.rows[marks], list(compress(self.messages, marks)))

    def held(self, field: Any) -> Iterator[Any]:
        return map(attrgetter(field.name), self.messages)


class _Messages:
    """Parsed bodies. A body that does not fit is in `bad`, with an empty message in its place."""

    def __init__(self, kind: Any, bodies: Sequence[bytes]) -> None:
        self.bodies = bodies
        self.bad: dict[int, BadRecord] = {}
        self.all: list[Any] = []
        while len(self.all) < len(bodies):
            try:
                self.all.extend(map(kind.FromString, map(bodies.__getitem__, self._rest())))
            except (DecodeError, UnicodeDecodeError):
                self.bad[len(self.all)] = misfit()
                self.all.append(kind())
        self._places: dict[str, _Place | None] = {
            "": _Place(kind.DESCRIPTOR, np.arange(len(bodies)), self.all)
        }
        self._unknown: dict[str, dict[int, set[int]]] = {}

    def _rest(self) -> range:
        return range(len(self.all), len(self.bodies))

    def find(self, path: str) -> tuple[_Place, Any] | None:
        """A field, and the messages that it belongs to. None if the schema has no such path."""
        parent, _, name = path.rpartition(".")
        if parent not in self._places:
            self._places[parent] = None
            if (outer := self.find(parent)) and is_object(outer[1]):
                present, field = outer[0].having(outer[1]), outer[1]
                inner = _Place(field.message_type, present.rows, list(present.held(field)))
                self._places[parent] = inner
        place = self._places[parent]
        field = place and place.descriptor.fields_by_name.get(name)
        return (place, field) if place and field else None

    def rows_with_unknown(self, path: str, number: int) -> list[int]:
        """Those in which a field with this number, beside `path`, was not understood."""
        parent = path.rpartition(".")[0]
        if parent not in self._unknown and (place := self._places[parent]):
            some = place.where(list(map(bool, map(UnknownFieldSet, place.messages))))
            self._unknown[parent] = {
                row: {one.field_number for one in cast("Any", UnknownFieldSet(message))}
                for row, message in zip(some.rows.tolist(), some.messages, strict=True)
            }
        return [row for row, numbers in self._unknown[parent].items() if number in numbers]

    def column(self, path: str) -> Column:
        column = Column.empty(len(self.all))
        if not (found := self.find(path)):
            return column
        place, field = found
        present, inner = place.having(field), unwrapped(field)
        # A bin for an absent member of a oneof would push out the member that is there.
        is_choice = field.containing_oneof and len(field.containing_oneof.fields) > 1
        column.placed[present.rows if is_choice else place.rows] = True
        if is_plain_number(inner):
            name = field.name if inner is field else f"{field.name}.value"
            numbers = map(attrgetter(name), present.messages)
            column.numbers[present.rows] = np.fromiter(numbers, float, len(present.rows))
            column.narrow[:] = inner.type == inner.TYPE_FLOAT
        else:
            column.put(present.rows, [value_of(field, held) for held in present.held(field)])
        column.placed[list(self.bad)] = False
        return column

    def tags(self, path: str) -> Sequence[Any]:
        tags: list[Any] = [None] * len(self.all)
        if found := self.find(path):
            present, field = found[0].having(found[1]), found[1]
            values = list(present.held(field))
            if field.message_type or not isinstance(next(iter(values), ""), str | int | float):
                values = [value_of(field, held) for held in values]
            elif field.type != field.TYPE_STRING:
                meaning = {held: value_of(field, held) for held in set(values)}
                values = list(map(meaning.__getitem__, values))
            elif not field.has_presence:  # Empty text is its only way to have no label.
                values = [text or None for text in values]
            if len(values) == len(tags):
                return values
            for row, value in zip(present.rows.tolist(), values, strict=True):
                tags[row] = value
        return tags


class ProtobufLayout:
    declares_times = False

    def __init__(self, files: ProtoFiles, name: str) -> None:
        self._files, self._name = files, name
        self._kind = _class_of(files, name)
        self._has_required = any(
            field.label == field.LABEL_REQUIRED
            for message, file in files.messages.values()
            if not file.name.startswith("google/")
            for field in message.field
        )

    def record(self, body: bytes, ruled_out: dict[str, str]) -> dict[str, Any]:
        return record_of(self._kind.FromString(body), ruled_out)

    def decode(
        self, bodies: Sequence[bytes], numbers: Collection[str], tags: Collection[str]
    ) -> _Messages:
        messages = _Messages(self._kind, bodies)
        for row, message in enumerate(messages.all if self._has_required else ()):
            if not message.IsInitialized():
                messages.bad.setdefault(row, misfit("a required field is absent"))
        for path in numbers:
            # The library sets aside a field of the wrong wire type, which would then read as 0.
            found = messages.find(path)
            for row in messages.rows_with_unknown(path, found[1].number) if found else ():
                messages.bad[row] = misfit(f"the field {path!r} has another type")
        return messages

    def encoder(self, plan: OutputPlan) -> ProtobufEncoder:
        return ProtobufEncoder(output_files(self._files, self._name, plan), self._name, plan)


class ProtobufEncoder:
    """Messages that are joined merge, so a body's bins are appended as messages of one field."""

    def __init__(self, files: ProtoFiles, name: str, plan: OutputPlan) -> None:
        self.document, self._kind, self._plan = files.document, _class_of(files, name), plan
        self.warnings: Sequence[str] = () if plan.keeps_source else (_OLD_CLASSES,)
        self._tables: dict[str, Any] = {}

    def encode(self, decoded: _Messages, bins: Mapping[str, Bins]) -> list[bytes]:
        sources = {
            path: found
            for path in bins
            if (found := decoded.find(path)) and can_be_binned(found[1])
        }
        columns = [self._column(decoded, path, bins[path]) for path in sources]
        bodies = decoded.bodies
        if not self._plan.keeps_source:
            for place, field in sources.values():
                if place.messages:
                    clear = type(place.messages[0]).ClearField
                    deque(map(clear, place.messages, repeat(field.name)), maxlen=0)
            bodies = _serialized(decoded.all)
        joined = list(map(b"".join, zip(bodies, *columns, strict=True)))
        if any("." in path for path in sources):
            # Not every reader merges a nested message that comes in parts, as it should.
            return _serialized(_Messages(self._kind, joined).all)
        return joined

    def _column(self, decoded: _Messages, path: str, bins: Bins) -> list[bytes]:
        """What to append to each body."""
        name = str(self._plan.output_name(path))
        if path not in self._tables:
            outputs = self._plan.fields[path].outputs
            written = {one: self._written(name, one) for one in set(outputs) - {None}}
            self._tables[path] = np.array([written.get(one, b"") for one in outputs], object)
        column: list[bytes] = self._tables[path].take(bins.slots).tolist()
        for row in np.flatnonzero(bins.slots == AS_NUMBER).tolist():
            column[row] = self._written(name, float(bins.numbers[row]))
        owner, last = _owner(self._kind(), name)
        field = owner.DESCRIPTOR.fields_by_name[last]
        if not self._plan.keeps_source and (untouched := bins.slots == UNTOUCHED).any():
            raw = decoded.tags(path)
            for row in np.flatnonzero(untouched).tolist():
                if is_text(field) and isinstance(raw[row], str):
                    column[row] = self._written(name, raw[row])
                elif raw[row] is not None:
                    decoded.bad.setdefault(row, cannot_pass(path))
        for row in decoded.rows_with_unknown(path, field.number):
            why = f"The value has a field numbered {field.number}, as the bin of {path!r} is."
            decoded.bad.setdefault(row, BadRecord(KEY_CLASH, why))
        return column

    def _written(self, path: str, value: Any) -> bytes:
        message = self._kind()
        owner, name = _owner(message, path)
        setattr(
            owner, name, str(value) if is_text(owner.DESCRIPTOR.fields_by_name[name]) else value
        )
        return bytes(message.SerializePartialToString())


def _owner(message: Any, path: str) -> tuple[Any, str]:
    """The message inside that has the last field of a path, and that field's name."""
    *parents, last = path.split(".")
    return reduce(getattr, parents, message), last


def _class_of(files: ProtoFiles, name: str) -> Any:
    return message_factory.GetMessageClass(files.pool.FindMessageTypeByName(name))


def _serialized(messages: list[Any]) -> list[bytes]:
    return list(map(type(messages[0]).SerializePartialToString, messages)) if messages else []
