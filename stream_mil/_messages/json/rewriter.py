"""Applying a scheme to JSON messages. Fields that are not binned keep their exact value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from msgspec import UNSET

from stream_mil._binning.arrays import Ints
from stream_mil._messages.batch_binner import BatchBinner
from stream_mil._messages.codec import KEY_CLASH, BadRecord, MessageBatch, Observer, Rewritten
from stream_mil._messages.json.connect import ConnectSchema, Part, parts_of
from stream_mil._messages.json.foreign import name_formats
from stream_mil._messages.json.levels import Wanted
from stream_mil._messages.json.numbers import NO_SCALES, Scales
from stream_mil._messages.json.plain_rewriter import PlainRewrite
from stream_mil._messages.json.sampling import sampled, warnings_about
from stream_mil._messages.json.shape import Column, Shape, Table, longer_key
from stream_mil._messages.json.text import read_record, write_exact
from stream_mil._scheme.groups import Groups
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, FieldPlan, NameClash, OutputPlan
from stream_mil._scheme.scheme import Scheme

_NOTHING_LEFT = frozenset[str]()


class JsonRewriter:
    """Writes what a scheme's output plan says into JSON messages, as strict JSON.

    Messages are rewritten by column, through a `Shape`. Those that do not fit it are rewritten one
    at a time by `PlainRewrite`. The schema of a Connect envelope is rewritten to match its payload.
    """

    def __init__(
        self, scheme: Scheme, observer: Observer | None = None, scales: Scales = NO_SCALES
    ) -> None:
        self._plan = plan = OutputPlan.of(scheme)
        self._observer, self._scales = observer, scales
        fields = {path: field for path, field in plan.fields.items() if isinstance(path, str)}
        self._outputs = {path: _outputs_of(field, plan) for path, field in fields.items()}
        self._wanted = _wanted(fields, plan)
        self._shape = Shape(self._wanted)
        self._head = lru_cache(maxsize=128)(self._head_of_envelope)
        self._warned: set[str] = set()

    def rewrite(self, messages: MessageBatch) -> Rewritten:
        values = messages.values
        result, binner = Rewritten([None] * len(values)), BatchBinner(self._observer)
        for part in parts_of(values, self._wanted.paths):
            misfits = self._by_column(messages, part, binner, result)
            self._rewrite_rows(values, part.rows[misfits].tolist(), binner, result)
        binner.finish(result)
        result.bad = name_formats(messages, dict(sorted(result.bad.items())))
        return result

    def rewrite_plainly(self, values: Sequence[bytes | None]) -> Rewritten:
        """One message at a time. This defines the result, and the fast path must match it."""
        result, binner = Rewritten([None] * len(values)), BatchBinner(self._observer)
        self._rewrite_rows(values, range(len(values)), binner, result)
        binner.finish(result)
        return result

    def _rewrite_rows(
        self,
        values: Sequence[bytes | None],
        rows: Iterable[int],
        binner: BatchBinner,
        result: Rewritten,
    ) -> None:
        for row in rows:
            result.values[row] = None
            try:
                if (value := values[row]) is not None:
                    rewrite = PlainRewrite(self._plan, binner, self._scales, row, value)
                    result.values[row] = rewrite.output()
            except BadRecord as error:
                result.bad[row] = error.stripped()
            except NameClash as error:
                result.bad[row] = BadRecord(KEY_CLASH, str(error))

    def _by_column(
        self, messages: MessageBatch, part: Part, binner: BatchBinner, result: Rewritten
    ) -> list[int]:
        """Rewrite one part of a batch into `result`. Gives the positions that it could not."""
        plan, schema, values = self._plan, part.schema, messages.values
        if schema and not self._head(schema, _NOTHING_LEFT):
            return list(range(len(part.rows)))
        table = self._shape.read(part.bodies, schema.scales.get if schema else self._scales)
        self._look_at(messages, part.rows[table.novel].tolist(), result)
        groups = {by: Groups.of(table.tag(str(by))) for by in plan.by}
        self._reject_text(table, groups)

        records: dict[int, Mapping[str, Any]] = {}

        def record_at(at: int) -> Mapping[str, Any]:
            if at not in records and at not in table.misfits:
                records[at] = read_record(values[part.rows[at]] or b"")
            return records.get(at, {})

        left: defaultdict[int, set[str]] = defaultdict(set)
        for column in table.columns:
            field = plan.fields[column.path]
            draw_from = _through(column.rows, record_at)
            if field.by is None:
                slots = binner.slots(field, column.numbers, draw_from)
            else:
                own, rows = groups[field.by].take(column.rows), part.rows[column.rows]
                slots = binner.slots(field, column.numbers, draw_from, own, rows)
            as_they_came = self._set_outputs(column, field, slots, schema)
            for at in column.rows[as_they_came].tolist() if schema else ():
                left[at].add(column.path)
        outputs = table.encode(has_longer_keys=plan.onehot)
        if schema:
            heads = [self._head(schema, _NOTHING_LEFT)] * len(outputs)
            for at, paths in left.items():
                heads[at] = self._head(schema, frozenset(paths))
            outputs = [head + body[1:] for head, body in zip(heads, outputs, strict=True)]
        if len(outputs) == len(values):
            result.values = outputs
        else:
            for row, output in zip(part.rows.tolist(), outputs, strict=True):
                result.values[row] = output
        return sorted(table.misfits)

    def _reject_text(self, table: Table, groups: Mapping[Any, Groups]) -> None:
        """Leave it to the plain path to make dead letters of text where there are bins."""
        for column in table.columns:
            if column.text:
                field, rows = self._plan.fields[column.path], column.rows[column.text]
                if own := groups.get(field.by):
                    takes_text = np.array([field.takes_text(group) for group in own.names])
                    rows = rows[~takes_text[own.positions[rows]]]
                table.misfits.update(rows.tolist())
        table.blank_misfits()

    def _set_outputs(
        self, column: Column, field: FieldPlan, slots: Ints, schema: ConnectSchema | None
    ) -> list[int]:
        """Gives the positions where the value stays as it came, in place of a bin."""
        plan, raws = self._plan, column.raws
        if gaps := column.absent + column.text:
            slots[gaps] = UNTOUCHED
        outputs = self._outputs[column.path].take(slots)
        if field.passes_numbers:
            outputs = np.where(slots == AS_NUMBER, column.numbers, outputs)
        if plan.onehot and (plan.keeps_source or schema):
            outputs[slots == MISSING] = UNSET
        column.outputs = outputs.tolist()
        if raws is None or plan.keeps_source:
            return []
        left = [at for at in np.flatnonzero(slots == UNTOUCHED).tolist() if raws[at] is not UNSET]
        for at in left:
            column.outputs[at] = raws[at]
        return left

    def _head_of_envelope(self, schema: ConnectSchema, left: frozenset[str]) -> bytes:
        """What comes before `"payload"`. Empty if the plain path must say why there is nothing."""
        try:
            return b'{"schema":%b,' % write_exact(schema.declaring(self._plan, left))
        except (BadRecord, NameClash):
            return b""

    def _look_at(self, messages: MessageBatch, rows: Iterable[int], result: Rewritten) -> None:
        """See what some messages say of new fields, and of the scheme."""
        for row in rows:
            with suppress(BadRecord):
                record = sampled(messages, row, self._scales)
                result.unfamiliar.records.append(record)
                for warning in warnings_about(self._plan, record):
                    if warning not in self._warned:
                        self._warned.add(warning)
                        result.warnings.append(warning)


def _wanted(fields: Mapping[str, FieldPlan], plan: OutputPlan) -> Wanted:
    reserved = {str(plan.output_name(path)) for path in fields if plan.keeps_source}
    if plan.onehot:
        reserved |= {plan.hot_name(path, code) for path in fields for code in fields[path].codes}

    def passes_through(field: FieldPlan) -> bool:
        return any(bins.missing_slot == UNTOUCHED for bins in field.groups.values())

    return Wanted(
        numbers=fields.keys(),
        tags=frozenset(map(str, plan.by)),
        verbatim={path for path in fields if plan.keeps_source or passes_through(fields[path])},
        bin_key=(lambda key: str(plan.output_name(key))) if plan.keeps_source else None,
        reserved=reserved,
    )


def _outputs_of(field: FieldPlan, plan: OutputPlan) -> Any:
    """What is written for each slot, as an array of objects."""
    outputs = np.empty(len(field.outputs), dtype=object)
    for slot, output in enumerate(field.outputs):
        outputs[slot] = longer_key(f"={output}") if plan.onehot and output is not None else output
    outputs[UNTOUCHED] = UNSET
    return outputs


def _through(rows: Ints, record_at: Callable[[int], Any]) -> Callable[[int], Any]:
    return lambda at: record_at(int(rows[at]))
