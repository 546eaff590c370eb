"""Which fields to bin, unless the user names each one. Messages and files are judged alike."""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from stream_mil._errors import FitError
from stream_mil._messages.guesses import A_DATE as A_DATE
from stream_mil._messages.guesses import A_TIMESTAMP as A_TIMESTAMP
from stream_mil._messages.guesses import AN_ID as AN_ID
from stream_mil._messages.guesses import ENOUGH_TO_JUDGE, GUESSES, guess_about
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.values import as_number, parse_number
from stream_mil._settings import Settings, settings_from

log = logging.getLogger("stream_mil")

NOT_NUMERIC = "not numeric"
NO_VALUES = "no values"
DECLARED_TIME = "declared a date or time"

_EXCLUDED = "excluded"

_MOSTLY = 0.9
_MOST_NAMED = 30


@dataclass(frozen=True)
class Picked:
    """The fields to bin, and why each other one is left alone.

    `unmatched` has a sentence for each pattern or exclusion that fits no field. `also` has the
    other paths of a field, the label or `by`, where the format repeats them.
    """

    fields: tuple[str, ...]
    left: Mapping[str, str]
    unmatched: tuple[str, ...] = ()
    also: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def settings(self, base: Settings) -> Settings:
        """The settings to read and fit with: `base`, with these fields and their shared paths."""
        values: dict[str, Any] = {"fields": self.fields} if self.fields else {}
        if self.also:
            values["per_field"] = {name: {"also": paths} for name, paths in self.also.items()}
        return settings_from(values, base)

    def __str__(self) -> str:
        left = listing([f"{name} ({why})" for name, why in self.left.items()])
        binning = f"Binning {listing(self.fields)}." if self.fields else "Nothing to bin."
        advice = "; --fields overrides this" if set(self.left.values()) - {_EXCLUDED} else ""
        return f"{binning} Leaving {left} alone{advice}." if left else binning


def named_fields(settings: Settings, known: Collection[Any] = ()) -> tuple[str, ...]:
    """The fields to bin, if the settings alone tell. Empty if they must be picked from records.

    `known` holds the features of the scheme that the fit follows, which are never patterns.
    """
    choice = FieldChoice.of(settings, known)
    # A first fit checks its exclusions and the names of its bins against the records.
    needs_records = choice.is_open or ((settings.exclude or settings.suffix) and not known)
    return () if needs_records else tuple(map(str, choice.named))


def choose_fields(
    reasons: Mapping[str, str | None],
    fields: Sequence[Hashable] | None,
    exclude: Sequence[Hashable] | None,
    label: str | None,
    known: Collection[str] = (),
    by: Hashable = None,
    per_field: Collection[Hashable] = (),
) -> Picked:
    """Apply `fields` and `exclude` to fields that each have a reason to be left alone, or None.

    A field that is named outright is taken whatever it holds. A pattern, or having settings of its
    own in `per_field`, overrules only a guess. `known` names are never patterns.
    """
    choice = FieldChoice(fields or None, exclude, known)
    named = set(map(str, fields or ()))
    verdicts: dict[str, str | None] = {}
    for name in map(str, FieldChoice(fields or None, None, known).resolve(reasons)):
        why = reasons.get(name)
        if name == label:
            why = "the label"
        elif name == by:
            why = "the group"
        elif choice.excludes(name, reasons):
            why = _EXCLUDED
        elif name in named or (why in GUESSES and (named or name in per_field)):
            why = None
        verdicts[name] = why
    left = {name: why for name, why in verdicts.items() if why}
    unmatched = tuple(
        f"{'--fields' if entry in named else '--exclude'} {entry!r:.80} matches no field."
        for entry in choice.unmatched(reasons)
    )
    return Picked(tuple(name for name in verdicts if name not in left), left, unmatched)


def require_fields(picked: Picked) -> tuple[str, ...]:
    """Refuse an empty choice, and warn of patterns and exclusions that match nothing."""
    if not picked.fields:
        left = listing([f"{name} ({why})" for name, why in picked.left.items()])
        found = f" Found: {left or 'none'}." if left or not picked.unmatched else ""
        unmatched = "".join(f"{sentence} " for sentence in picked.unmatched)
        raise FitError(
            f"{unmatched}No field looks like one to bin; name some with --fields.{found}"
        )
    for sentence in picked.unmatched:
        log.warning("%s", sentence)
    return picked.fields


def plan_for(fields: Iterable[str], settings: Settings) -> OutputPlan:
    """The plan of a scheme that is not fitted yet. It already knows which names it will add."""
    names = fields if settings.by is None else [(name, None) for name in fields]
    return OutputPlan(dict.fromkeys(names, Feature()), settings)


def reason_in_groups(name: str, groups: Sequence[Sequence[Any]]) -> str | None:
    """None if some group, given by its values, would pick the field alone.

    A few values cannot show an id or a timestamp, so a small group is judged on those of all.
    """
    if len(groups) == 1:
        return reason_to_leave(name, groups[0])
    everyones = [value for values in groups for value in values]
    overall = reason_to_leave(name, [v for v in everyones if as_number(v) is not None])
    for values in groups:
        trusted = overall is None or len(values) >= ENOUGH_TO_JUDGE
        if trusted and reason_to_leave(name, values) is None:
            return None
    return reason_to_leave(name, everyones) or reason_to_leave(name, max(groups, key=len))


def reason_to_leave(name: str, values: Sequence[Any]) -> str | None:
    numbers = [number for number in map(as_number, values) if number is not None]
    present = [number for number in numbers if not math.isnan(number)]
    quoted = [parse_number(value) for value in values if isinstance(value, str)]
    quoted_numbers = sum(number is not None and not math.isnan(number) for number in quoted)
    others = len(values) - len(numbers) - sum(number is not None for number in quoted)
    if not present:
        # Digits that are always quoted are as likely a postcode as a measurement.
        return NOT_NUMERIC if others else "numbers in quotes" if quoted_numbers else NO_VALUES
    if others > (1 - _MOSTLY) * (len(present) + quoted_numbers + others):
        return NOT_NUMERIC
    return guess_about(name, present)


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
