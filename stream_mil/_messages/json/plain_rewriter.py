"""Applying a scheme to one JSON message. This defines the result that the fast path must match."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from stream_mil._messages.batch_binner import BatchBinner
from stream_mil._messages.json.connect import ConnectSchema
from stream_mil._messages.json.numbers import Scales, not_a_number, number_of
from stream_mil._messages.json.text import read_exact, read_record, write_exact
from stream_mil._scheme.groups import group_of
from stream_mil._scheme.plan import AS_NUMBER, MISSING, UNTOUCHED, FieldPlan, OutputPlan
from stream_mil._scheme.values import value_at


class PlainRewrite:
    """The rewriting of the message in one row. It raises `BadRecord` or `NameClash`."""

    def __init__(
        self, plan: OutputPlan, binner: BatchBinner, scales: Scales, row: int, value: bytes
    ) -> None:
        self._plan, self._binner, self._row, self._value = plan, binner, row, value
        self._exact = read_exact(value)
        bins_payload = "payload" in plan.parents or "payload" in plan.fields
        self._schema = ConnectSchema.in_record(self._exact) if bins_payload else None
        self._scales = self._schema.scales.get if self._schema else scales
        self._left: set[str] = set()

    def output(self) -> bytes:
        binned = self._binned(self._exact, "")
        if self._schema:
            binned["schema"] = self._schema.declaring(self._plan, self._left)
        return write_exact(binned)

    @cached_property
    def _record(self) -> Mapping[str, Any]:
        return read_record(self._value)

    def _binned(self, source: dict[str, Any], prefix: str) -> dict[Any, Any]:
        plan = self._plan
        if plan.added:
            plan.refuse_added([prefix + key for key in source])
        out: dict[Any, Any] = {}
        for key, value in source.items():
            path = prefix + key
            if type(value) is dict and path in plan.parents:
                out[key] = self._binned(value, f"{path}.")
            elif field := plan.fields.get(path):
                out.update(self._outputs(field, key, source))
            else:
                out[key] = value
        return out

    def _outputs(self, field: FieldPlan, key: str, source: dict[str, Any]) -> dict[Any, Any]:
        """What stands in the place of one binned field."""
        plan, path, value = self._plan, str(field.path), source[key]
        group = None if field.by is None else group_of(value_at(self._record, field.by))
        number = number_of(value, self._scales(path))
        if number is not None:
            slot = self._binner.slot(field, self._row, number, lambda: self._record, group)
        elif not field.takes_text(group):
            raise not_a_number(path, value)
        if number is None or slot == UNTOUCHED:
            if not plan.keeps_source:
                self._left.add(path)
            return {key: value}
        kept = {key: value} if plan.keeps_source else {}
        if not plan.onehot:
            as_number = slot == AS_NUMBER and math.isfinite(number)
            return {**kept, plan.output_name(key): number if as_number else field.outputs[slot]}
        if slot != MISSING:
            return {**kept, plan.hot_name(key, field.outputs[slot], source): 1}
        # A Connect schema declares the one-hot keys in place of this one.
        return kept if kept or self._schema else {key: None}
