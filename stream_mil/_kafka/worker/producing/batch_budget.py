"""How many bytes the next batch may have. No I/O."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

TRANSACTION_SECONDS = 10
_FIRST_BYTES, _MOST_BYTES = 2**20, 16 * 2**20
_LEAST_UNLESS_FAILING = 16 * 2**10
# Shares of the timeout. A batch that took less than the first can be doubled and still be in time.
_QUICK, _SLOW = 0.4, 0.6
_RATE_OVER = 20  # Seconds: about two of the windows over which a broker measures a quota
_THROTTLED_FOR = 120
_TIMEOUTS_WHEN_THROTTLED = (30, 60, 120, 240, 480)


class BatchBudget:
    """Sizes batches so that each fits in memory, and commits well within the timeout.

    The size doubles while full batches commit quickly. It shrinks after a slow or a failed one,
    in the end to a single record.

    Under a quota, a quick commit proves little: a broker lets ten seconds' worth through at once,
    and then stalls the producer for as long. So while the broker throttles, a batch is one
    second's worth of what has been getting through, and the timeout outlasts a stall.
    """

    def __init__(
        self, fixed_timeout: float | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.throttled_seconds = 0.0
        self._fixed_timeout, self._clock = fixed_timeout, clock
        self._size = _FIRST_BYTES
        self._commits: deque[tuple[float, int]] = deque()
        self._throttled_until = float("-inf")
        self._longest_throttle = 0.0

    @property
    def size(self) -> int:
        """In bytes. A batch has one record even if that is larger."""
        if not self.is_throttled:
            return self._size
        rate = sum(size for _, size in self._commits) // _RATE_OVER
        return min(self._size, max(rate, _LEAST_UNLESS_FAILING))

    @property
    def is_throttled(self) -> bool:
        return self._clock() < self._throttled_until

    @property
    def timeout(self) -> float:
        """The seconds that a transaction may take."""
        if self._fixed_timeout or not self.is_throttled:
            return self._fixed_timeout or TRANSACTION_SECONDS
        enough = (step for step in _TIMEOUTS_WHEN_THROTTLED if step >= 2 * self._longest_throttle)
        return next(enough, _TIMEOUTS_WHEN_THROTTLED[-1])

    @property
    def seconds_to_write(self) -> float:
        """After this long, a batch is committed as far as it has got."""
        return _QUICK * self.timeout

    def throttled(self, seconds: float) -> None:
        self._longest_throttle = max(seconds, self._longest_throttle if self.is_throttled else 0)
        self._throttled_until = max(self._throttled_until, self._clock() + seconds + _THROTTLED_FOR)
        self.throttled_seconds += seconds

    def committed(self, size: int, seconds: float) -> None:
        now = self._clock()
        self._commits.append((now, size))
        while self._commits[0][0] < now - _RATE_OVER:
            self._commits.popleft()
        if seconds > _SLOW * self.timeout:
            in_time = int(size * _QUICK * self.timeout / seconds)
            self._size = min(self._size, max(in_time, _LEAST_UNLESS_FAILING))
        elif seconds < _QUICK * self.timeout:
            self._size = min(_MOST_BYTES, max(self._size, 2 * size))

    def failed(self, size: int) -> None:
        self._size = max(1, min(self._size, size) // 4)
