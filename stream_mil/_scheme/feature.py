"""One feature's bins, and what was counted when they were fitted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import lt
from typing import Any, Literal

from stream_mil._binning.grid import midpoint
from stream_mil._errors import SchemeError
from stream_mil._scheme.stored.pickles import PICKLE_FORMAT, public, require_readable

Drift = Literal["values", "labels"]


@dataclass(frozen=True)
class Baseline:
    """The fitted values in about ten equal groups, which drift is measured against.

    Bins would not do: one bin can hide any change. The first group is below the fitted range,
    and the last is above it. Where the labels are watched too, `class_counts` has each class's
    values per group. The classes of a numeric target are the intervals between `target_edges`.
    """

    edges: tuple[float, ...]
    counts: tuple[int, ...]
    class_counts: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)
    target_edges: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _require(_ascending(self.edges), "the baseline's edges must be finite and ascending")
        _require(_ascending(self.target_edges), "target_edges must be finite and ascending")
        for counts in (self.counts, *self.class_counts.values()):
            _require(len(counts) == len(self.edges) + 1, "the baseline needs a count per group")


@public
@dataclass(frozen=True)
class Feature:
    """The bins of one feature. A feature that has had no values yet has no codes.

    Attributes
    ----------
    cuts
        The edges between bins, ascending. Bins are `[low, high)`; the outer two are open-ended.
    codes
        Each bin's name, left to right: the paper's MPVal in a first scheme, and carried over
        by refits.
    min
        The low end of the fitted range.
    max
        Its high end.
    cts
        The paper's count per equal cell of that range.
    counts
        Values per bin.
    class_counts
        Values per bin, for each label.
    missing
        Records that had no value.
    next_code
        The lowest code that no bin of this feature has ever had.
    refitted
        Whether this scheme's fit made the cuts, rather than keeping its parent's.
    psi
        How far the window had drifted from the parent's baseline, less sampling noise.
    changed
        The share of the window's values whose code differs from the parent's.
    missing_class_counts
        Records that had no value, for each label that has any.
    target_means
        For a numeric target, its mean in each bin, or None in a bin without one.
    missing_target_mean
        Its mean in the records that had no value.
    whole
        Whether every fitted value was a whole number.
    drift
        What made a check refit it: a change in its `"values"`, or in how the `"labels"` depend
        on them.
    fixed
        Whether the cuts were given in `per_field`, so that no refit moves them.
    """

    cuts: tuple[float, ...] = ()
    codes: tuple[int, ...] = ()
    min: float | None = None
    max: float | None = None
    cts: tuple[int, ...] = ()
    counts: tuple[int, ...] = ()
    class_counts: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)
    missing: int = 0
    baseline: Baseline | None = None
    next_code: int = 1
    refitted: bool = True
    psi: float | None = None
    changed: float | None = None
    missing_class_counts: Mapping[str, int] = field(default_factory=dict, hash=False)
    target_means: tuple[float | None, ...] = ()
    missing_target_mean: float | None = None
    whole: bool = False
    drift: Drift | None = None
    fixed: bool = False

    def __post_init__(self) -> None:
        bins = len(self.codes)
        _require(_ascending(self.cuts), "cuts must be finite and strictly ascending")
        _require(len(self.cuts) == max(bins - 1, 0), "there must be one more code than cuts")
        _require(len(set(self.codes)) == bins, "each code must be used once")
        _require(all(0 < code < 2**53 for code in self.codes), "codes must be positive")
        for counts in (self.counts, *self.class_counts.values()):
            _require(len(counts) in (0, bins), "there must be one count per bin")
        _require(len(self.target_means) in (0, bins), "there must be one target mean per bin")
        _require((self.min is None) == (self.max is None), "min and max must come together")
        if self.min is not None and self.max is not None:
            bounds = (self.min, *self.cuts, self.max)
            inside = math.isfinite(self.min) and math.isfinite(self.max)
            inside = inside and all(low <= high for low, high in pairwise(bounds))
            _require(inside, "min and max must be finite, with the cuts between them")
        object.__setattr__(self, "cuts", tuple(cut + 0.0 for cut in self.cuts))
        object.__setattr__(self, "next_code", max(self.next_code, max(self.codes, default=0) + 1))

    @property
    def intervals(self) -> tuple[tuple[float, float], ...]:
        """Each bin's `(low, high)`, left to right."""
        return tuple(pairwise((-math.inf, *self.cuts, math.inf))) if self.codes else ()

    @property
    def labels(self) -> tuple[str, ...]:
        """Each bin's interval as text, with every digit that tells it from its neighbours."""
        return tuple(
            f"{'(' if low == -math.inf else '['}{number_text(low)}, {number_text(high)})"
            for low, high in self.intervals
        )

    @property
    def midpoints(self) -> tuple[float, ...]:
        """The middle of each bin. The outer two end at `min` and `max`."""
        if self.min is None or self.max is None or not self.codes:
            return ()
        return tuple(midpoint(*ends) for ends in pairwise((self.min, *self.cuts, self.max)))

    def interval(self, code: int) -> tuple[float, float]:
        """The `(low, high)` of the bin that has this code."""
        if code not in self.codes:
            raise SchemeError(f"No bin has the code {code!r}; the codes are {list(self.codes)}.")
        return self.intervals[self.codes.index(code)]

    def __getstate__(self) -> dict[str, Any]:
        baseline = self.baseline and dict(vars(self.baseline))
        return {"format": PICKLE_FORMAT, **vars(self), "baseline": baseline}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = require_readable(state)
        if baseline := state["baseline"]:  # Format 1 holds the object, without its later parts.
            parts = baseline if isinstance(baseline, dict) else vars(baseline)
            state["baseline"] = Baseline(**parts)
        vars(self).update(vars(Feature(**state)))


def number_text(number: float) -> str:
    """The shortest text that reads back as `number`."""
    return repr(number).removesuffix(".0")


def _ascending(numbers: Sequence[float]) -> bool:
    return all(map(math.isfinite, numbers)) and all(map(lt, numbers, numbers[1:]))


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise SchemeError(rule)
