"""What differs between two schemes, as text and as JSON."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from stream_mil._report.alignment import aligned
from stream_mil._scheme.feature import Feature, number_text
from stream_mil._scheme.names import name_to_json
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.shown.table import printable
from stream_mil._settings import DEFAULTS

Interval = tuple[float, float]
FeatureState = Literal["changed", "added", "removed", "unchanged"]

_STATES: tuple[FeatureState, ...] = ("changed", "added", "removed", "unchanged")
_NO_BINS = Feature()


@dataclass(frozen=True)
class BinChange:
    """What one code stood for, and what it stands for now."""

    code: int
    old: Interval | None
    new: Interval | None

    @property
    def state(self) -> str:
        if self.old is None:
            return "new"
        if self.new is None:
            return "retired"
        return "same" if self.old == self.new else "moved"


@dataclass(frozen=True)
class FeatureChange:
    """One feature in two schemes.

    `psi` and `changed` are known only when the new scheme was fitted to follow the old.
    """

    name: Hashable
    state: FeatureState
    old: Feature
    new: Feature
    psi: float | None
    changed: float | None

    @property
    def bins(self) -> list[BinChange]:
        """Left to right, with each retired code where its bin was."""
        olds = dict(zip(self.old.codes, self.old.intervals, strict=True))
        news = dict(zip(self.new.codes, self.new.intervals, strict=True))
        places = {**olds, **news}
        codes = sorted(places, key=lambda code: (places[code][0], code in news))
        return [BinChange(code, olds.get(code), news.get(code)) for code in codes]


def feature_changes(old: Scheme, new: Scheme) -> Iterator[FeatureChange]:
    for name in {**new.features, **old.features}:
        before, after = old.features.get(name, _NO_BINS), new.features.get(name, _NO_BINS)
        measured = after if new.parent == old.id else _NO_BINS
        state = _state(name, old, new)
        yield FeatureChange(name, state, before, after, measured.psi, measured.changed)


def difference_json(old: Scheme, new: Scheme) -> dict[str, Any]:
    """The difference as JSON values. The open end of an outer bin is null."""
    return {
        "old": old.id,
        "new": new.id,
        "settings": {
            name: {"old": before, "new": after} for name, before, after in _settings(old, new)
        },
        "features": [
            {
                "name": name_to_json(change.name),
                "state": change.state,
                "psi": change.psi,
                "changed": change.changed,
                "range": {"old": _range(change.old), "new": _range(change.new)},
                "bins": [
                    {
                        "code": bin_.code,
                        "state": bin_.state,
                        "old": _open_ended(bin_.old),
                        "new": _open_ended(bin_.new),
                    }
                    for bin_ in change.bins
                ],
            }
            for change in feature_changes(old, new)
        ],
    }


def difference_text(old: Scheme, new: Scheme) -> str:
    """A summary line, the settings that differ, and a table for each feature that does."""
    changes = list(feature_changes(old, new))
    blocks = [[_summary(old, new, changes)]]
    blocks[0] += [
        f"  {name}: {_setting_text(before)} -> {_setting_text(after)}"
        for name, before, after in _settings(old, new)
    ]
    with_range = _range_matters(old, new)
    blocks += [
        [_heading(change, with_range=with_range), *_table(change)]
        for change in changes
        if change.state != "unchanged"
    ]
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks)


def _state(name: Hashable, old: Scheme, new: Scheme) -> FeatureState:
    if name not in old.features:
        return "added"
    if name not in new.features:
        return "removed"
    before, after = old.features[name], new.features[name]
    same = (before.cuts, before.codes) == (after.cuts, after.codes)
    if same and _range_matters(old, new):
        same = _range(before) == _range(after)
    return "unchanged" if same else "changed"


def _range_matters(*schemes: Scheme) -> bool:
    """The outer midpoints and the random draws follow from the range."""
    return any(s.settings.encode == "midpoint" or s.settings.missing == "random" for s in schemes)


def _settings(old: Scheme, new: Scheme) -> Iterator[tuple[str, Any, Any]]:
    for name in DEFAULTS:
        before, after = getattr(old.settings, name), getattr(new.settings, name)
        if before != after and name != "fields":  # Those show as features added and removed.
            yield name, before, after
    if old.label != new.label:
        yield "label", old.label, new.label


def _summary(old: Scheme, new: Scheme, changes: list[FeatureChange]) -> str:
    if old == new:
        return f"Scheme {old.id} -> {new.id}: the same output."
    tally = Counter(change.state for change in changes)
    parts = [f"{tally[state]} {state}" for state in _STATES if tally[state]]
    summary = f"Scheme {old.id} -> {new.id}, features: {', '.join(parts) or 'none'}."
    if old.settings.suffix != new.settings.suffix:
        return f"{summary} The suffix differs, so the bins are written to other fields."
    return summary


def _heading(change: FeatureChange, *, with_range: bool) -> str:
    before, after = len(change.old.codes), len(change.new.codes)
    if change.state == "removed":
        return f"{change.name}: removed, so its values pass through"
    facts = ["added"] if change.state == "added" else []
    count = f"{before} -> {after}" if change.state == "changed" and before != after else f"{after}"
    facts.append(f"{count} {'bin' if count == '1' else 'bins'}")
    if with_range and change.state == "changed" and _range(change.old) != _range(change.new):
        facts.append(f"range {_range_text(change.old)} -> {_range_text(change.new)}")
    if change.psi is not None:
        facts.append(f"PSI {change.psi:.2f}")
    if change.changed is not None:
        facts.append(f"{change.changed:.1%} of values change code")
    return f"{change.name}: {', '.join(facts)}"


def _table(change: FeatureChange) -> list[str]:
    olds = dict(zip(change.old.codes, change.old.labels, strict=True))
    news = dict(zip(change.new.codes, change.new.labels, strict=True))
    rows = [
        (bin_.code, olds.get(bin_.code, "-"), news.get(bin_.code, "-"), bin_.state)
        for bin_ in change.bins
    ]
    lines = aligned([("code", "before", "after", ""), *rows], right={0})
    return [f"  {line}" for line in lines] if rows else []


def _setting_text(value: object) -> str:
    if value is None:
        return "unset"
    return value if isinstance(value, str) else json.dumps(value)


def _range(feature: Feature) -> Interval | None:
    return None if feature.min is None or feature.max is None else (feature.min, feature.max)


def _range_text(feature: Feature) -> str:
    ends = _range(feature)
    return f"[{', '.join(map(number_text, ends))}]" if ends else "unknown"


def _open_ended(interval: Interval | None) -> list[float | None] | None:
    return None if interval is None else [end if math.isfinite(end) else None for end in interval]
