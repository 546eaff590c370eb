"""Whether a candidate may replace working bins."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from stream_mil._binning.grid import just_above
from stream_mil._refit.candidate import Candidate
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._scheme.feature import Feature, number_text
from stream_mil._scheme.shown.weaknesses import commonest, stretched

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
    if (value := _stuck_value(old, new)) is not None:
        return f"it is stuck at {number_text(value)}"
    if len(new.codes) == 1:
        return "the new fit has a single bin"
    if candidate.extends:
        # No bin is lost. But a spike can hide the cuts that the paper's methods would add, and a
        # renewed baseline would then pass for the end of the drift.
        hidden = (
            bool(candidate.cells)
            and new.cuts == old.cuts
            and stretched(candidate.cells)
            and not stretched(old.cts)
        )
        return "a spike stretches its range, which hides the cuts to add" if hidden else None
    share = _largest_share(new.counts)
    if share >= _COLLAPSED_SHARE and 1 - share < (1 - _largest_share(old.counts)) / 2:
        return f"the new fit has {share:.1%} of its values in one bin, as after a spike"
    if stretched(new.cts) and _bins_in_use(new.counts) < _bins_in_use(old.counts) / 2:
        return "a spike stretches its range, which would leave far fewer bins"
    return None


@dataclass
class Patience:
    """How long each feature's candidates have been held back. A change that lasts is real."""

    # For each feature, the checks and the records since it was first held
    held: dict[Hashable, tuple[int, int]] = field(default_factory=dict)

    def still_held(
        self, collapsed: Collection[Hashable], new_records: int, window: int
    ) -> set[Hashable]:
        """Note one check, `new_records` after the last, and give the features to keep holding."""
        self.held = {
            name: (self.held[name][0] + 1, self.held[name][1] + new_records)
            if name in self.held
            else (1, 0)
            for name in collapsed
        }
        return {
            name
            for name, (checks, records) in self.held.items()
            if checks < _LASTING_CHECKS or records < _LASTING_WINDOWS * window
        }


def _stuck_value(old: Feature, new: Feature) -> float | None:
    """A value that fills the window, or far more of it than any value did before.

    A sensor sticks part of the way through a window. If only a window of one value counted, the
    refits before it would already have worn the bins away.
    """
    assert new.baseline
    if new.baseline.edges[-1] == just_above(new.baseline.edges[0]):
        return new.baseline.edges[0]
    if old.baseline is None:
        return None
    value, share = commonest(new.baseline)
    return value if share > 2 * _largest_share(old.baseline.counts) else None


def _largest_share(counts: tuple[int, ...]) -> float:
    return max(counts) / sum(counts) if sum(counts) else 0.0


def _bins_in_use(counts: tuple[int, ...]) -> float:
    """How many equally full bins would tell values apart as well as these do."""
    return sum(counts) ** 2 / max(1, sum(count**2 for count in counts))
