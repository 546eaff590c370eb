"""Weights of evidence: how far each bin leans to one of two classes.

A weight is ln(share of all non-events / share of all events), so it is negative where the event
is more likely than overall. The event is the later of the two classes: 1, true or yes.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from decimal import Context, Decimal
from functools import lru_cache
from typing import NamedTuple

from stream_mil._scheme.feature import Feature
from stream_mil._scheme.values import parse_number
from stream_mil._settings import Settings

# Weights enter the id. `math.log` may differ in its last bit between platforms; `Decimal` cannot.
_RATIO, _WEIGHT = Context(prec=34), Context(prec=12)
_CLASSES_NAMED = 5


class Evidence(NamedTuple):
    """What one bin, or the missing values, say about the class."""

    event_rate: float | None
    weight: float
    information: float


def in_order(classes: Iterable[str]) -> list[str]:
    """Classes by value if all are numbers, else as text.

    >>> in_order(["10", "2"]), in_order(["yes", "no"])
    (['2', '10'], ['no', 'yes'])
    """
    numbers = {text: parse_number(text) for text in classes}
    if any(number is None or math.isnan(number) for number in numbers.values()):
        return sorted(numbers)
    return sorted(numbers, key=lambda text: (numbers[text], text))


def unweighable(classes: Collection[str]) -> str | None:
    """Why records of these classes give no weights, or None if they do."""
    if len(classes) == 2:
        return None
    named = ", ".join(f"{text!r:.40}" for text in in_order(classes)[:_CLASSES_NAMED])
    more = ", ..." if len(classes) > _CLASSES_NAMED else ""
    found = f"{len(classes):,} ({named}{more})" if classes else "none"
    return (
        f'encode="woe" needs labels of exactly two classes, and the records have {found}; '
        "fit on records of both classes, or choose another encoding."
    )


def missing_by_class(feature: Feature, settings: Settings) -> dict[str, int]:
    """The records without a value, by class. Under "random" the bins have counted them."""
    counted = {} if settings.missing == "random" else feature.missing_class_counts
    return {text: counted.get(text, 0) for text in feature.class_counts}


def evidence_of(feature: Feature, settings: Settings) -> tuple[Evidence, ...]:
    """For each bin and then for the missing values. Empty without two classes."""
    if len(feature.class_counts) != 2 or not all(feature.class_counts.values()):
        return ()
    missing = missing_by_class(feature, settings)
    others, events = ((*feature.class_counts[c], missing[c]) for c in in_order(missing))
    return _evidence(others, events)


def weights_of(feature: Feature, settings: Settings) -> tuple[float, ...]:
    """What "woe" writes for each bin and then, under missing="bin", for a missing value."""
    weights = tuple(one.weight for one in evidence_of(feature, settings))
    return weights if settings.missing == "bin" else weights[:-1]


@lru_cache(maxsize=16_384)  # A refit keeps most features, and each id needs all their weights.
def _evidence(others: tuple[int, ...], events: tuple[int, ...]) -> tuple[Evidence, ...]:
    all_others, all_events = sum(others), sum(events)
    found = []
    for other, event in zip(others, events, strict=True):
        weight = information = 0.0
        if all_others and all_events:
            weight = _weight(other * all_events, event * all_others, all_others, all_events)
            information = (other / all_others - event / all_events) * weight
        rate = event / (other + event) if other + event else None
        found.append(Evidence(rate, weight, information + 0.0))
    return tuple(found)


def _weight(above: int, below: int, all_others: int, all_events: int) -> float:
    """ln(above / below), or ±ln(1 + 2e) for a bin that lacks a class of which e were expected.

    In a large bin that is like counting half a record of the class. Half a record would give a
    small bin the wrong sign where the class is rare.
    """
    if not below:
        above, below = all_others + 2 * above, all_others
    elif not above:
        above, below = all_events, all_events + 2 * below
    return float(_RATIO.divide(Decimal(above), Decimal(below)).ln(_WEIGHT))
