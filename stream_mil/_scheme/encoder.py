"""From a number to the output that stands for its bin."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.locate import locate
from stream_mil._scheme.draw import draw_for
from stream_mil._scheme.feature import Feature
from stream_mil._settings import Settings

NO_BIN_LABEL = "no bin"


class Encoder:
    """One feature's rule, for one value or an array.

    A value first gets a *slot*: its bin's position, then `no_bin`, then `absent` for a value that
    stays missing. `outputs[slot]` stands for it, and is None for `absent`. Under the encoding
    "onehot" that is the key to set to 1. Under "midpoint", a feature with no bins has
    `passes_raw` set, and its values stay as they are.
    """

    def __init__(self, name: Hashable, feature: Feature, settings: Settings) -> None:
        self.name = name
        self.feature = feature
        self.cuts = list(feature.cuts)
        self.no_bin = len(feature.codes)
        self.absent = self.no_bin + 1
        self.onehot = settings.encode == "onehot"
        self.passes_raw = settings.encode == "midpoint" and not feature.codes
        self.outputs: list[Any] = [*_outputs(name, feature, settings), None]
        self.missing_values = frozenset(settings.missing_values or ())
        self.draws = settings.missing == "random" and bool(feature.codes)
        self._seed = settings.seed
        # "No bin" has no midpoint, so under that encoding the value stays missing.
        stays_missing = settings.missing == "keep" or settings.encode == "midpoint"
        self.missing_slot = self.absent if stays_missing else self.no_bin

    def slot(self, number: float, record: Callable[[], Mapping[Any, Any]]) -> int:
        """The slot of one number. `record` is called only for a random draw."""
        if number == number and number not in self.missing_values:
            return bisect_right(self.cuts, number)
        return self._drawn_slot(record()) if self.draws else self.missing_slot

    def slots(self, numbers: Floats, record_at: Callable[[int], Mapping[Any, Any]]) -> Ints:
        """The slot of each number. `record_at(row)` is called only for a random draw."""
        slots = locate(numbers, self.cuts)
        missing = slots > len(self.cuts)
        if self.missing_values:
            missing |= np.isin(numbers, list(self.missing_values))
        rows = np.flatnonzero(missing)
        if self.draws:
            slots[rows] = [self._drawn_slot(record_at(row)) for row in rows.tolist()]
        else:
            slots[rows] = self.missing_slot
        return slots

    def _drawn_slot(self, record: Mapping[Any, Any]) -> int:
        assert self.feature.min is not None
        assert self.feature.max is not None
        share = draw_for(self._seed, self.name, record)
        return bisect_right(self.cuts, self.feature.min * (1 - share) + self.feature.max * share)


def _outputs(name: Hashable, feature: Feature, settings: Settings) -> tuple[Any, ...]:
    match settings.encode:
        case "code":
            return (*feature.codes, 0)
        case "index":
            return (*range(1, len(feature.codes) + 1), 0)
        case "midpoint":
            return (*feature.midpoints, None)
        case "label":
            return (*feature.labels, NO_BIN_LABEL)
        case "onehot":
            return tuple(f"{name}={code}" for code in (*feature.codes, 0))
