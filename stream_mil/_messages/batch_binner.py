"""Finding slots for a batch of messages, and keeping the counts that every format reports."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._messages.codec import Observer, Rewritten
from stream_mil._scheme.groups import Group, Groups
from stream_mil._scheme.plan import AS_NUMBER, NO_BIN, FieldPlan, Record

_MOST_GROUPS_NAMED = 100


class BatchBinner:
    """Gives the slots of one batch, by column or one at a time. Call `finish` at its end.

    It shows the numbers to the observer, and counts the records whose group has no bins for them.
    """

    def __init__(self, observer: Observer | None) -> None:
        self._observer = observer
        self._singles: defaultdict[FieldPlan, list[tuple[float, Group]]] = defaultdict(list)
        self._without_bins: dict[int, Group] = {}

    def slots(
        self,
        field: FieldPlan,
        numbers: Floats,
        record_at: Callable[[int], Record],
        groups: Groups | None = None,
        rows: Sequence[int] | Ints | None = None,
    ) -> Ints:
        """As `FieldPlan.slots`. If the numbers are those of some rows only, give their `rows`."""
        self._show(field, numbers, groups)
        slots = field.slots(numbers, record_at, groups)
        if groups is not None:
            places = np.flatnonzero((slots == NO_BIN) | (slots == AS_NUMBER))
            if len(places):
                # A missing value may get "no bin" too, and no refit would change that.
                found, markers = numbers[places], np.array([*field.missing_values], numbers.dtype)
                places = places[~np.isnan(found) & ~np.isin(found, markers)]
                at_rows = places if rows is None else np.take(rows, places)
                names = map(groups.names.__getitem__, groups.positions[places].tolist())
                self._without_bins.update(zip(at_rows.tolist(), names, strict=True))
        return slots

    def slot(
        self,
        field: FieldPlan,
        row: int,
        number: float,
        record: Callable[[], Record],
        group: Group = None,
        *,
        narrow: bool = False,
    ) -> int:
        """As `FieldPlan.slot`, for a number of the message in `row`."""
        self._singles[field].append((number, group))
        slot = field.slot(number, record, group, narrow=narrow)
        is_present = number == number and number not in field.missing_values
        if field.by is not None and is_present and slot in (NO_BIN, AS_NUMBER):
            self._without_bins[row] = group
        return slot

    def finish(self, result: Rewritten) -> None:
        for field, pairs in self._singles.items():
            numbers, groups = zip(*pairs, strict=True)
            self._show(field, np.array(numbers), None if field.by is None else Groups.of(groups))
        counts = Counter(g for row, g in self._without_bins.items() if row not in result.bad)
        result.without_bins += counts.total()
        result.groups_without_bins.update(dict(counts.most_common(_MOST_GROUPS_NAMED)))

    def _show(self, field: FieldPlan, numbers: Floats, groups: Groups | None) -> None:
        if self._observer and field.path == field.name:
            self._observer(field.name, numbers, *([] if groups is None else [groups]))
