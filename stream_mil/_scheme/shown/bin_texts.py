"""Cuts and bins as people read them. What is stored, and what "label" writes, has every digit."""

from __future__ import annotations

import math
from itertools import pairwise

from stream_mil._scheme.feature import Feature, number_text

_LEAST_DIGITS = 4
_KEPT_WHOLE = 6  # A number of no more digits than this was probably typed or chosen.
_GAP_SHARE = 0.05
_EXACT_WHOLE_NUMBERS = 2**53


def short_number(number: float, gap: float = math.inf) -> str:
    """At least four digits, and as many more as tell `number` from one that is `gap` away.

    >>> short_number(10.129642857142857), short_number(1000.4912345, gap=0.02)
    ('10.13', '1000.491')
    """
    if not math.isfinite(number) or float(f"{number:.{_KEPT_WHOLE}g}") == number:
        return number_text(number)
    whole_digits = len(str(int(abs(number)))) if abs(number) < _EXACT_WHOLE_NUMBERS else 0
    for digits in range(max(_LEAST_DIGITS, whole_digits), 17):
        rounded = float(f"{number:.{digits}g}")
        if math.isfinite(rounded) and abs(rounded - number) <= _GAP_SHARE * gap:
            return number_text(rounded)
    return number_text(number)


def cut_texts(feature: Feature) -> tuple[str, ...]:
    """Each cut, rounded by at most a twentieth of the narrower bin beside it."""
    low = -math.inf if feature.min is None else feature.min
    high = math.inf if feature.max is None else feature.max
    widths = [(b - a) or math.inf for a, b in pairwise((low, *feature.cuts, high))]
    return tuple(map(short_number, feature.cuts, map(min, pairwise(widths))))


def bin_texts(feature: Feature) -> tuple[str, ...]:
    """Each bin as an interval or, for a feature of whole numbers, as those that it holds."""
    if not feature.codes:
        return ()
    ends = pairwise(("-inf", *cut_texts(feature), "inf"))
    texts = [f"{'[' if at else '('}{low}, {high})" for at, (low, high) in enumerate(ends)]
    if feature.whole and feature.cuts and max(map(abs, feature.cuts)) < _EXACT_WHOLE_NUMBERS:
        held = (_whole_numbers(feature, *interval) for interval in feature.intervals)
        texts = [numbers or text for numbers, text in zip(held, texts, strict=True)]
    return tuple(texts)


def _whole_numbers(feature: Feature, low: float, high: float) -> str | None:
    """None for a bin that lies between two whole numbers."""
    beyond = feature.baseline.counts if feature.baseline else (1,)  # What trim left out of range
    if low == -math.inf:
        last = math.ceil(high) - 1
        return str(last) if last == feature.min and not beyond[0] else f"{last} or less"
    first = math.ceil(low)
    if high == math.inf:
        return str(first) if first == feature.max and not beyond[-1] else f"{first} or more"
    last = math.ceil(high) - 1
    return None if last < first else str(first) if last == first else f"{first} to {last}"
