"""Applying a scheme to JSON messages. Fields that are not binned keep their exact value."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._messages.batch_binner import BatchBinner
from stream_mil._messages.codec import KEY_CLASH, BadRecord, MessageBatch, Observer, Rewritten
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.json.batches import decode_learning, number_in
from stream_mil._messages.json.sampling import sampled
from stream_mil._messages.json.shape import Shape
from stream_mil._messages.json.text import read_exact, read_record, write_exact
from stream_mil._scheme.groups import group_of
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, NameClash, OutputPlan
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.values import value_at


class JsonRewriter:
    """Writes what a scheme's output plan says into JSON messages, as strict JSON.

    Messages that fit the keys seen so far are rewritten by column, through a `Shape`. The others
    are rewritten one at a time, and that plain path defines the result of both.
    """

    def __init__(self, scheme: Scheme, observer: Observer | None = None) -> None:
        self._plan = plan = OutputPlan.of(scheme)
        self._observer = observer
        self._tables = {
            path: np.array(field.outputs, dtype=object)
            for path, field in plan.fields.items()
            if isinstance(path, str)
        }
        bin_key = self._bin_key if plan.keeps_source else None
        # A struct has fixed keys, and a one-hot key depends on the value.
        self._shape = (
            None
            if plan.onehot or plan.by
            else Shape(self._tables, bin_key=bin_key, reserved=plan.added)
        )

    def rewrite(self, messages: MessageBatch) -> Rewritten:
        values = messages.values
        if self._shape is None:
            return self.rewrite_plainly(values)
        decoded, unfamiliar = decode_learning(self._shape, values)
        misfits = set(decoded.misfits)

        @cache
        def record_at(row: int) -> Mapping[str, Any]:
            return {} if row in misfits else read_record(values[row] or b"")

        def outputs(name: str, numbers: Floats) -> list[Any]:
            field = self._plan.fields[name]
            if self._observer and name == field.name:
                self._observer(name, numbers)
            slots = field.slots(numbers, record_at)
            column = self._tables[name].take(slots)
            if field.passes_numbers:
                column = np.where(slots == AS_NUMBER, numbers, column)
            listed: list[Any] = column.tolist()
            return listed

        result = Rewritten(self._shape.encode(values, decoded, outputs))
        result.unfamiliar = Sample(list(map(sampled, unfamiliar)))
        self._rewrite_rows(values, decoded.misfits, result)
        return result

    def rewrite_plainly(self, values: Sequence[bytes | None]) -> Rewritten:
        """One message at a time. This defines the result, and the fast path must match it."""
        result = Rewritten([None] * len(values))
        self._rewrite_rows(values, range(len(values)), result)
        return result

    def _bin_key(self, key: str) -> str:
        return str(self._plan.output_name(key))

    def _rewrite_rows(
        self, values: Sequence[bytes | None], rows: Sequence[int], result: Rewritten
    ) -> None:
        binner = BatchBinner(self._observer)
        for row in rows:
            result.values[row] = None
            if (value := values[row]) is None:
                continue
            try:
                record = cache(partial(read_record, value))
                binned = self._binned(read_exact(value), "", record, binner, row)
                result.values[row] = write_exact(binned)
            except BadRecord as error:
                result.bad[row] = error.stripped()
            except NameClash as error:
                result.bad[row] = BadRecord(KEY_CLASH, str(error))
        binner.finish(result)

    def _binned(  # noqa: C901
        self,
        source: dict[str, Any],
        prefix: str,
        record: Callable[[], Mapping[str, Any]],
        binner: BatchBinner,
        row: int,
    ) -> dict[Any, Any]:
        plan = self._plan
        if plan.added:
            plan.refuse_added([prefix + key for key in source])
        out: dict[Any, Any] = {}
        for key, value in source.items():
            name = prefix + key
            if type(value) is dict and name in plan.parents:
                out[key] = self._binned(value, f"{name}.", record, binner, row)
            elif (field := plan.fields.get(name)) is None:
                out[key] = value
            else:
                group = None if field.by is None else group_of(value_at(record(), field.by))
                try:
                    number = number_in(name, value)
                except BadRecord:
                    if not field.takes_text(group):
                        raise
                    slot = UNTOUCHED
                else:
                    slot = binner.slot(field, row, number, record, group)
                if slot == UNTOUCHED:
                    out[key] = value
                    continue
                if plan.keeps_source:
                    out[key] = value
                if not plan.onehot:
                    as_number = slot == AS_NUMBER and math.isfinite(number)
                    out[plan.output_name(key)] = number if as_number else field.outputs[slot]
                elif slot != MISSING:
                    out[plan.hot_name(key, field.outputs[slot], source)] = 1
                elif not plan.keeps_source:
                    out[key] = None
        return out
