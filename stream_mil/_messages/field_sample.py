"""What some records hold, in a form that is the same for every message format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from typing import Any

from stream_mil._errors import FitError
from stream_mil._messages.picking import Picked, listing, pick_fields, plan_for, reason_to_leave
from stream_mil._refit.batch import refuse_too_many
from stream_mil._scheme.choice import FieldChoice
from stream_mil._settings import Settings

_MOST_SUGGESTED = 1000


@dataclass(frozen=True, slots=True)
class SampledRecord:
    """One record's values by feature name, without the content of its texts and arrays.

    A name appears twice if two paths share that feature. `other_names` are those that a user may
    give but that are never picked, such as an object's. `ruled_out` says why the format forbids
    picking a field whatever its values, as it would for a date or a key column.
    """

    names: tuple[str, ...]
    values: tuple[Any, ...]
    other_names: tuple[str, ...] = ()
    ruled_out: Mapping[str, str] | None = None


@dataclass
class Sample:
    """Records to pick fields by, and to check the user's names against."""

    records: list[SampledRecord] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.records)

    def __add__(self, other: Sample) -> Sample:
        return Sample(self.records + other.records)

    def pick(self, settings: Settings, label: str | None) -> Picked:
        """The fields that the settings choose among these records."""
        columns: dict[str, list[Any]] = {}
        ruled_out: dict[str, str] = {}
        for record in self._of_usual_width():
            for name, value in zip(record.names, record.values, strict=True):
                columns.setdefault(name, []).append(value)
            ruled_out.update(record.ruled_out or {})
            refuse_too_many(columns)
        picked = pick_fields(columns, ruled_out, settings, label)
        plan = plan_for(picked.fields, settings)
        if not plan.added:
            return picked
        # A record that has a bin's name is a dead letter. That may befall strays, but not most.
        taken = Counter(
            name
            for record in self.records
            for name in plan.added.intersection(record.names + record.other_names)
        )
        plan.refuse_added([name for name, count in taken.items() if 2 * count >= len(self)])
        ruled_out |= dict.fromkeys(taken, "the name of a bin")
        return pick_fields(columns, ruled_out, settings, label) if taken else picked

    def require_any(self, names: Collection[str], option: str, topic: str) -> None:
        """Refuse an option whose fields no record has."""
        wanted = set(names)
        found: dict[str, None] = {}
        for record in self.records:
            if not (wanted.isdisjoint(record.names) and wanted.isdisjoint(record.other_names)):
                return
            found |= dict.fromkeys(islice(record.names, _MOST_SUGGESTED - len(found)))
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
        choice = FieldChoice(patterns or None, settings.exclude, known)
        new = {
            name: None
            for record in self.records
            for name, value in zip(record.names, record.values, strict=True)
            if name not in known
            and name not in (record.ruled_out or ())
            and choice.takes(name, record.names)
            and reason_to_leave(name, [value]) is None
        }
        return list(new)

    def _of_usual_width(self) -> Iterable[SampledRecord]:
        """Without the odd record of thousands of keys, whose names must not all become features."""
        widths = sorted(len(record.names) for record in self.records)
        limit = 100 + 10 * widths[len(widths) // 2] if widths else 0
        return (record for record in self.records if len(record.names) <= limit)
