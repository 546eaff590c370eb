"""The table of methods. No other module asks for a method by its name."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.mil import mil_edges, modified_edges
from stream_mil._binning.optimal import optimal_cuts
from stream_mil._binning.quantile import quantile_cuts
from stream_mil._settings import Settings


@dataclass(frozen=True, kw_only=True)
class Method:
    """How cuts are found: by merging equal cells, or by searching a sample of the values.

    `merge` takes the cells' counts and k, and gives the edges to keep. `search` takes the values,
    their class numbers if the method `needs_labels`, and the settings.
    """

    merge: Callable[[Sequence[int], int], list[int]] | None = None
    search: Callable[[Floats, Ints, Settings], list[float]] | None = None
    needs_labels: bool = False
    needs_quantiles: bool = False
    merges_like_counts: bool = False


METHODS: Mapping[str, Method] = {
    "modified": Method(merge=modified_edges, merges_like_counts=True),
    "mil": Method(merge=mil_edges),
    "optimal": Method(
        search=lambda values, classes, _: optimal_cuts(values, classes), needs_labels=True
    ),
    "quantile": Method(
        search=lambda values, _, settings: quantile_cuts(values, settings.n_bins),
        needs_quantiles=True,
    ),
    "auto": Method(needs_quantiles=True),  # A fit puts one of the others in its place.
}


def method_of(settings: Settings) -> Method:
    return METHODS[settings.method]
