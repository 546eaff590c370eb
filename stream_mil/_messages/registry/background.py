"""Slow calls that run in a thread, so that their callers stay alive and can be stopped."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Hashable
from threading import Event, Lock, Thread
from typing import Generic, TypeVar

from stream_mil._messages.codec import BadRecord, TryAgainLater

T = TypeVar("T")

_PATIENCE = 2.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 8.0
_BAD_FOR = 30.0  # A schema that is unknown now may be imported later.
_MOST_KEPT = 10_000


class _Call(Generic[T]):
    def __init__(self, function: Callable[[], T], pause: float) -> None:
        self.pause = pause
        self.done = Event()
        self.error: Exception | None = None
        self.stale_at = float("inf")
        Thread(target=self._run, args=[function], name="registry", daemon=True).start()

    def _run(self, function: Callable[[], T]) -> None:
        try:
            self.result = function()
        except Exception as error:
            self.error = error
            lasts = _BAD_FOR if isinstance(error, BadRecord) else self.pause
            self.stale_at = time.monotonic() + lasts
        self.done.set()


class Answers(Generic[T]):
    """Remembers the result of a call for each key. Threads may share it.

    A caller waits only briefly, then gets `TryAgainLater` while the call goes on. A failure is
    remembered for a pause that doubles each time, so eager callers cannot press a server.
    """

    def __init__(self, when_slow: str) -> None:
        self._when_slow = when_slow
        self._calls: dict[Hashable, _Call[T]] = {}
        self._lock = Lock()

    def get(self, key: Hashable, function: Callable[[], T]) -> T:
        with self._lock:
            call = self._calls.get(key)
            if call is None or time.monotonic() >= call.stale_at:
                if len(self._calls) >= _MOST_KEPT:
                    del self._calls[next(iter(self._calls))]
                pause = min(2 * call.pause, _LONGEST_PAUSE) if call else _FIRST_PAUSE
                call = self._calls[key] = _Call(function, pause)
        if not call.done.wait(_PATIENCE):
            raise TryAgainLater(self._when_slow)
        if isinstance(call.error, BadRecord):
            raise call.error.stripped()
        if isinstance(call.error, TryAgainLater):
            raise copy.copy(
                call.error
            )  # Each raise of the same error would lengthen its traceback.
        if call.error:
            raise call.error
        return call.result
