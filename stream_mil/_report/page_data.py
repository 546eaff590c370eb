"""A history as the JSON that the page draws.

Most refits keep most features, so each distinct state of a feature is stored once, as a version.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from itertools import pairwise
from typing import Any

from stream_mil._report.history import Step
from stream_mil._report.source import left_out_text, source_text
from stream_mil._scheme.feature import Feature, number_text
from stream_mil._scheme.groups import GroupedName, group_of
from stream_mil._scheme.names import json_key
from stream_mil._scheme.shown.bin_texts import bin_texts, cut_texts, short_number
from stream_mil._scheme.shown.rows import bin_rows, class_mix, information_value, records_of
from stream_mil._scheme.shown.table import features_in, mix_text, printable
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._scheme.weights import in_order, missing_by_class
from stream_mil._settings import Settings

_MOST_BARS = 200
_CLASS_COLOURS = 8
_OUTPUTS = {
    "code": "The bin's code",
    "index": "The bin's place from the left",
    "midpoint": "The bin's midpoint",
    "label": "The bin's interval, as text",
    "onehot": "A 1 under the bin's own key",
    "woe": "The bin's weight of evidence",
}
_MISSING = {"keep": "Stay missing", "bin": "Get a bin of their own", "random": "Get a random bin"}


def page_data(steps: Sequence[Step], title: str, group: str | None = None) -> dict[str, Any]:
    names = dict.fromkeys(name for step in reversed(steps) for name in step.scheme.features)
    if group is not None:
        wanted = group_of(group)
        names = {n: None for n in names if isinstance(n, GroupedName) and n.group == wanted}
        if not names:
            features_in(steps[-1].scheme, group)  # It says which groups there are.
    classes = _shown_classes(steps, names)
    return {
        "title": printable(title),
        "classes": [None if label is None else _shown(label) for label in classes],
        "steps": [_step(step, names) for step in steps],
        "features": [{**_named(name, names), **_track(name, steps, classes)} for name in names],
    }


def _named(name: Hashable, names: Collection[Hashable]) -> dict[str, str]:
    if isinstance(name, GroupedName):
        return {"name": _shown(str(name)), "group": printable(name.group or "")}
    return {"name": _shown(json_key(name, names))}


def _shown(name: str) -> str:
    """A blank name goes in quotes, so that there is something to see."""
    return printable(name if name.strip() else f'"{name}"')


def _step(step: Step, names: Collection[Hashable]) -> dict[str, Any]:
    scheme, settings = step.scheme, step.scheme.settings
    shown = {name: feature for name, feature in scheme.features.items() if name in names}
    no_midpoint = (settings.encode, settings.missing) == ("midpoint", "bin")
    return {
        "id": scheme.id,
        "name": printable(step.name),
        "kind": step.kind,
        "at": step.at and step.at.timestamp() * 1000,
        "pinned": step.pinned,
        "why": printable(step.why),
        "parent": scheme.parent and printable(scheme.parent),
        "label": scheme.label and printable(scheme.label),
        "records": scheme.records,
        "method": scheme.settings.method,
        "output": _OUTPUTS[settings.encode],
        "weighs": settings.encode == "woe",
        "suffix": scheme.settings.suffix and printable(scheme.settings.suffix),
        "missing": _MISSING["keep" if no_midpoint else settings.missing],
        "by": None if settings.by is None else printable(settings.by),
        "classes": printable(mix_text(class_mix(shown, settings))),
        "source": printable(source_text(scheme)),
        "leftOut": printable(left_out_text(scheme)),
        "threshold": scheme.settings.refit_threshold,
    }


def _track(name: Hashable, steps: Sequence[Step], classes: Sequence[str | None]) -> dict[str, Any]:
    """One feature through the history. `drifts` has the steps at which a check refitted it, and
    every list but `versions` has an item per step.
    """
    numbers: dict[Hashable, int] = {}
    track: dict[str, list[Any]] = {"versions": [], "version": [], "psi": [], "changed": []}
    drifts: dict[int, str] = {}
    for at, step in enumerate(steps):
        feature = step.scheme.features.get(name)
        number = None
        if feature is not None:
            settings = step.scheme.settings
            number = numbers.setdefault(_state(feature, settings), len(numbers))
            if number == len(track["versions"]):
                warning = weakness(name, feature, settings)
                track["versions"].append(_version(feature, settings, warning, classes))
        # Drift is from the parent, so it says nothing of any other scheme that comes before.
        after_another = at > 0 and step.scheme.parent != steps[at - 1].scheme.id
        measured = None if step.repeats or after_another else feature
        track["version"].append(number)
        track["psi"].append(_rounded(measured.psi) if measured else None)
        track["changed"].append(_rounded(measured.changed) if measured else None)
        if measured and measured.refitted and measured.drift:
            drifts[at] = measured.drift
    return {**track, "drifts": drifts}


def _state(feature: Feature, settings: Settings) -> Hashable:
    """All that a version's figures and its warning follow from."""
    bins = feature.cuts, feature.codes, feature.min, feature.max
    counts = feature.cts, feature.counts, feature.missing, *feature.class_counts.items()
    figures = feature.target_means, feature.whole, feature.fixed, settings.missing
    of_missing = feature.missing_target_mean, *feature.missing_class_counts.items()
    return (
        bins,
        counts,
        figures,
        of_missing,
        feature.baseline,
        settings.method,
        settings.trim,
        settings.n_bins,
    )


def _version(
    feature: Feature, settings: Settings, warning: str | None, classes: Sequence[str | None]
) -> dict[str, Any]:
    return {
        "cuts": feature.cuts,
        "codes": feature.codes,
        "min": feature.min,
        "max": feature.max,
        "cells": _bars(feature.cts),
        "counts": feature.counts,
        "mix": _class_mix(feature, settings, classes),
        "missing": feature.missing,
        "warning": warning and printable(warning),
        **_readable(feature, settings),
    }


def _readable(feature: Feature, settings: Settings) -> dict[str, Any]:
    """Only what the page cannot work out from the rest, which keeps a long history small."""
    parts: dict[str, Any] = {"fixed": True} if feature.fixed else {}
    if feature.missing:
        parts["records"] = records_of(feature, settings)
    if feature.whole or cut_texts(feature) != tuple(map(number_text, feature.cuts)):
        parts["texts"] = [text.replace("inf", "∞") for text in bin_texts(feature)]
    if (value := information_value(feature, settings)) is not None:
        weights = [_rounded(row.woe) for row in bin_rows(feature, settings)]
        event = _shown(in_order(feature.class_counts)[-1])
        parts |= {"iv": _rounded(value), "woe": weights, "event": event}
    if means := [mean for mean in feature.target_means if mean is not None]:
        gap = max(means) / 10 - min(means) / 10
        parts["means"] = [
            "" if mean is None else short_number(mean, gap or abs(mean))
            for mean in (*feature.target_means, feature.missing_target_mean)
        ]
    return parts


def _bars(cts: Sequence[int]) -> Sequence[int]:
    """The cells' counts, or their means over runs of cells if there are too many to draw."""
    if len(cts) <= _MOST_BARS:
        return cts
    edges = [at * len(cts) // _MOST_BARS for at in range(_MOST_BARS + 1)]
    # Rounded up, so that a lone outlier still shows.
    return [math.ceil(sum(cts[low:high]) / (high - low)) for low, high in pairwise(edges)]


def _shown_classes(steps: Sequence[Step], names: Collection[Hashable]) -> list[str | None]:
    """The classes that get a colour, which is theirs throughout. None stands for all the others."""
    totals: Counter[str] = Counter()
    for step in steps:
        for name, feature in step.scheme.features.items():
            for label, counts in feature.class_counts.items() if name in names else ():
                totals[label] += sum(counts)
    if len(totals) <= _CLASS_COLOURS:
        return [*in_order(totals)]
    return [*in_order(label for label, _ in totals.most_common(_CLASS_COLOURS - 1)), None]


def _class_mix(
    feature: Feature, settings: Settings, classes: Sequence[str | None]
) -> list[Sequence[int]]:
    """For each of `classes`, its count per bin and in the missing values, if it was seen."""
    missing = missing_by_class(feature, settings)
    counted = {label: (*row, missing[label]) for label, row in feature.class_counts.items() if row}
    others = [counts for label, counts in counted.items() if label not in classes]
    rest = [sum(column) for column in zip(*others, strict=True)]
    return [rest if label is None else counted.get(label, ()) for label in classes]


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else round(figure, 4)
