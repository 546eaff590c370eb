"""Logging that a flood cannot drown."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Hashable

log = logging.getLogger("stream_mil")


class LogLimiter:
    """Logs each subject at most once in a while, so that a flood of one cannot hide the others."""

    def __init__(self) -> None:
        self._quiet_until: dict[Hashable, float] = {}
        self._unlogged: Counter[Hashable] = Counter()

    def allows(self, subject: Hashable, seconds: float = 60) -> bool:
        now = time.monotonic()
        if now < self._quiet_until.get(subject, now):
            return False
        self._quiet_until[subject] = now + seconds
        return True

    def warn(self, subject: Hashable, sentence: str, times: int = 1) -> None:
        """Log at most once a minute, and then say how many were left out."""
        self._unlogged[subject] += times
        if self.allows(subject):
            more = self._unlogged.pop(subject, 1) - 1
            log.warning("%s%s", sentence, f" ({more:,} more like it)" if more else "")
