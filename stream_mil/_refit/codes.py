"""Which codes carry over from old bins to new ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count

from stream_mil._scheme.feature import Feature
from stream_mil._scheme.scheme import Scheme

# How many values an old and a new bin share, by their positions
Overlaps = Mapping[tuple[int, int], float]

_LABELS_FOR_A_MIX = 10
_WEIGHT_OF_MEANING = 6  # A part whose mix is a tenth different needs twice the values.


def carry_codes(
    old: Feature, bins: int, overlaps: Overlaps, *, claims: Overlaps | None = None
) -> tuple[tuple[int, ...], float | None]:
    """The codes of the new bins, and the share of values whose code changes.

    Old and new bins are paired one to one, largest overlap first, ties to the left. A bin left
    over gets a code that was never used. Where bins are extended, `claims` give the order instead,
    and bins that overlap are paired even if no value lies in both.
    """
    carried: dict[int, int] = {}
    taken: set[int] = set()
    unchanged = 0.0
    order = claims or overlaps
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


def claims_by_meaning(
    overlaps: Overlaps, old: Mapping[str, Sequence[int]], new: Mapping[str, Sequence[int]]
) -> Overlaps:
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
    if old.codes and new.cuts == old.cuts:
        return replace(new, codes=old.codes, next_code=old.next_code, changed=0.0)
    if carried and all(code in old.codes or code >= old.next_code for code in new.codes):
        # The fit paired these by real records, which beats an estimate.
        return replace(new, next_code=max(new.next_code, old.next_code))
    codes, changed = carry_codes(old, len(new.codes), estimate_overlaps(old, new))
    changed = changed if new.counts else None  # Without counts it would be a guess.
    return replace(new, codes=codes, next_code=old.next_code, changed=changed, psi=None)
