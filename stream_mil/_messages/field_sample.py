"""What some records hold, in a form that is the same for every message format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain, islice
from typing import Any

from stream_mil._errors import FitError
from stream_mil._messages.change_event import ChangeEvent
from stream_mil._messages.guesses import MAYBE_A_TIME
from stream_mil._messages.picking import (
    Picked,
    choose_fields,
    listing,
    plan_for,
    reason_in_groups,
    reason_to_leave,
)
from stream_mil._refit.batch import refuse_too_many
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.groups import Group, group_of
from stream_mil._scheme.names import path_prefixes
from stream_mil._settings import Settings

AN_ARRAY = ()

_MOST_SUGGESTED = 1000
_LONGEST_TEXT = 200


@dataclass(frozen=True, slots=True)
class SampledRecord:
    """One record's values by dotted path, each as `without_bulk` leaves it.

    `other_names` are those that a user may give but that are never picked, such as an object's.
    `ruled_out` says why the format forbids picking a field whatever its values, as it would for a
    date or a key column. `event` says where the record is a change event of Debezium's, if it is.
    `wrappers` names the values that are written as objects, such as some decimals.
    """

    names: tuple[str, ...]
    values: tuple[Any, ...]
    other_names: tuple[str, ...] = ()
    ruled_out: Mapping[str, str] | None = None
    event: ChangeEvent | None = None
    wrappers: tuple[str, ...] = ()

    def why_unreachable(self, path: str) -> str | None:
        """A sentence, if the path leads into an array or a wrapper."""
        for part in path_prefixes([path]):
            if part in self.wrappers:
                return f"{path!r} is only a part of the value {part!r}, which binning it corrupts."
            if part in self.names and self.values[self.names.index(part)] is AN_ARRAY:
                return (
                    f"{path!r} is inside the array {part!r}, and fields inside arrays cannot be "
                    "binned; send each item as a record of its own."
                )
        return None


def without_bulk(value: Any) -> Any:
    """All that picking asks of a value. A long text is cut to its name as a group."""
    if type(value) is str:
        return value if len(value) <= _LONGEST_TEXT else group_of(value)
    return AN_ARRAY if type(value) is list else value


@dataclass
class Sample:
    """Records to pick fields by, and to check the user's names against."""

    records: list[SampledRecord] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.records)

    def __add__(self, other: Sample) -> Sample:
        return Sample(self.records + other.records)

    def pick(self, settings: Settings, label: str | None) -> Picked:
        """The fields that the settings choose among these records.

        Under `by`, a field is picked if some group would pick it.
        """
        reasons = self.reasons(settings)
        self._refuse_unreachable(settings.fields or ())
        picked = self._choose(reasons, settings, label)
        if picked.fields and reasons.keys().isdisjoint(picked.fields):
            raise FitError(
                f"No record has {listing(picked.fields)}; "
                f"give --fields one of {listing([*reasons])}."
            )
        plan = plan_for(picked.fields, picked.settings(settings))
        if not plan.added:
            return picked
        # A record that has a bin's name is a dead letter. That may befall strays, but not most.
        taken = Counter(
            name
            for record in self.records
            for name in plan.added.intersection(record.names + record.other_names)
        )
        plan.refuse_added([name for name, count in taken.items() if 2 * count >= len(self)])
        reasons |= dict.fromkeys(taken, "the name of a bin")
        return self._choose(reasons, settings, label) if taken else picked

    def reasons(self, settings: Settings) -> dict[str, str | None]:
        """Why each field should be left alone unless it is named, or None."""
        return _reasons(list(self._of_usual_width()), settings)

    def named(self, fields: Collection[str], settings: Settings, label: str | None) -> Picked:
        """For a first fit whose fields need no picking: what the format says of them."""
        self._refuse_unreachable(fields)
        return self._with_shared(Picked(tuple(fields), {}), settings, label)

    def _choose(
        self, reasons: Mapping[str, str | None], settings: Settings, label: str | None
    ) -> Picked:
        own = set(map(str, settings.per_field or ()))
        own |= {twin for event in self._events() for twin in map(event.twin, own) if twin}
        picked = choose_fields(
            reasons, settings.fields, settings.exclude, label, by=settings.by, per_field=own
        )
        return self._with_shared(picked, settings, label)

    def _with_shared(self, picked: Picked, settings: Settings, label: str | None) -> Picked:
        shared = {
            path: field
            for field, own in (settings.per_field or {}).items()
            for path in own.get("also", ())
        }
        kept = tuple(name for name in picked.fields if name not in shared)
        picked = replace(picked, fields=kept)
        for event in self._events():
            picked = event.shared(picked, settings, label)
        return picked

    def _events(self) -> Iterable[ChangeEvent]:
        return {record.event: None for record in self.records if record.event}

    def _refuse_unreachable(self, fields: Collection[Hashable]) -> None:
        """Refuse a path that no record has as a field, if some have it inside a value."""
        wanted = {name for name in fields if isinstance(name, str) and "." in name}
        for record in self.records if wanted else ():
            wanted.difference_update(record.names)
        parents = set(path_prefixes(wanted))
        for record in self.records if wanted else ():
            for name in sorted(wanted) if not parents.isdisjoint(record.names) else ():
                if why := record.why_unreachable(name):
                    raise FitError(why)

    def require_any(self, names: Collection[str], option: str, topic: str) -> None:
        """Refuse an option whose fields no record has."""
        wanted = set(names)
        found: dict[str, None] = {}
        for record in self.records:
            if not (wanted.isdisjoint(record.names) and wanted.isdisjoint(record.other_names)):
                return
            found |= dict.fromkeys(islice(record.names, _MOST_SUGGESTED - len(found)))
        self._refuse_unreachable(names)
        by_lower = {name.lower(): name for name in found}
        close = get_close_matches(min(names).lower(), by_lower, n=1)
        hint = (
            f"did you mean {by_lower[close[0]]!r}?" if close else f"they have {listing([*found])}."
        )
        raise FitError(
            f"None of the {len(self):,} records read from {topic!r} has the field "
            f"{' or '.join(map(repr, list(names)[:5]))} that {option} names; {hint}"
        )

    def new_fields(self, known: Collection[str | None], settings: Settings) -> list[str]:
        """The fields outside `known` that hold a number, and that no pattern or exclusion bars."""
        patterns = FieldChoice.of(settings, known).patterns
        choice = FieldChoice(patterns or None, settings.without_groups().exclude, known)
        new = {
            name: None
            for record in self.records
            for name, value in zip(record.names, record.values, strict=True)
            if name not in known
            and name not in (record.ruled_out or ())
            and (record.event is None or record.event.may_hold_quantity(name, [value]))
            and choice.takes(name, record.names)
            and reason_to_leave(name, [value]) is None
        }
        return list(new)

    def _of_usual_width(self) -> Iterable[SampledRecord]:
        """Without the odd record of thousands of keys, whose names must not all become features."""
        widths = sorted(len(record.names) for record in self.records)
        limit = 100 + 10 * widths[len(widths) // 2] if widths else 0
        return (record for record in self.records if len(record.names) <= limit)


def _reasons(records: Sequence[SampledRecord], settings: Settings) -> dict[str, str | None]:
    """Why each field should be left alone, or None."""
    columns: dict[str, dict[Group, list[Any]]] = {}
    ruled_out: dict[str, str] = {}
    of_event: dict[ChangeEvent, dict[str, None]] = {}
    for record in records:
        pairs = list(zip(record.names, record.values, strict=True))
        if record.event:
            pairs = record.event.as_row(pairs)
            of_event.setdefault(record.event, {}).update(dict.fromkeys(dict(pairs)))
        group = None if settings.by is None else group_of(dict(pairs).get(str(settings.by)))
        for name, value in pairs:
            columns.setdefault(name, {}).setdefault(group, []).append(value)
        ruled_out.update(record.ruled_out or {})
        refuse_too_many(columns)
    reasons = {
        name: ruled_out.get(name) or reason_in_groups(name, list(groups.values()))
        for name, groups in columns.items()
    }
    for event, names in of_event.items():
        for name in filter(event.is_after, names):
            values = [*chain(*columns[name].values())]
            if not reasons[name] and not event.may_hold_quantity(name, values):
                reasons[name] = MAYBE_A_TIME
        reasons |= event.judged({name: reasons[name] for name in names}, ruled_out)
    return reasons
