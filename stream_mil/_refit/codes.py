"""Which codes carry over from old bins to new ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.scheme import Scheme

# How many values an old and a new bin share, by their positions
Overlaps = Mapping[tuple[int, int], float]
ClassCounts = Mapping[str, Sequence[int]]  # For each class, its values in each bin

_LABELS_FOR_A_MIX = 10
_WEIGHT_OF_MEANING = 6  # A part whose mix is a tenth different needs twice the values.
_MISLEADING = 0.2  # Extra squared error for each record. A sure and wrong forecast has about 1.5.
_MISLEADING_IN_ALL = 10  # The same for all of a bin's records, so that a few cannot decide
_MOST_MOVED = 1 / 3  # Of the values, from some old bins to others


def carry_codes(
    old: Feature, bins: int, overlaps: Overlaps, *, claims: Overlaps | None = None
) -> tuple[tuple[int, ...], float | None]:
    """The codes of the new bins, and the share of values whose code changes.

    Old and new bins are paired one to one, largest overlap first, ties to the left. A bin left
    over gets a code that was never used. Where bins are extended, `claims` give the order instead,
    only bins with a claim are paired, and they are even if no value lies in both.
    """
    carried: dict[int, int] = {}
    taken: set[int] = set()
    unchanged = 0.0
    order = overlaps if claims is None else claims
    for old_at, new_at in sorted(order, key=lambda pair: (-order[pair], pair)):
        shared = overlaps[old_at, new_at]
        if (shared or claims) and old_at not in taken and new_at not in carried:
            carried[new_at] = old.codes[old_at]
            taken.add(old_at)
            unchanged += shared
    unused = count(old.next_code)
    codes = tuple(carried[at] if at in carried else next(unused) for at in range(bins))
    total = sum(overlaps.values())
    return codes, max(0.0, 1 - unchanged / total) if total else None


def claims_by_meaning(overlaps: Overlaps, old: ClassCounts, new: ClassCounts) -> Overlaps:
    """Overlaps that count for less where the mix of classes differs, given the class counts.

    A model has learned what each code says about the label. So when a bin is split, its code
    stays with the part of which that is still true, and the part that changed starts afresh.
    """
    claims = dict(overlaps)
    for old_at, new_at in overlaps:
        then = sum(counts[old_at] for counts in old.values())
        now = sum(counts[new_at] for counts in new.values())
        if min(then, now) >= _LABELS_FOR_A_MIX:
            common = sum(
                min(old[text][old_at] * now, new[text][new_at] * then) for text in old.keys() & new
            )
            likeness = Fraction(common, then * now) ** _WEIGHT_OF_MEANING
            claims[old_at, new_at] *= float(likeness)
    return claims


def misleading(overlaps: Overlaps, old: Feature, new: ClassCounts) -> set[tuple[int, int]]:
    """The pairs of bins in which the old one's meaning is now far worse than knowing nothing.

    The old bin's mix of classes is a forecast of the new bin's labels, and so is the window's
    overall mix. It misleads if it has much the greater squared error, both as it is and scaled to
    how common each class now is. If many values have moved too, this may be a season that will
    pass, and none misleads.
    """
    if not (old.class_counts and new and sum(old.counts)):
        return set()
    pairs = np.array(list(overlaps))
    held = np.bincount(pairs[:, 0], list(overlaps.values()))
    if np.abs(held / held.sum() - np.divide(old.counts, sum(old.counts))).sum() / 2 > _MOST_MOVED:
        return set()
    classes = sorted({*old.class_counts, *new})
    then, now = (_by_bin(side, classes) for side in (old.class_counts, new))
    usual_then, usual = (_shares(table.sum(axis=0) + 0.5) for table in (then, now))
    then, now = then[pairs[:, 0]], now[pairs[:, 1]]
    sizes = np.maximum(1, now.sum(axis=1))

    def error(mixes: Floats) -> Floats:
        forecasts = _shares(mixes + _LABELS_FOR_A_MIX * usual)
        errors: Floats = ((forecasts - now / sizes[:, None]) ** 2).sum(axis=1)
        return errors

    excess = np.minimum(error(then), error(then * usual / usual_then)) - error(usual)
    misleads = excess > np.maximum(_MISLEADING, _MISLEADING_IN_ALL / sizes)
    return {(old_at, new_at) for old_at, new_at in pairs[misleads].tolist()}


def _by_bin(counts: ClassCounts, classes: Sequence[str]) -> Floats:
    none = [0] * len(next(iter(counts.values())))
    return np.array([counts.get(text, none) for text in classes], dtype=np.float64).T


def _shares(counts: Floats) -> Floats:
    shares: Floats = counts / counts.sum(axis=-1, keepdims=True)
    return shares


def with_carried_codes(scheme: Scheme, parent: Scheme, next_codes: Mapping[str, int]) -> Scheme:
    """A scheme that was fitted elsewhere, recoded to follow `parent`."""
    olds = parents_of(scheme.features, parent, next_codes)
    features = {
        name: _recoded(new, olds[name], carried=scheme.parent == parent.id)
        for name, new in scheme.features.items()
    }
    return replace(scheme, features=features, parent=parent.id)


def with_cuts(old: Feature, cuts: tuple[float, ...]) -> Feature:
    """Fixed cuts for a feature that has no values to count."""
    codes = tuple(range(1, len(cuts) + 2))
    new = Feature(cuts=cuts, codes=codes, min=cuts[0], max=cuts[-1], fixed=True)
    return _recoded(new, old, carried=False)


def parents_of(
    names: Mapping[Hashable, object], parent: Scheme | None, next_codes: Mapping[str, int]
) -> dict[Hashable, Feature]:
    """Each feature's old bins, with the codes that only the history remembers ruled out."""
    olds = {name: (parent and parent.features.get(name)) or Feature() for name in names}
    return {
        name: replace(old, next_code=floor)
        if (floor := next_codes.get(str(name), 0)) > old.next_code
        else old
        for name, old in olds.items()
    }


def estimate_overlaps(old: Feature, new: Feature) -> Overlaps:
    """Overlaps without the records, taking each new bin's values as evenly spread in it."""
    if not old.codes:
        return {}
    finite = [*old.cuts, *new.cuts] or [0.0]
    margin = Fraction(max(finite)) - Fraction(min(finite)) or Fraction(1)
    first = Fraction(min(finite)) - margin if new.min is None else Fraction(new.min)
    last = Fraction(max(finite)) + margin if new.max is None else Fraction(new.max)
    bounds = [first, *map(Fraction, new.cuts), last]
    olds = old.intervals
    overlaps: dict[tuple[int, int], float] = {}
    old_at = 0
    for new_at in range(len(new.codes)):
        low, high = bounds[new_at : new_at + 2]
        weight = new.counts[new_at] if new.counts else 1
        while olds[old_at][1] <= low:
            old_at += 1
        for at in range(old_at, len(olds)):
            start = low if olds[at][0] < low else Fraction(olds[at][0])
            end = high if olds[at][1] > high else Fraction(olds[at][1])
            share = (end - start) / (high - low) if high > low else 1
            overlaps[at, new_at] = float(weight * share)
            if olds[at][1] >= high:
                break
    return overlaps


def _recoded(new: Feature, old: Feature, *, carried: bool) -> Feature:
    if not new.codes:
        return replace(new, next_code=old.next_code)
    retires = carried and max(new.codes) >= old.next_code
    if old.codes and new.cuts == old.cuts and not retires:
        return replace(new, codes=old.codes, next_code=old.next_code, changed=0.0)
    if carried and all(code in old.codes or code >= old.next_code for code in new.codes):
        # The fit paired these by real records, which beats an estimate.
        return replace(new, next_code=max(new.next_code, old.next_code))
    codes, changed = carry_codes(old, len(new.codes), estimate_overlaps(old, new))
    changed = changed if new.counts else None  # Without counts it would be a guess.
    return replace(new, codes=codes, next_code=old.next_code, changed=changed, psi=None)
