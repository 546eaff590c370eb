"""Whether a candidate may replace working bins."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from stream_mil._refit.candidate import Candidate
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._scheme.feature import Feature, number_text

_COLLAPSED_SHARE = 0.95
_LASTING_CHECKS = 3
_LASTING_WINDOWS = 5


def collapse(old: Feature, candidate: Candidate) -> str | None:
    """Why the candidate is worse than the old bins, or None if it is sound."""
    new = candidate.feature
    values = sum(candidate.old_counts)
    if len(old.codes) < 2:
        return None
    if values < min(ENOUGH_VALUES, sum(old.counts) / 2):
        return f"the window has only {values} of its values"
    if new.min is not None and new.min == new.max:
        return f"it is stuck at {number_text(new.min)}"
    if len(new.codes) == 1:
        return "the new fit has a single bin"
    if _largest_share(new.counts) >= _COLLAPSED_SHARE and _rest(new.counts) < _rest(old.counts) / 2:
        share = _largest_share(new.counts)
        return f"the new fit has {share:.1%} of its values in one bin, as after a spike"
    return None


@dataclass
class Patience:
    """How long each feature's candidates have been held back. A change that lasts is real."""

    _held: dict[Hashable, tuple[int, int]] = field(default_factory=dict)

    def still_held(
        self, collapsed: Collection[Hashable], new_records: int, window: int
    ) -> set[Hashable]:
        """Note one check, `new_records` after the last, and give the features to keep holding."""
        self._held = {
            name: (self._held[name][0] + 1, self._held[name][1] + new_records)
            if name in self._held
            else (1, 0)
            for name in collapsed
        }
        return {
            name
            for name, (checks, records) in self._held.items()
            if checks < _LASTING_CHECKS or records < _LASTING_WINDOWS * window
        }


def _largest_share(counts: tuple[int, ...]) -> float:
    return max(counts) / sum(counts) if sum(counts) else 0.0


def _rest(counts: tuple[int, ...]) -> float:
    return 1 - _largest_share(counts)
