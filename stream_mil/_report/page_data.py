"""A history as the JSON that the page draws.

Most refits keep most features, so each distinct state of a feature is stored once, as a version.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any

from stream_mil._report.history import Step
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.names import json_key
from stream_mil._scheme.shown.table import printable
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._settings import Settings

_MOST_BARS = 200
_CLASS_COLOURS = 8


def page_data(steps: Sequence[Step], title: str) -> dict[str, Any]:
    names = dict.fromkeys(name for step in reversed(steps) for name in step.scheme.features)
    classes = _shown_classes(steps)
    return {
        "title": printable(title),
        "classes": [None if label is None else _shown(label) for label in classes],
        "steps": [_step(step) for step in steps],
        "features": [
            {"name": _shown(json_key(name, names)), **_track(name, steps, classes)}
            for name in names
        ],
    }


def _shown(name: str) -> str:
    """A blank name goes in quotes, so that there is something to see."""
    return printable(name if name.strip() else f'"{name}"')


def _step(step: Step) -> dict[str, Any]:
    scheme = step.scheme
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
        "encode": scheme.settings.encode,
        "suffix": scheme.settings.suffix and printable(scheme.settings.suffix),
        "missing": scheme.settings.missing,
        "threshold": scheme.settings.refit_threshold,
    }


def _track(name: Hashable, steps: Sequence[Step], classes: Sequence[str | None]) -> dict[str, Any]:
    """One feature through the history. Every list but `versions` has an item per step."""
    numbers: dict[Hashable, int] = {}
    track: dict[str, list[Any]] = {"versions": [], "version": [], "psi": [], "changed": []}
    for at, step in enumerate(steps):
        feature = step.scheme.features.get(name)
        number = None
        if feature is not None:
            settings = step.scheme.settings
            number = numbers.setdefault(_state(feature, settings), len(numbers))
            if number == len(track["versions"]):
                warning = weakness(name, feature, settings)
                track["versions"].append(_version(feature, warning, classes))
        # Drift is from the parent, so it says nothing of any other scheme that comes before.
        after_another = at > 0 and step.scheme.parent != steps[at - 1].scheme.id
        measured = None if step.repeats or after_another else feature
        track["version"].append(number)
        track["psi"].append(_rounded(measured.psi) if measured else None)
        track["changed"].append(_rounded(measured.changed) if measured else None)
    return track


def _state(feature: Feature, settings: Settings) -> Hashable:
    """All that a version's figures and its warning follow from."""
    bins = feature.cuts, feature.codes, feature.min, feature.max
    counts = feature.cts, feature.counts, feature.missing, *feature.class_counts.items()
    return bins, counts, feature.baseline, settings.method, settings.trim, settings.n_bins


def _version(
    feature: Feature, warning: str | None, classes: Sequence[str | None]
) -> dict[str, Any]:
    return {
        "cuts": feature.cuts,
        "codes": feature.codes,
        "min": feature.min,
        "max": feature.max,
        "cells": _bars(feature.cts),
        "counts": feature.counts,
        "mix": _class_mix(feature, classes),
        "missing": feature.missing,
        "warning": warning and printable(warning),
    }


def _bars(cts: Sequence[int]) -> Sequence[int]:
    """The cells' counts, or their means over runs of cells if there are too many to draw."""
    if len(cts) <= _MOST_BARS:
        return cts
    edges = [at * len(cts) // _MOST_BARS for at in range(_MOST_BARS + 1)]
    # Rounded up, so that a lone outlier still shows.
    return [math.ceil(sum(cts[low:high]) / (high - low)) for low, high in pairwise(edges)]


def _shown_classes(steps: Sequence[Step]) -> list[str | None]:
    """The classes that get a colour, which is theirs throughout. None stands for all the others."""
    totals: Counter[str] = Counter()
    for step in steps:
        for feature in step.scheme.features.values():
            for label, counts in feature.class_counts.items():
                totals[label] += sum(counts)
    if len(totals) <= _CLASS_COLOURS:
        return [*sorted(totals)]
    return [*sorted(label for label, _ in totals.most_common(_CLASS_COLOURS - 1)), None]


def _class_mix(feature: Feature, classes: Sequence[str | None]) -> list[Sequence[int]]:
    """Counts per bin for each of `classes`; a class that was not seen has none."""
    counted = feature.class_counts
    others = [counts for label, counts in counted.items() if counts and label not in classes]
    rest = [sum(column) for column in zip(*others, strict=True)]
    return [rest if label is None else counted.get(label, ()) for label in classes]


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else round(figure, 4)
