"""What the user is told after a fit, each thing once."""

from __future__ import annotations

import logging
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any

from stream_mil._binning.methods import method_of
from stream_mil._errors import warn
from stream_mil._refit.clusters import Examples
from stream_mil._refit.fit import Fit
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, fields_behind, group_phrase
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.shown.weaknesses import crowding, is_crowded, weakness
from stream_mil._settings import MAX_CLASSES, Settings

log = logging.getLogger("stream_mil")


_MOST_GROUP_WARNINGS = 10
_MOST_WEAK_FEATURES = 5  # More than this in one fit get a summary.
_MANY_CLASSES = 50


class GroupWarnings:
    """Passes on the first warnings about groups, of which there may be thousands."""

    def __init__(self) -> None:
        self._count = 0

    def warn(self, group: Group, message: str) -> None:
        self._count += 1
        if self._count <= _MOST_GROUP_WARNINGS:
            warn(f"In {group_phrase(group)}: {message}")
        elif self._count == _MOST_GROUP_WARNINGS + 1:
            warn("More groups have weak bins; 'stream-mil schemes show' lists them all.")


class Notices:
    """Remembers what has been said, so that a long stream does not repeat it."""

    def __init__(self) -> None:
        self.logged: set[Hashable] = set()  # The features that were held at the last check
        self.told: set[tuple[str, Hashable]] = set()  # Kinds of warning, each with its feature
        self._warn: Callable[[str], None] = warn
        self._where = ""

    def speak_of(self, group: Group, warnings: GroupWarnings) -> None:
        self._warn, self._where = partial(warnings.warn, group), f" in {group_phrase(group)}"

    def log_held(self, result: Fit) -> None:
        features = result.scheme.features
        fixed = [name for name in result.drift if features[name].fixed]
        held = {**dict.fromkeys(fixed, "it has drifted, but its cuts are fixed"), **result.held}
        news = 0
        for name, why in held.items():
            news += name not in self.logged
            is_news = name not in self.logged and news <= _MOST_GROUP_WARNINGS
            level = logging.WARNING if is_news else logging.DEBUG
            log.log(level, "%r%s keeps its bins for now: %s.", name, self._where, why)
        if (more := news - _MOST_GROUP_WARNINGS) > 0:
            log.warning("%s more features%s keep their bins for now.", f"{more:,}", self._where)
        self.logged = set(held)

    def warn_of_weak_bins(
        self, result: Fit, examples: Callable[[], Iterable[Mapping[Any, Any]]] = tuple
    ) -> None:
        scheme = result.scheme
        fresh = {
            name: feature
            for name, feature in scheme.features.items()
            if ("weak", name) not in self.told and (feature.refitted or not feature.codes)
        }
        weak = {
            name: message
            for name, feature in fresh.items()
            if (message := weakness(name, feature, scheme.settings, result.text_kinds.get(name)))
        }
        for name in weak if self._where else ():  # Other groups may well have numbers there.
            if not fresh[name].codes and (held := result.text_kinds.get(name)):
                weak[name] = f"{name!r} held {held} and no numbers, so it passes through."
        if len(weak) > _MOST_WEAK_FEATURES:
            self.told.update(("weak", name) for name in weak)
            self._once("many", _summary(weak, len(scheme.features)))
        else:
            explained = {} if self._where else _in_clusters(fresh, weak, scheme.settings, examples)
            for name, message in (weak | explained).items():
                self._once("weak", message, name)
        if message := _many_classes(result):
            self._once("classes", message)
        if not self._where:
            self.warn_of_unmatched(scheme)

    def warn_of_unmatched(self, scheme: Scheme) -> None:
        if message := unmatched_per_field(scheme):
            self._once("per_field", message)

    def _once(self, kind: str, message: str, name: Hashable = None) -> None:
        if (kind, name) not in self.told:
            self.told.add((kind, name))
            self._warn(message)


def unmatched_per_field(scheme: Scheme) -> str | None:
    """A sentence on the names in `per_field` that the scheme does not bin, if there are any."""
    if not scheme.settings.per_field:
        return None
    fields = fields_behind(scheme.features)
    known = {*fields, scheme.settings.by}
    names = [name for name in scheme.settings.per_field if name not in known]
    if not names:
        return None
    close = get_close_matches(str(names[0]), list(map(str, fields)), 1)
    return (
        f"per_field has settings for {', '.join(f'{name!r:.80}' for name in names[:5])}"
        f"{' and others' if names[5:] else ''}, and no such field is binned"
        f"{f' (there is {close[0]!r:.80})' if close else ''}; mend the name, or add it to fields."
    )


def groups_without_labels(refusals: Mapping[Group, Exception]) -> str:
    """A sentence on the groups that could not be fitted, while others could."""
    first = next(iter(refusals))
    more = f", nor for {len(refusals) - 1:,} more" if len(refusals) > 1 else ""
    return f"There are no bins for {group_phrase(first)}{more}. There, {refusals[first]}"


def _summary(weak: Mapping[Hashable, str], features: int) -> str:
    first, *others = weak
    return (
        f"{len(weak):,} of the {features:,} features have weak bins, among them "
        f"{', '.join(f'{name!r:.80}' for name in others[:3])}. For example, {weak[first]}"
    )


def _in_clusters(
    features: Mapping[Hashable, Feature],
    weak: Container[Hashable],
    settings: Settings,
    examples: Callable[[], Iterable[Mapping[Any, Any]]],
) -> dict[Hashable, str]:
    """A sentence for each crowded feature that a text field explains, for the first few."""
    crowded = [
        name
        for name in sorted(features, key=lambda name: name not in weak)
        if is_crowded(features[name], settings.for_field(name), is_weak=name in weak)
    ][:_MOST_WEAK_FEATURES]
    records = Examples(examples() if crowded else ())
    return {
        name: f"{crowding(name, features[name])}: its values lie in clusters that {by!r:.80} "
        f'explains; set by="{by!s:.80}" to give each its own bins.'
        for name in crowded
        if (by := records.grouping_field(name)) is not None
    }


def _many_classes(result: Fit) -> str | None:
    settings = result.scheme.settings
    if method_of(settings).needs_labels:
        if not result.too_many_classes or settings.target == "numeric":
            return None
        return (
            f"There are more than {MAX_CLASSES} distinct labels, so they count as {MAX_CLASSES} "
            'classes; check the label, or set target="numeric" if it is a quantity.'
        )
    features = result.scheme.features.values()
    cells = max((len(feature.cts) for feature in features), default=0)
    if not method_of(settings).merge or settings.n_classes or cells <= _MANY_CLASSES * settings.c:
        return None
    labels = f"more than {MAX_CLASSES}" if result.too_many_classes else cells // settings.c
    return (
        f"There are {labels} distinct labels, so each feature has {cells:,} cells, and up to "
        f"{max(len(feature.codes) for feature in features):,} bins; set n_classes to fewer, or "
        'use method="auto", which also suits regression targets.'
    )
