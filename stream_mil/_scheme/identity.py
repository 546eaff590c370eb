"""A scheme's id: a hash of what decides the output, and of nothing else."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Hashable, Mapping, Sequence

from stream_mil._scheme.feature import Feature
from stream_mil._scheme.names import name_text
from stream_mil._settings import Settings


def scheme_id(features: Mapping[Hashable, Feature], settings: Settings) -> str:
    """Stored schemes and message headers rely on this never changing.

    Numbers enter as their float64 bits, so that no language's way of printing them matters.
    """
    draws = settings.missing == "random"
    seed = settings.seed if draws else 0
    lines = [f"{settings.encode} {settings.missing} {seed} {_bits(settings.missing_values or ())}"]
    for text, feature in sorted((name_text(name), feature) for name, feature in features.items()):
        codes = feature.codes
        if settings.encode not in ("code", "onehot"):
            codes = tuple(range(1, len(codes) + 1))
        uses_range = draws or settings.encode == "midpoint"
        ends = [end for end in (feature.min, feature.max) if uses_range and end is not None]
        lines.append(f"{text} {_bits(feature.cuts)} {','.join(map(str, codes))} {_bits(ends)}")
    lines += lines_of_format_2(settings)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:12]


def lines_of_format_2(settings: Settings) -> list[str]:
    """What decides the output beyond format 1. A scheme without any of it is of that format."""
    return [] if settings.suffix is None else [f"suffix {name_text(settings.suffix)}"]


def _bits(numbers: Sequence[float]) -> str:
    return struct.pack(f">{len(numbers)}d", *[number + 0.0 for number in numbers]).hex()
