"""Whether a feature has drifted since its bins were fitted."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.grid import just_above
from stream_mil._binning.methods import method_of
from stream_mil._scheme.feature import Feature
from stream_mil._settings import Settings

_GROUPS = 10
_NOISE_DEVIATIONS = 3
_LABEL_DEVIATIONS = 6
_BEYOND_BY_CHANCE = 12
_NEVER_SEEN = 1e-6
ENOUGH_VALUES = 30


def baseline_edges(sample: Floats, low: float, high: float) -> tuple[float, ...]:
    """Edges at both ends and the sorted sample's deciles. A common value is its own group."""
    ranks = np.arange(_GROUPS + 1) * (len(sample) - 1) // _GROUPS
    deciles = Counter((sample[ranks].clip(low, high) + 0.0).tolist())
    common = (just_above(value) for value, times in deciles.items() if times > 1)
    inner = (value for value, times in deciles.items() if times > 1 or value < high)
    return tuple(sorted({low, *inner, *common, just_above(high)}))


def psi(old: Feature, group_counts: Sequence[int]) -> float | None:
    """The population stability index of a window, less what sampling noise could give.

    None if there is nothing to compare.
    """
    if old.baseline is None or not sum(group_counts) or not sum(old.baseline.counts):
        return None
    then, now = sum(old.baseline.counts), sum(group_counts)
    # An empty group counts as half a value of the smaller sample, so its logarithm is finite.
    floors = [0.5 / min(then, now)] * len(group_counts)
    # The open end bins hide whatever lies beyond the range, so that weighs more, once there is
    # more of it than chance could give.
    for end in (0, -1):
        if group_counts[end] / now > _BEYOND_BY_CHANCE * (1 / then + 1 / now):
            floors[end] = min(floors[end], _NEVER_SEEN)
    shares = [
        (max(a / then, floor), max(b / now, floor))
        for a, b, floor in zip(old.baseline.counts, group_counts, floors, strict=True)
        if a or b
    ]
    index = sum((a - b) * math.log(a / b) for a, b in shares)
    # Without drift, the index over this factor is about chi-squared.
    freedom = len(shares) - 1
    noise = (1 / then + 1 / now) * (freedom + _NOISE_DEVIATIONS * math.sqrt(2 * freedom))
    return max(0.0, index - noise)


def needs_refit(old: Feature, values: int, drift: float | None, threshold: float) -> bool:
    """Whether to fit a candidate for a feature that has `values` finite values in the window."""
    if threshold == 0 or not old.codes:
        return True
    if drift is None or old.baseline is None:
        return False  # Bins written without a baseline are left as their author made them.
    # Against a handful of values no drift could ever show, so more values are reason enough.
    fitted_on = sum(old.baseline.counts)
    return drift > threshold or (fitted_on < ENOUGH_VALUES and values >= 4 * ENOUGH_VALUES)


def watches_labels(settings: Settings) -> bool:
    return settings.refit_mode == "extend" and method_of(settings).needs_labels


def labels_moved(old: Feature, now: Mapping[str, Ints]) -> bool:
    """Whether the mix of classes within the baseline's groups has changed.

    `now` has the window's values per group, for each class.
    """
    if old.baseline is None or not now:
        return False
    then, none = old.baseline.class_counts, (0,) * len(old.baseline.counts)
    if not then:
        return True  # These are the first labels that the feature is watched with.
    classes = sorted({*then, *now})
    table = np.array([[side.get(text, none) for text in classes] for side in (then, now)])
    return _beyond_chance(list(table.transpose(2, 0, 1)))


def learned_nothing(old: Feature, settings: Settings) -> bool:
    """Whether a method that cuts by the labels got nothing from those that it was fitted on.

    Then there is one bin, or only those that `min_bins` asks for while nearly all the records
    were of one class. Bins written without a baseline are left as their author made them.
    """
    if not method_of(settings).needs_labels or old.baseline is None:
        return False
    if len(old.codes) == 1:
        return True
    totals = [sum(counts) for counts in old.class_counts.values()]
    return (
        len(old.codes) <= (settings.min_bins or 1)
        and bool(totals)
        and sum(totals) - max(totals) < ENOUGH_VALUES
        and not _beyond_chance([np.array(list(old.class_counts.values()))])
    )


def _beyond_chance(tables: Sequence[Ints]) -> bool:
    """The G-test of whether rows and columns are independent, summed over some tables."""
    statistic, freedom = 0.0, 0
    for whole in tables:
        table = whole[whole.any(axis=1)][:, whole.any(axis=0)]
        if min(table.shape) < 2:
            continue
        rows, columns, total = table.sum(axis=1), table.sum(axis=0), table.sum()
        ratios = np.maximum(table, 1) / np.outer(rows / total, columns)
        free = (len(rows) - 1) * (len(columns) - 1)
        # Williams' correction. Without it, many small classes would raise false alarms.
        excess = ((total / rows).sum() - 1) * ((total / columns).sum() - 1) / (6 * total * free)
        statistic += 2 * float((table * np.log(ratios)).sum() / (1 + excess))
        freedom += free
    return statistic > freedom + _LABEL_DEVIATIONS * math.sqrt(2 * freedom)
