"""What a scheme records of the topic that it was fitted on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from stream_mil._kafka.client.reader import Range
from stream_mil._kafka.fitting.group_windows import Rule
from stream_mil._messages.picking import NO_VALUES, Picked
from stream_mil._scheme.scheme import Scheme

_MOST_LEFT_ALONE = 1000


@dataclass(frozen=True)
class Reading:
    """Which records of a topic a fit took: all that is needed to take them again.

    `ranges` gives each range's step. Under `by`, `rule` chooses each group's window from them, and
    `least_values` is what a group needed to be fitted.
    """

    ranges: Mapping[Range, int] = field(default_factory=dict)
    rule: Rule | None = None
    least_values: int = 1
    labelled_only: bool = False


def source_of(
    topic: str, reading: Reading, picked: Picked | None, parent: Scheme | None
) -> dict[str, Any]:
    """It lists the fields that were left alone on purpose, so that none is reported as new."""
    left = left_alone(parent) if parent else []
    if picked:
        left += [name for name, why in picked.left.items() if why != NO_VALUES and name not in left]
    listed = [
        part._asdict() | ({"step": step} if step else {})
        for part, step in sorted(reading.ranges.items())
        if part.start < part.stop
    ]
    source = {"topic": topic, "ranges": listed, "left_alone": left[:_MOST_LEFT_ALONE]}
    how = {
        "left_out": picked and dict(islice(picked.left.items(), _MOST_LEFT_ALONE)),
        "per_group": reading.rule and reading.rule._asdict(),
        "least_values": reading.least_values > 1 and reading.least_values,
        "labelled_only": reading.labelled_only,
    }
    return source | {key: value for key, value in how.items() if value}


def left_alone(scheme: Scheme) -> list[str]:
    names = scheme.source.get("left_alone")
    return list(map(str, names)) if isinstance(names, list) else []


def recorded_reading(scheme: Scheme) -> Reading:
    """It has no ranges for a scheme that was not fitted on a topic."""
    source = scheme.source
    try:
        ranges = {
            Range(*(int(part[key]) for key in Range._fields)): int(part.get("step", 0))
            for part in source["ranges"]
        }
        rule = source.get("per_group")
        return Reading(
            ranges,
            Rule(int(rule["records"]), rule["take"]) if rule else None,
            int(source.get("least_values", 1)),
            bool(source.get("labelled_only")),
        )
    except (KeyError, TypeError, ValueError):
        return Reading()
