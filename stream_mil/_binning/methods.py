"""The table of methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stream_mil._binning.mil import mil_edges, modified_edges
from stream_mil._settings import Settings


@dataclass(frozen=True, kw_only=True)
class Method:
    """How cuts are found: by merging equal cells, by the labels, or at quantiles.

    `merge` takes the cells' counts and k, and gives the edges to keep.
    """

    merge: Callable[[Sequence[int], int], list[int]] | None = None
    needs_labels: bool = False
    needs_quantiles: bool = False
    merges_like_counts: bool = False


METHODS: Mapping[str, Method] = {
    "modified": Method(merge=modified_edges, merges_like_counts=True),
    "mil": Method(merge=mil_edges),
    "optimal": Method(needs_labels=True),
    "quantile": Method(needs_quantiles=True),
    "auto": Method(),  # A fit puts one of the last two in its place.
}


def method_of(settings: Settings) -> Method:
    return METHODS[settings.method]
