"""Logging that a flood cannot drown."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Hashable

log = logging.getLogger("stream_mil")


class Throttle:
    """Logs a subject at most once in `seconds`, and then says how many it left out."""

    def __init__(self, seconds: float = 60) -> None:
        self._seconds = seconds
        self._quiet_until: dict[Hashable, float] = {}
        self._unlogged: Counter[Hashable] = Counter()

    def warn(self, subject: Hashable, sentence: str, times: int = 1) -> None:
        now = time.monotonic()
        self._unlogged[subject] += times
        if now >= self._quiet_until.get(subject, now):
            self._quiet_until[subject] = now + self._seconds
            more = self._unlogged.pop(subject, 1) - 1
            log.warning("%s%s", sentence, f" ({more:,} more like it)" if more else "")
