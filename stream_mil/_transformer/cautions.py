"""Signs that the step is being used in a way that gives bins of no use. Each gives a sentence."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._binning.locate import locate
from stream_mil._binning.narrow import widened
from stream_mil._refit.batch import Batch
from stream_mil._refit.drift import ENOUGH_VALUES, psi
from stream_mil._refit.survey import without_markers
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.groups import field_of
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.values import parse_number
from stream_mil._settings import Settings

_NAMED = 5
_ROWS_COMPARED = 2000
_RECORDS_READ = 100
_CLEAR_DRIFT = 0.25
_MANY_OUTSIDE = 0.2
_MOST_TRIMMED = 0.7  # Of the values watched, however many more trim left out of the range

STILL_WARMING_UP = (
    "These rows get no bins, as the step has learned fewer records than its warmup. To fit on a "
    "whole frame use stream_mil.fit(X, y), or call the step's freeze() to end the warm-up now."
)
LONGER_THAN_WARMUP = (
    "This batch is longer than the warm-up but gets no bins, as the step has none yet. "
    "A pipeline transforms before it learns: call the step's learn_many first. To fit on a whole "
    "frame use stream_mil.fit(X, y), and to end the warm-up early, freeze()."
)


def unlike_the_warmup(scheme: Scheme, batch: Batch, start: int) -> str | None:
    """For a batch whose rows from `start` on came too late for the only fit there will be."""
    rows = slice(start, None, math.ceil((len(batch) - start) / _ROWS_COMPARED))
    unlike = []
    for name, feature in scheme.features.items():
        if feature.baseline and name in batch.columns:
            edges = feature.baseline.edges
            groups = locate(_present(scheme, name, batch.columns[name][rows]), edges)
            counts = np.bincount(groups, minlength=len(edges) + 1).tolist()
            if len(groups) >= ENOUGH_VALUES and (psi(feature, counts) or 0) > _CLEAR_DRIFT:
                unlike.append(name)
    if not unlike:
        return None
    return (
        f"The bins come from the warm-up's {scheme.records:,} rows, and the rest of this batch "
        f"does not resemble those in {_listed(unlike)}. To fit on every row use "
        "stream_mil.fit(X, y); if the rows are sorted, shuffle them, or set refit_every."
    )


def unlike_the_primed(scheme: Scheme, batch: Batch) -> str | None:
    """For the first records after `prime`, which should be the very ones that were fitted."""
    moved = []
    for name, feature in scheme.features.items():
        low, high = feature.min, feature.max
        if feature.baseline and low is not None and high is not None and name in batch.columns:
            values = _present(scheme, name, batch.columns[name])
            outside = int(((values < low) | (values > high)).sum())
            trimmed = feature.baseline.counts[0] + feature.baseline.counts[-1]
            expected = min(trimmed, _MOST_TRIMMED * len(values))
            if outside > expected + _MANY_OUTSIDE * len(values):
                moved.append(name)
    if not moved:
        return None
    return (
        f"Values of {_listed(moved)} fall outside the range that prime fitted. If an earlier step, "
        "such as a scaler, changes them, put the discretizer first or do not prime it."
    )


def cuts_not_in_force(scheme: Scheme, settings: Settings) -> str | None:
    """For a step that starts from `scheme` and is given other fixed cuts than that has."""
    others = {
        field_of(name): None
        for name, feature in scheme.features.items()
        if settings.own(field_of(name)).get("cuts", feature.cuts) != feature.cuts
    }
    if not others or settings.refit_every is not None:
        return None
    return (
        f"The new cuts of {_listed([*others])} take effect only at a refit, and this step makes "
        "none; give refit_every, or fit a scheme with them."
    )


def numbers_as_text(
    scheme: Scheme, choice: FieldChoice, records: Callable[[], Iterable[Mapping[Any, Any]]]
) -> str | None:
    """For a first scheme that has no bins at all."""
    if any(feature.codes for feature in scheme.features.values()):
        return None
    numerals = {
        name: value
        for record in islice(records(), _RECORDS_READ)
        for name, value in record.items()
        if isinstance(value, str) and choice.takes(name, record) and _is_numeral(value)
    }
    if not numerals:
        return None
    return (
        f"Nothing is binned, as the numbers in {_listed([*numerals])} are text, such as "
        f"{next(iter(numerals.values()))!r:.40}; convert them, as iter_csv does with converters."
    )


def _is_numeral(text: str) -> bool:
    return (number := parse_number(text)) is not None and not math.isnan(number)


def _present(scheme: Scheme, name: Hashable, values: Floats) -> Floats:
    values = widened(without_markers(values, scheme.settings.for_field(name)))
    return values[np.isfinite(values)]


def _listed(names: Sequence[Hashable]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(f"{name!r:.80}" for name in names[:_NAMED]) + more
