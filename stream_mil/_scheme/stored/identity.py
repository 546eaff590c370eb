"""A scheme's id: a hash of what decides the output, and of nothing else."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Collection, Hashable, Mapping, Sequence

from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import fields_behind
from stream_mil._scheme.names import name_text
from stream_mil._scheme.weights import weights_of
from stream_mil._settings import Settings


def scheme_id(
    features: Mapping[Hashable, Feature], settings: Settings, later: Sequence[str]
) -> str:
    """Stored schemes and message headers rely on this never changing.

    Numbers enter as their float64 bits, so that no language's way of printing them matters.
    `later` are the lines that format 2 adds.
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
    lines += later
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:12]


def lines_of_format_2(
    features: Mapping[Hashable, Feature], settings: Settings, unbinned: Collection[Hashable]
) -> list[str]:
    """What decides the output beyond format 1. A scheme without any of it is of that format."""
    lines = [f"unbinned {name_text(name)}" for name in unbinned]
    if settings.suffix is not None:
        lines.append(f"suffix {name_text(settings.suffix)}")
    if settings.encode == "woe":
        lines.append("woe")
        lines += [
            f"woe {name_text(name)} {_bits(weights_of(feature, settings))}"
            for name, feature in features.items()
        ]
    fields = fields_behind(features)
    if settings.by is not None:
        lines.append(f"by {name_text(settings.by)}")
    for field, own in (settings.per_field or {}).items():
        if own.get("also") and (field in fields or field == settings.by):
            lines.append(f"also {name_text(field)} {name_text(own['also'])}")
        markers = settings.for_field(field).missing_values
        if field in fields and markers != settings.missing_values:
            lines.append(f"missing_values {name_text(field)} {_bits(markers or ())}")
    return sorted(lines)


def _bits(numbers: Sequence[float]) -> str:
    return struct.pack(f">{len(numbers)}d", *[number + 0.0 for number in numbers]).hex()
