"""What the user is told after a fit, each thing once."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Mapping
from functools import partial

from stream_mil._binning.methods import method_of
from stream_mil._errors import warn
from stream_mil._refit.fit import Fit
from stream_mil._scheme.groups import (
    Group,
    group_phrase,
)
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._settings import MAX_CLASSES, Settings

log = logging.getLogger("stream_mil")


_MOST_GROUP_WARNINGS = 10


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

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.logged: set[Hashable] = set()  # The features that were held at the last check
        self.told: set[tuple[str, Hashable]] = set()  # Kinds of warning, each with its feature
        self._warn: Callable[[str], None] = warn
        self._where = ""

    def speak_of(self, group: Group, warnings: GroupWarnings) -> None:
        self._warn, self._where = partial(warnings.warn, group), f" in {group_phrase(group)}"

    def log_held(self, held: Mapping[Hashable, str]) -> None:
        for name, why in held.items():
            level = logging.DEBUG if name in self.logged else logging.WARNING
            log.log(level, "%r%s keeps its bins for now: %s.", name, self._where, why)
        self.logged = set(held)

    def warn_of_weak_bins(self, result: Fit) -> None:
        for name, feature in result.scheme.features.items():
            is_news = ("weak", name) not in self.told and (feature.refitted or not feature.codes)
            if is_news and (message := weakness(name, feature, self._settings)):
                self.told.add(("weak", name))
                self._warn(message)
        labels_matter = self._settings.n_classes is None or method_of(self._settings).needs_labels
        if result.too_many_classes and labels_matter and ("classes", None) not in self.told:
            self.told.add(("classes", None))
            self._warn(
                f"There are more than {MAX_CLASSES} distinct labels, so they count as "
                f"{MAX_CLASSES} classes; if they are regression targets, set n_classes or use "
                'method="quantile".'
            )
