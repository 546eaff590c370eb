"""Applying bins to a record."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Container, Hashable
from functools import cached_property
from math import nan
from typing import Any

from numpy import float32

from stream_mil._binning.narrow import narrowed
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.groups import Group, group_of
from stream_mil._scheme.plan import (
    AS_NUMBER,
    MISSING,
    UNTOUCHED,
    FieldPlan,
    OutputPlan,
    Record,
)
from stream_mil._scheme.values import COMMON_NUMBERS, as_number, value_at

_Shortcut = tuple[list[float], list[Any]]

_WIDE_NUMBERS = COMMON_NUMBERS - {float32}  # A float32 meets the cuts at its own precision.


class Binner:
    """Bins the planned fields of a record and copies the rest.

    A number that is not in the plan, and that `waiting` takes, waits for its cuts and gets
    "no bin". `known_text` names the fields whose None is not a missing number. Under `by`,
    a binner is for the records of one `group`.
    """

    def __init__(
        self,
        plan: OutputPlan,
        waiting: FieldChoice | None = None,
        known_text: Collection[Hashable] = (),
        group: Group = None,
    ) -> None:
        self.plan = plan
        self._choice = waiting if waiting and waiting.is_open else None
        self.parents = plan.parents | (waiting.parents if waiting else frozenset())
        self._enters_all = bool(waiting and waiting.patterns)
        self._known_text = frozenset(known_text)
        self._waiting = FieldPlan(None, None, {}, plan.settings)  # Shared by all that wait
        self._added = plan.added
        self._in_place = not plan.onehot and not plan.keeps_source
        fields = [self._waiting, *plan.fields.values()]
        self._missing_values = frozenset().union(*(field.missing_values for field in fields))
        self._shortcuts: dict[Hashable, _Shortcut | None] = {
            **dict.fromkeys(waiting.excluded if waiting else ()),
            **{path: self._shortcut(field, group) for path, field in plan.fields.items()},
        }
        waits = waiting and waiting.takes_all
        self._other_shortcut = self._shortcut(self._waiting, None) if waits else None
        plain = self._in_place and not self._missing_values
        self._plain = {path: way for path, way in self._shortcuts.items() if way and plain}
        self._hot_names = {
            path: {code: plan.hot_name(path, code) for code in way[1]}
            for path, way in self._shortcuts.items()
            if way and plan.onehot and not plan.keeps_source
        }

    @cached_property
    def _plain_narrow(self) -> dict[Hashable, _Shortcut]:
        return {path: (narrowed(way[0]).tolist(), way[1]) for path, way in self._plain.items()}

    def field_for(
        self, path: Hashable, known: Container[Hashable], *, has_numbers: bool
    ) -> FieldPlan | None:
        """The plan for a path among the `known` ones, or None if it passes through."""
        if field := self.plan.fields.get(path):
            return field
        if self._choice is None or (path in self._known_text and not has_numbers):
            return None
        return self._waiting if self._choice.takes(path, known) else None

    def transform_one(self, x: Record) -> dict[Any, Any]:  # noqa: C901 (A call would cost more.)
        """What `_put` gives for each key, with the usual values handled without a call."""
        if self._added:
            self.plan.refuse_added(x)
        out: dict[Any, Any] = {}
        plain = self._plain
        for key, value in x.items():
            if type(value) is not float:  # NaN sends whatever is unusual to `_put`.
                if type(value) is str or type(value) is bool:
                    out[key] = value
                    continue
                if type(value) is float32 and key in plain and (wide := float(value)) == wide:
                    cuts, outputs = self._plain_narrow[key]
                    out[key] = outputs[bisect_right(cuts, wide)]
                    continue
                try:
                    value = float(value) if type(value) in _WIDE_NUMBERS else nan
                except OverflowError:
                    value = nan
            if key in plain and value == value:
                cuts, outputs = plain[key]
                out[key] = outputs[bisect_right(cuts, value)]
            elif value != value or value in self._missing_values:
                self._put(out, key, key, x, x)
            elif shortcut := self._shortcuts.get(key, self._other_shortcut):
                output = shortcut[1][bisect_right(shortcut[0], value)]
                if self._in_place:
                    out[key] = output
                elif (names := self._hot_names.get(key)) and (hot := names[output]) not in x:
                    out[hot] = 1
                else:
                    self._write(out, key, x, output)
            elif self._choice is None and key not in self._shortcuts:
                out[key] = x[key]
            else:
                self._put(out, key, key, x, x)
        return out

    def _put(
        self, out: dict[Any, Any], key: Hashable, path: Hashable, source: Record, record: Record
    ) -> None:
        """Write to `out` what stands for `source[key]`, whose dotted path is `path`."""
        value = source[key]
        narrow = type(value) is float32
        if self._added:
            self.plan.refuse_added([path])
        number = as_number(value)
        if number is None:
            if isinstance(value, dict) and (self._enters_all or path in self.parents):
                inner: dict[Any, Any] = {}
                for inner_key in value:
                    self._put(inner, inner_key, f"{path}.{inner_key}", value, record)
                value = inner
            out[key] = value
            return
        # Without `fields` the step learns no nested number, so none waits for cuts.
        if source is record or self._enters_all:
            field = self.field_for(path, record, has_numbers=number == number)
        else:
            field = self.plan.fields.get(path)
        slot = UNTOUCHED
        if field:
            group = None if field.by is None else group_of(value_at(record, field.by))
            slot = field.slot(number, lambda: record, group, narrow=narrow)
        if slot == UNTOUCHED or (slot == MISSING and self.plan.keeps_source):
            out[key] = value
        elif field and slot != MISSING:
            self._write(out, key, source, number if slot == AS_NUMBER else field.outputs[slot])

    def _write(self, out: dict[Any, Any], key: Hashable, source: Record, output: Any) -> None:
        plan = self.plan
        if plan.keeps_source:
            out[key] = source[key]
        if plan.onehot:
            out[plan.hot_name(key, output, source)] = 1
        else:
            out[plan.output_name(key, source)] = output

    def _shortcut(self, field: FieldPlan, group: Group) -> _Shortcut | None:
        """The cuts and what each bin gives, or None if the value must go through `_put`."""
        bins = field.bins_of(group)
        if field.by not in (None, self.plan.settings.by) or bins.slots[0] in (AS_NUMBER, UNTOUCHED):
            return None
        return bins.cuts, field.outputs[bins.slots.start : bins.slots.stop]


class GroupBinners:
    """Bins each record with a `Binner` for its group, which is made when the group is first met."""

    def __init__(self, plan: OutputPlan) -> None:
        self._plan, self._by = plan, plan.settings.by
        self._known = {group for field in plan.fields.values() for group in field.groups}
        self._binners: dict[Group, Binner] = {}

    def transform_one(self, x: Record) -> dict[Any, Any]:
        value = value_at(x, self._by)
        binner = self._binners.get(value) if type(value) is str and value else None
        if binner is None:
            group = group_of(value)
            group = group if group in self._known else ""  # No group has that name.
            if (binner := self._binners.get(group)) is None:
                binner = self._binners[group] = Binner(self._plan, group=group)
        return binner.transform_one(x)
