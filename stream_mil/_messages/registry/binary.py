"""Fitting on and binning Avro and Protobuf. Each gives a `Layout`, and the rest is the same."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.narrow import widened
from stream_mil._errors import SchemeError
from stream_mil._messages.batch_binner import BatchBinner
from stream_mil._messages.change_event import ChangeEvent
from stream_mil._messages.codec import (
    MAX_MESSAGE_BYTES,
    NOT_A_NUMBER,
    BadRecord,
    Columns,
    MessageBatch,
    Observer,
    Rewritten,
    Sampled,
)
from stream_mil._messages.field_sample import Sample, SampledRecord, without_bulk
from stream_mil._messages.fit_paths import FitPaths
from stream_mil._messages.registry.framing import MISFIT
from stream_mil._messages.registry.writer_schema import Document
from stream_mil._scheme.groups import Groups
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, FieldPlan, OutputPlan, Record
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.values import leaves, parse_number
from stream_mil._settings import Settings

AN_ENUM = "an enum"

_NAME = re.compile(r"[A-Za-z0-9_]+")
_LARGEST_CODE = 2**31 - 1
_LONGEST_DECIMAL = 1000


@dataclass
class Column:
    """What each body has at one path.

    `numbers` is NaN where there is none. `narrow` marks 32-bit floats, and `text` lists the rows
    with another kind of value. `placed` marks those that could hold a bin, having the parent.
    """

    numbers: Floats
    narrow: NDArray[np.bool_]
    placed: NDArray[np.bool_]
    text: list[int] = field(default_factory=list)

    @classmethod
    def empty(cls, rows: int) -> Column:
        return cls(np.full(rows, np.nan), np.zeros(rows, bool), np.zeros(rows, bool))

    def put(self, rows: Ints, values: Sequence[Any]) -> None:
        """Values that may be floats, numbers in quotes, None or anything else."""
        for row, value in zip(rows.tolist(), values, strict=True):
            number = parse_number(value) if type(value) is str else value
            if type(number) is float:
                self.numbers[row] = number
            elif value is not None:
                self.text.append(row)

    def as_written(self, markers: Sequence[float] = ()) -> Floats:
        """With each 32-bit float as the shortest decimal that gives it."""
        if not self.narrow.any():
            return self.numbers
        numbers = self.numbers.copy()
        numbers[self.narrow] = widened(numbers[self.narrow].astype(np.float32), markers)
        return numbers


class Bins(NamedTuple):
    """A slot for each body, and the numbers to write where that is `AS_NUMBER`."""

    slots: Ints
    numbers: Floats


class Decoded(Protocol):
    """Some bodies, read as far as some paths need. Those that do not fit are in `bad`."""

    bad: dict[int, BadRecord]

    def column(self, path: str) -> Column: ...

    def tags(self, path: str) -> Sequence[Any]: ...


class Encoder(Protocol):
    """Writes bodies of the schema in `document`. `warnings` says who would misread them."""

    document: Document
    warnings: Sequence[str]

    def encode(self, decoded: Any, bins: Mapping[str, Bins]) -> list[bytes]:
        """A body for each row. It may add rows to `decoded.bad`, whose bodies mean nothing."""


class Layout(Protocol):
    declares_times: bool  # Whether Connect's converter keeps the names of Debezium's types

    def record(self, body: bytes, ruled_out: dict[str, str]) -> dict[str, Any]:
        """A body that fits, as JSON would have it. Notes the paths that are never picked."""

    def decode(
        self, bodies: Sequence[bytes], numbers: Collection[str], tags: Collection[str]
    ) -> Decoded: ...

    def encoder(self, plan: OutputPlan) -> Encoder: ...


def decimal_number(unscaled: bytes, scale: int) -> float | bytes:
    """The nearest float. One of thousands of digits stays as it is, and so is no number."""
    if len(unscaled) > _LONGEST_DECIMAL:
        return unscaled
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def cannot_pass(path: str) -> BadRecord:
    return BadRecord(
        MISFIT,
        f"The field {path!r} is not binned in this record's group, and in the output's schema it "
        "can hold only a bin; --suffix keeps such values.",
    )


class BinarySchema:
    """The `WriterSchema` of a layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def sample(self, messages: MessageBatch) -> Sampled:
        bodies = cast("Sequence[bytes]", messages.values)
        bad = _decode(self._layout, bodies, (), ()).bad
        rows = [row for row in range(len(bodies)) if row not in bad]
        ruled_out: dict[str, str] = {}
        records = [_sampled(self._layout, bodies[row], ruled_out) for row in rows]
        return Sampled(Sample(records), rows, bad)

    def columns(
        self,
        messages: MessageBatch,
        fields: Collection[str],
        label: str | None = None,
        settings: Settings | None = None,
    ) -> Columns:
        paths = FitPaths(fields, label, settings)
        bodies = cast("Sequence[bytes]", messages.values)
        decoded = _decode(self._layout, bodies, paths.numbers, paths.tags)
        columns = {path: decoded.column(path) for path in paths.numbers}
        for path, column in () if paths.groups else columns.items():
            for row in column.text:
                decoded.bad.setdefault(row, _not_a_number(path))
        return paths.columns(
            bodies,
            {path: column.as_written(paths.markers(path)) for path, column in columns.items()},
            {path: decoded.tags(path) for path in paths.tags},
            {path: column.text for path, column in columns.items()},
            decoded.bad,
        )

    def rewriter(self, scheme: Scheme, observer: Observer | None = None) -> BinaryRewriter:
        plan = OutputPlan.of(scheme)
        return BinaryRewriter(self._layout, self._encoder(plan), plan, observer)

    def output_schema(self, plan: OutputPlan) -> Document:
        return self._encoder(plan).document

    def _encoder(self, plan: OutputPlan) -> Encoder:
        suffix = plan.settings.suffix
        if suffix and not _NAME.fullmatch(suffix):
            raise SchemeError(
                f"The suffix {suffix!r} cannot end a name in Avro or Protobuf; "
                "give 'stream-mil refit' a --suffix of letters, digits and _."
            )
        outputs = (output for field in plan.fields.values() for output in field.outputs)
        if plan.type == "int" and max(filter(None, outputs), default=0) > _LARGEST_CODE:
            raise SchemeError(f"In Avro and Protobuf a code is at most {_LARGEST_CODE:,}.")
        return self._layout.encoder(plan)


class BinaryRewriter:
    """Finds the slots of a batch by column, and has the format's encoder write them."""

    def __init__(
        self, layout: Layout, encoder: Encoder, plan: OutputPlan, observer: Observer | None
    ) -> None:
        self._layout, self._encoder, self._observer = layout, encoder, observer
        self._fields = {path: one for path, one in plan.fields.items() if isinstance(path, str)}
        self._by = [str(path) for path in plan.by]
        self._is_new = True

    def rewrite(self, messages: MessageBatch) -> Rewritten:
        bodies = cast("Sequence[bytes]", messages.values)
        decoded = _decode(self._layout, bodies, self._fields, self._by)
        groups = {path: Groups.of(decoded.tags(path)) for path in self._by}
        binner = BatchBinner(self._observer)

        @cache
        def record_at(row: int) -> Record:
            return {} if row in decoded.bad else self._layout.record(bodies[row], {})

        bins = {
            path: _bins(binner, field, decoded, groups.get(str(field.by)), record_at)
            for path, field in self._fields.items()
        }
        result = Rewritten([*self._encoder.encode(decoded, bins)], decoded.bad)
        for row in result.bad:
            result.values[row] = None
        binner.finish(result)
        if self._is_new and len(result.bad) < len(bodies):
            self._is_new = False
            first = next(row for row in range(len(bodies)) if row not in result.bad)
            self._introduce(bodies[first], result)
        return result

    def _introduce(self, body: bytes, result: Rewritten) -> None:
        """A new schema may bring new fields, or show that the scheme is wrong for the topic."""
        record = _sampled(self._layout, body, {})
        result.unfamiliar = Sample([record])
        result.warnings += self._encoder.warnings
        if record.event:
            features = [path for path, field in self._fields.items() if field.name == path]
            result.warnings += record.event.warnings(self._fields, features)


def _bins(
    binner: BatchBinner,
    field: FieldPlan,
    decoded: Decoded,
    groups: Groups | None,
    record_at: Callable[[int], Record],
) -> Bins:
    path = str(field.path)
    column = decoded.column(path)
    slots = np.full(len(column.numbers), MISSING, np.intp)
    wanted = column.placed.copy()
    for row in column.text:
        wanted[row], slots[row] = False, UNTOUCHED
        if not (groups and field.takes_text(groups.names[groups.positions[row]])):
            decoded.bad.setdefault(row, _not_a_number(path))
    for marks, kind in (wanted & ~column.narrow, np.float64), (wanted & column.narrow, np.float32):
        if len(rows := np.flatnonzero(marks)):
            slots[rows] = binner.slots(
                field,
                cast("Floats", column.numbers[rows].astype(kind, copy=False)),
                lambda at, rows=rows: record_at(int(rows[at])),  # type: ignore[misc]
                groups and groups.take(rows),
                cast("Sequence[int]", rows),
            )
    return Bins(slots, column.as_written() if (slots == AS_NUMBER).any() else column.numbers)


def _decode(
    layout: Layout, bodies: Sequence[bytes], numbers: Collection[str], tags: Collection[str]
) -> Decoded:
    if max(map(len, bodies), default=0) <= MAX_MESSAGE_BYTES:
        return layout.decode(bodies, numbers, tags)
    large = {row for row, body in enumerate(bodies) if len(body) > MAX_MESSAGE_BYTES}
    decoded = layout.decode([b"" if r in large else b for r, b in enumerate(bodies)], numbers, tags)
    why = BadRecord("too-large", f"The value is over the limit of {MAX_MESSAGE_BYTES:,} bytes.")
    decoded.bad |= dict.fromkeys(large, why)
    return decoded


def _not_a_number(path: str) -> BadRecord:
    return BadRecord(NOT_A_NUMBER, f"The field {path!r} holds something other than a number.")


def _sampled(layout: Layout, body: bytes, ruled_out: dict[str, str]) -> SampledRecord:
    record = layout.record(body, ruled_out)
    found = list(leaves(record))
    return SampledRecord(
        tuple(sys.intern(str(path)) for path, _ in found),
        tuple(without_bulk(value) for _, value in found),
        tuple(key for key, value in record.items() if type(value) is dict),
        ruled_out,
        ChangeEvent.of(record, typed=layout.declares_times),
    )
