"""What a scheme records of the topic that it was fitted on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from stream_mil._kafka.client.reader import Range
from stream_mil._messages.picking import NO_VALUES, Picked
from stream_mil._scheme.scheme import Scheme

_MOST_LEFT_ALONE = 1000


def source_of(
    topic: str, ranges: Iterable[Range], picked: Picked | None, parent: Scheme | None
) -> dict[str, Any]:
    """It lists the fields that were left alone on purpose, so that none is reported as new."""
    left = left_alone(parent) if parent else []
    if picked:
        left += [name for name, why in picked.left.items() if why != NO_VALUES and name not in left]
    listed = [part._asdict() for part in ranges if part.start < part.stop]
    return {"topic": topic, "ranges": listed, "left_alone": left[:_MOST_LEFT_ALONE]}


def left_alone(scheme: Scheme) -> list[str]:
    names = scheme.source.get("left_alone")
    return list(map(str, names)) if isinstance(names, list) else []


def recorded_ranges(scheme: Scheme) -> list[Range]:
    """Empty for a scheme that was not fitted on a topic."""
    try:
        return [
            Range(*(int(part[key]) for key in Range._fields)) for part in scheme.source["ranges"]
        ]
    except (KeyError, TypeError, ValueError):
        return []
