"""What the step tells its user after a fit, each thing once."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Hashable, Mapping

from stream_mil._errors import BinningWarning
from stream_mil._refit.fit import Fit
from stream_mil._scheme.weaknesses import weakness
from stream_mil._settings import MAX_CLASSES, Settings

log = logging.getLogger("stream_mil")

_CALLER_OF_LEARN = 6  # Frames between a warning and the user's line


class Notices:
    """Remembers what has been said, so that a long stream does not repeat it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._held: set[Hashable] = set()
        self._weak: set[Hashable] = set()
        self._told_of_classes = False

    def log_held(self, held: Mapping[Hashable, str]) -> None:
        for name, why in held.items():
            level = logging.DEBUG if name in self._held else logging.WARNING
            log.log(level, "%r keeps its bins for now: %s.", name, why)
        self._held = set(held)

    def warn_of_weak_bins(self, result: Fit) -> None:
        for name, feature in result.scheme.features.items():
            is_news = name not in self._weak and (feature.refitted or not feature.codes)
            if is_news and (message := weakness(name, feature, self._settings)):
                self._weak.add(name)
                _warn(message)
        labels_matter = self._settings.n_classes is None or self._settings.method == "optimal"
        if result.too_many_classes and labels_matter and not self._told_of_classes:
            self._told_of_classes = True
            _warn(
                f"There are more than {MAX_CLASSES} distinct labels, so they count as "
                f"{MAX_CLASSES} classes; if they are regression targets, set n_classes or use "
                'method="quantile".'
            )


def _warn(message: str) -> None:
    warnings.warn(message, BinningWarning, stacklevel=_CALLER_OF_LEARN)
