"""Telling when a feature's bins are of little use, why, and which setting cures it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import accumulate

from stream_mil._binning.grid import just_above
from stream_mil._binning.methods import method_of
from stream_mil._scheme.feature import Baseline, Feature, number_text
from stream_mil._settings import Settings

_NEARLY_ALL = 0.9
_NEARLY_ALL_EQUAL = 0.95  # A flag that is set one time in twelve is not worth a warning.
_TOO_MUCH_FOR_LIKENESS = 0.6
_OUTLIER_SHARE = 0.05


def weakness(name: Hashable, feature: Feature, settings: Settings) -> str | None:
    """A sentence on what is wrong with the bins, or None if they are sound."""
    if not feature.codes:
        return f"{name!r} had no finite values, so it has no bins until a refit sees some."
    baseline = feature.baseline
    if baseline is None or feature.min is None or not sum(feature.counts):
        return None
    if feature.min == feature.max and not baseline.counts[0] + baseline.counts[-1]:
        return (
            f"{name!r} was always {number_text(feature.min)}, so it has one bin; "
            "leave it out of fields, or fit on more records."
        )
    share = max(feature.counts) / sum(feature.counts)
    cause = _cause(feature, baseline, share, settings)
    result = "one bin" if len(feature.codes) == 1 else f"{share:.1%} of its values in one bin"
    return cause and f"{name!r} has {result}: {cause}."


def _cause(feature: Feature, baseline: Baseline, share: float, settings: Settings) -> str | None:
    one_bin, method = len(feature.codes) == 1, method_of(settings)
    if settings.trim and feature.min == feature.max:
        return "trim left out every value that differs; lower trim"
    if method.needs_labels:
        cause = 'the label does not seem to depend on it; method="quantile" bins it anyway'
        return cause if one_bin else None
    if method.needs_quantiles and settings.n_bins == 1:
        return None
    value, value_share = commonest(baseline)
    if value_share >= _NEARLY_ALL_EQUAL:
        return (
            f"nearly every value is {number_text(value)}; list that in missing_values if it means "
            'missing, or use method="optimal", which keeps rare values that matter'
        )
    if method.needs_quantiles:
        return None
    if _squeezed(feature, baseline):
        return (
            "an outlier stretches its range; list a placeholder such as -9999 in missing_values, "
            "or set trim=0.01"
        )
    if value_share > share - 0.1 and not one_bin:
        return None  # Equal values fill the bin, and no method could part them.
    return _shape(feature, share, settings)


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
        return 'its values are skewed; use method="quantile" or "optimal"'
    if share >= _TOO_MUCH_FOR_LIKENESS and method_of(settings).merges_like_counts and not lopsided:
        return (
            "modified MIL merges neighbouring cells of like counts, and its values are evenly "
            'spread; use method="mil", "quantile" or "optimal"'
        )
    if len(feature.codes) == 1:
        return 'its cells were too thin to stand alone; use method="quantile" or "optimal"'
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
