"""The bin table: what was counted in each bin, and what follows from it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import GroupedName, field_of
from stream_mil._scheme.shown.bin_texts import bin_texts
from stream_mil._scheme.weights import evidence_of, in_order, missing_by_class
from stream_mil._settings import Settings

if TYPE_CHECKING:
    from stream_mil._scheme.scheme import Scheme


@dataclass(frozen=True)
class BinRow:
    """One bin, or with code 0 the missing values. None stands for what is not known."""

    code: int
    text: str
    low: float | None
    high: float | None
    count: int | None
    share: float | None  # Of the feature's records, those without a value included
    class_counts: Mapping[str, int]
    event_rate: float | None
    woe: float | None
    iv: float | None
    target_mean: float | None


def bin_rows(feature: Feature, settings: Settings) -> list[BinRow]:
    """A row for each bin, left to right, and then one for the missing values."""
    bins, intervals = len(feature.codes), feature.intervals
    counted = bool(feature.counts) or not bins
    counts = (*feature.counts, feature.missing) if counted else (None,) * (bins + 1)
    total = records_of(feature, settings)
    missing = missing_by_class(feature, settings)
    by_class = {
        text: (*feature.class_counts[text], missing[text])
        for text in in_order(missing)
        if feature.class_counts[text]
    }
    evidence = evidence_of(feature, settings)
    means = (*(feature.target_means or (None,) * bins), feature.missing_target_mean)
    texts = (*bin_texts(feature), "missing")
    return [
        BinRow(
            code=code,
            text=texts[at],
            low=intervals[at][0] if code else None,
            high=intervals[at][1] if code else None,
            count=count,
            share=count / total if total and count is not None else None,
            class_counts={text: numbers[at] for text, numbers in by_class.items()},
            event_rate=evidence[at].event_rate if evidence else None,
            woe=evidence[at].weight if evidence else None,
            iv=evidence[at].information if evidence else None,
            target_mean=means[at],
        )
        for at, (code, count) in enumerate(zip((*feature.codes, 0), counts, strict=True))
    ]


def records_of(feature: Feature, settings: Settings) -> int:
    """How many records the feature was fitted on. Under "random" its bins hold them all."""
    drawn = settings.missing == "random" and feature.codes
    return sum(feature.counts) + (0 if drawn else feature.missing)


def information_value(feature: Feature, settings: Settings) -> float | None:
    """The sum over the bins and the missing values, or None without two classes."""
    evidence = evidence_of(feature, settings)
    return math.fsum(one.information for one in evidence) if evidence else None


def class_mix(features: Mapping[Hashable, Feature], settings: Settings) -> dict[str, int]:
    """The records of each class: in each group's latest fit, summed over the groups."""
    best: dict[Hashable, tuple[tuple[bool, int], dict[str, int]]] = {}
    for name, feature in features.items():
        missing = missing_by_class(feature, settings)
        mix = {text: sum(counts) + missing[text] for text, counts in feature.class_counts.items()}
        group = name.group if isinstance(name, GroupedName) else None
        rank = (feature.refitted, sum(mix.values()))
        if mix and (group not in best or rank > best[group][0]):
            best[group] = rank, mix
    total: Counter[str] = Counter()
    for _, mix in best.values():
        total.update(mix)
    return {text: total[text] for text in in_order(total)}


def table_columns(scheme: Scheme) -> dict[str, list[Any]]:
    """The columns of `Scheme.to_frame`. Those of figures that no feature has are left out."""
    features, settings = scheme.features, scheme.settings
    named = [(name, row) for name in features for row in bin_rows(features[name], settings)]
    rows = [row for _, row in named]
    columns: dict[str, list[Any]] = {"feature": [field_of(name) for name, _ in named]}
    if settings.by is not None:
        columns["group"] = [name.group for name, _ in named if isinstance(name, GroupedName)]
    columns["code"], columns["bin"] = [row.code for row in rows], [row.text for row in rows]
    for part in ("low", "high", "count", "share"):
        columns[part] = [getattr(row, part) for row in rows]
    for text in in_order({text for row in rows for text in row.class_counts}):
        columns[f"count_{text}"] = [row.class_counts.get(text, 0) for row in rows]
    for part in ("event_rate", "woe", "iv", "target_mean"):
        values = [getattr(row, part) for row in rows]
        if any(value is not None for value in values):
            columns[part] = values
    return columns
