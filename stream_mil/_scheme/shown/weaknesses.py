"""Telling when a feature's bins are of little use, why, and which setting cures it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import accumulate

from stream_mil._binning.grid import just_above
from stream_mil._binning.methods import method_of
from stream_mil._scheme.feature import Baseline, Feature, number_text
from stream_mil._scheme.groups import field_of
from stream_mil._settings import Settings

_NEARLY_ALL = 0.9
_NEARLY_ALL_EQUAL = 0.95  # A flag that is set one time in twelve is not worth a warning.
_TOO_MUCH_FOR_LIKENESS = 0.6
_OUTLIER_SHARE = 0.05
_A_CLUSTER = 0.3  # Of the values, in one cell


def weakness(
    name: Hashable, feature: Feature, settings: Settings, held: str | None = None
) -> str | None:
    """A sentence on what is wrong with the bins, or None if they are sound.

    `held` is what the field held instead of numbers, if that is known.
    """
    if settings.per_field:
        settings = settings.for_field(field_of(name))
    if not feature.codes and held:
        return (
            f"{name!r} held {held} and no numbers, so it has no bins; "
            "convert it to numbers, or leave it out of fields."
        )
    if not feature.codes:
        return f"{name!r} had no finite values, so it has no bins until a refit sees some."
    baseline = feature.baseline
    if baseline is None or feature.min is None or not sum(feature.counts) or feature.fixed:
        return None
    if feature.min == feature.max and not baseline.counts[0] + baseline.counts[-1]:
        return (
            f"{name!r} was always {number_text(feature.min)}, so it has one bin; "
            "leave it out of fields, or fit on more records."
        )
    if method_of(settings).needs_labels and len(feature.class_counts) == 1:
        result = "one bin" if len(feature.codes) == 1 else "bins that ignore the label"
        return (
            f"{name!r} has {result}: every label was {next(iter(feature.class_counts))!r:.80}; "
            "fit on records of more classes, or let a refit see them."
        )
    share = max(feature.counts) / sum(feature.counts)
    cause = _cause(feature, baseline, share, settings)
    return cause and f"{crowding(name, feature)}: {cause}."


def is_crowded(feature: Feature, settings: Settings, *, is_weak: bool) -> bool:
    """Whether equal cells may have put a whole cluster of different values in one bin."""
    if feature.min == feature.max or feature.fixed or not method_of(settings).merge:
        return False
    if is_weak or not (feature.baseline and sum(feature.cts)):
        return is_weak
    return max(feature.cts) / sum(feature.cts) - commonest(feature.baseline)[1] >= _A_CLUSTER


def crowding(name: Hashable, feature: Feature) -> str:
    """The start of a sentence, to be followed by a cause."""
    share = max(feature.counts) / sum(feature.counts)
    result = "one bin" if len(feature.codes) == 1 else f"{share:.1%} of its values in one bin"
    return f"{name!r} has {result}"


def _cause(feature: Feature, baseline: Baseline, share: float, settings: Settings) -> str | None:
    one_bin, method = len(feature.codes) == 1, method_of(settings)
    if settings.trim and feature.min == feature.max:
        return "trim left out every value that differs; lower trim"
    if method.needs_labels:
        if not one_bin or settings.max_bins == 1:
            return None
        if settings.monotonic:
            return "the label shows no trend along it that monotonic allows; leave that unset"
        return 'the label does not seem to depend on it; method="auto" bins it anyway'
    if method.needs_quantiles and settings.n_bins == 1:
        return None
    value, value_share = commonest(baseline)
    if value_share >= _NEARLY_ALL_EQUAL and (one_bin or not settings.round_cuts):
        return (
            f"nearly every value is {number_text(value)}; list that in missing_values if it means "
            'missing, or use method="auto", which keeps rare values apart'
        )
    if method.needs_quantiles or _is_wider_than_its_window(feature, baseline):
        return None
    if _squeezed(feature, baseline) and not _has_two_values(feature, baseline):
        return (
            "an outlier stretches its range; list a placeholder such as -9999 in missing_values, "
            "or set trim=0.01"
        )
    if value_share > share - 0.1 and not one_bin:
        return None  # Equal values fill the bin, and no method could part them.
    return _shape(feature, share, settings)


def _is_wider_than_its_window(feature: Feature, baseline: Baseline) -> bool:
    """As after a refit that kept old cuts. The cells then say little about the values."""
    ends = feature.min, just_above(feature.max or 0.0)
    return ends != (baseline.edges[0], baseline.edges[-1])


def _has_two_values(feature: Feature, baseline: Baseline) -> bool:
    """Whether nothing shows a value between the least and the greatest."""
    low, high = feature.min or 0.0, feature.max or 0.0
    ends = {low, just_above(low), high, just_above(high)}
    return ends.issuperset(baseline.edges) and not any(feature.cts[1:-1])


def _squeezed(feature: Feature, baseline: Baseline) -> bool:
    """Whether a few cells hold many different values while most cells hold none."""
    cells = sorted(feature.cts, reverse=True)
    varied = sum(baseline.counts) - sum(count for count, _ in _single_values(baseline))
    if varied < 0.3 * sum(baseline.counts):
        return False
    if stretched(feature.cts):
        return sum(cells[:2]) >= _NEARLY_ALL * sum(cells)
    # A placeholder may be too common to count as an outlier. It leaves the middle empty.
    return len(cells) > 8 and not any(feature.cts[2:-2])


def _shape(feature: Feature, share: float, settings: Settings) -> str | None:
    """Why the paper's equal cells gave one large bin."""
    cells = sorted(feature.cts, reverse=True)
    lopsided = sum(cells[: max(1, len(cells) // 10)]) >= 0.7 * sum(cells)
    if share >= _NEARLY_ALL and lopsided:
        return 'its values are skewed; use method="auto" or "quantile"'
    if share >= _TOO_MUCH_FOR_LIKENESS and method_of(settings).merges_like_counts and not lopsided:
        is_flat = cells[len(cells) * 3 // 4] >= cells[len(cells) // 10] / 2
        shape = "values are evenly spread" if is_flat else "counts change slowly from cell to cell"
        return (
            f"modified MIL merges neighbouring cells of like counts, and its {shape}; "
            'use method="auto", "quantile" or "mil"'
        )
    if len(feature.codes) == 1:
        return 'its cells were too thin to stand alone; use method="auto" or "quantile"'
    return None


def stretched(cts: Sequence[int]) -> bool:
    """Whether most of the range is empty cells that only a few far values lie beyond."""
    total = sum(cts)
    few = max(1, _OUTLIER_SHARE * total)
    outlying = sum(
        not count and min(below, total - below) <= few
        for count, below in zip(cts, accumulate(cts), strict=True)
    )
    return outlying > 0.75 * len(cts)


def commonest(baseline: Baseline) -> tuple[float, float]:
    """The value that has the fullest group to itself, and its share."""
    count, value = max(_single_values(baseline), default=(0, 0.0))
    return value, count / max(1, sum(baseline.counts))


def _single_values(baseline: Baseline) -> list[tuple[int, float]]:
    groups = zip(baseline.counts[1:], baseline.edges, baseline.edges[1:], strict=False)
    return [(count, low) for count, low, high in groups if high == just_above(low)]
