"""What differs between two schemes, as text and as JSON."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from stream_mil._report.alignment import aligned
from stream_mil._report.settings_text import setting_json, setting_text
from stream_mil._scheme.feature import Feature, number_text
from stream_mil._scheme.groups import GroupedName, field_of, group_of
from stream_mil._scheme.names import name_to_json
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.shown.bin_texts import bin_texts
from stream_mil._scheme.shown.table import features_in, printable
from stream_mil._scheme.weights import weights_of
from stream_mil._settings import DEFAULTS

Interval = tuple[float, float]
FeatureState = Literal["changed", "added", "removed", "unchanged"]

_STATES: tuple[FeatureState, ...] = ("changed", "added", "removed", "unchanged")
_NO_BINS = Feature()
_DRIFTS = {"values": "its values drifted", "labels": "its relation to the label changed"}
# Of a scheme with groups, the features that get a table, and those that get a line
_MOST_TABLES, _MOST_LINES = 10, 40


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

    `psi`, `drift` and `changed` are known only when the new scheme was fitted to follow the old.
    """

    name: Hashable
    state: FeatureState
    old: Feature
    new: Feature
    psi: float | None
    changed: float | None
    drift: str | None

    @property
    def bins(self) -> list[BinChange]:
        """Left to right, with each retired code where its bin was."""
        olds = dict(zip(self.old.codes, self.old.intervals, strict=True))
        news = dict(zip(self.new.codes, self.new.intervals, strict=True))
        places = {**olds, **news}
        codes = sorted(places, key=lambda code: (places[code][0], code in news))
        return [BinChange(code, olds.get(code), news.get(code)) for code in codes]


def feature_changes(old: Scheme, new: Scheme, group: str | None = None) -> Iterator[FeatureChange]:
    """Those of every feature, or of one group's."""
    names = {**new.features, **old.features}
    if group is not None:
        wanted = group_of(group)
        names = {
            n: one for n, one in names.items() if isinstance(n, GroupedName) and n.group == wanted
        }
        if not names:
            features_in(new, group)  # It says which groups there are.
    follows = new.parent == old.id
    for name in names:
        before, after = old.features.get(name, _NO_BINS), new.features.get(name, _NO_BINS)
        measured = after if follows else _NO_BINS
        drift = measured.drift if measured.refitted else None
        state = _state(name, old, new)
        yield FeatureChange(name, state, before, after, measured.psi, measured.changed, drift)


def difference_json(old: Scheme, new: Scheme, group: str | None = None) -> dict[str, Any]:
    """The difference as JSON values. The open end of an outer bin is null."""
    return {
        "old": old.id,
        "new": new.id,
        "settings": {
            name: {"old": setting_json(before), "new": setting_json(after)}
            for name, before, after in _settings(old, new)
        },
        "features": [
            {
                "name": name_to_json(change.name),
                "state": change.state,
                "psi": change.psi,
                "drift": change.drift,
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
            for change in feature_changes(old, new, group)
        ],
    }


def difference_text(old: Scheme, new: Scheme, group: str | None = None) -> str:
    """A summary line, the settings that differ, and a table for each feature that does."""
    changes = list(feature_changes(old, new, group))
    blocks = [[_summary(old, new, changes)]]
    blocks[0] += [
        f"  {name}: {setting_text(before)} -> {setting_text(after)}"
        for name, before, after in _settings(old, new)
    ]
    differing = [change for change in changes if change.state != "unchanged"]
    has_groups = any(isinstance(change.name, GroupedName) for change in differing)
    if has_groups and group is None and len(differing) > _MOST_TABLES:
        blocks.append(_in_brief(old, new, differing))
    else:
        blocks += [[_heading(old, new, one), *_table(old, new, one)] for one in differing]
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks)


def _in_brief(old: Scheme, new: Scheme, changes: list[FeatureChange]) -> list[str]:
    worst_first = sorted(changes, key=lambda change: -(change.changed or 0))
    lines = [_heading(old, new, change) + _moved(change) for change in worst_first[:_MOST_LINES]]
    more = f"And {len(changes) - len(lines):,} more. " if len(changes) > len(lines) else ""
    return [*lines, f"{more}'stream-mil schemes diff --only-group NAME' shows one group's bins."]


def _moved(change: FeatureChange) -> str:
    """What changed, where no fit measured how many values that affects."""
    moved = sum(one.state == "moved" for one in change.bins)
    return f", {moved} moved" if moved and change.changed is None else ""


def _state(name: Hashable, old: Scheme, new: Scheme) -> FeatureState:
    if name not in old.features:
        return "added"
    if name not in new.features:
        return "removed"
    before, after = old.features[name], new.features[name]
    same = (before.cuts, before.codes) == (after.cuts, after.codes)
    if same and _range_matters(old, new):
        same = _range(before) == _range(after)
    if same and old.settings.encode == new.settings.encode == "woe":
        same = weights_of(before, old.settings) == weights_of(after, new.settings)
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


def _heading(old: Scheme, new: Scheme, change: FeatureChange) -> str:
    with_range = _range_matters(old, new)
    before, after = len(change.old.codes), len(change.new.codes)
    if change.state == "removed":
        waits = new.settings.by is not None and field_of(change.name) in map(field_of, new.features)
        return f"{change.name}: removed, so its values {'get no bin' if waits else 'pass through'}"
    facts = ["added"] if change.state == "added" else []
    count = f"{before} -> {after}" if change.state == "changed" and before != after else f"{after}"
    facts.append(f"{count} {'bin' if count == '1' else 'bins'}")
    if with_range and change.state == "changed" and _range(change.old) != _range(change.new):
        facts.append(f"range {_range_text(change.old)} -> {_range_text(change.new)}")
    if change.drift:
        facts.append(_DRIFTS[change.drift])
    if change.psi is not None:
        facts.append(f"PSI {change.psi:.2f}")
    if change.changed is not None:
        facts.append(f"{change.changed:.1%} of values change code")
    return f"{change.name}: {', '.join(facts)}"


def _table(old: Scheme, new: Scheme, change: FeatureChange) -> list[str]:
    olds, news = _texts(change.old, old), _texts(change.new, new)
    if any(one.state == "moved" and olds[one.code] == news[one.code] for one in change.bins):
        olds, news = _texts(change.old, old, exact=True), _texts(change.new, new, exact=True)
    rows = [
        (bin_.code, olds.get(bin_.code, "-"), news.get(bin_.code, "-"), bin_.state)
        for bin_ in change.bins
    ]
    lines = aligned([("code", "before", "after", ""), *rows], right={0})
    return [f"  {line}" for line in lines] if rows else []


def _texts(feature: Feature, scheme: Scheme, *, exact: bool = False) -> dict[int, str]:
    texts = feature.labels if exact else bin_texts(feature)
    if scheme.settings.encode == "woe":
        weights = weights_of(feature, scheme.settings)
        texts = tuple(f"{text} gives {woe:.4g}" for text, woe in zip(texts, weights, strict=False))
    return dict(zip(feature.codes, texts, strict=True))


def _range(feature: Feature) -> Interval | None:
    return None if feature.min is None or feature.max is None else (feature.min, feature.max)


def _range_text(feature: Feature) -> str:
    ends = _range(feature)
    return f"[{', '.join(map(number_text, ends))}]" if ends else "unknown"


def _open_ended(interval: Interval | None) -> list[float | None] | None:
    return None if interval is None else [end if math.isfinite(end) else None for end in interval]
