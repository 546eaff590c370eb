"""Waiting for what a codec depends on, such as a registry, without losing one's place."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from typing import TypeVar

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._messages.codec import Columns, MessageBatch, MessageCodec, Sampled, TryAgainLater
from stream_mil._settings import Settings

Result = TypeVar("Result")

_PAUSE = 0.5


class WaitingCodec:
    """A codec's calls for fits. On `TryAgainLater` they log it, wait, and try the batch again.

    `report` is told why before each pause, and None once the wait is over.
    """

    def __init__(
        self,
        codec: MessageCodec,
        cluster: Cluster,
        report: Callable[[str | None], None] = lambda _: None,
    ) -> None:
        self._codec, self._cluster, self._report = codec, cluster, report
        self._log_limiter = LogLimiter()
        self.format_guard = codec.format_guard

    def sample(self, messages: MessageBatch) -> Sampled:
        return self._patiently(lambda: self._codec.sample(messages))

    def columns(
        self, messages: MessageBatch, fields: Collection[str], label: str | None, settings: Settings
    ) -> Columns:
        return self._patiently(lambda: self._codec.columns(messages, fields, label, settings))

    def _patiently(self, call: Callable[[], Result]) -> Result:
        waited = False
        try:
            while True:
                try:
                    return call()
                except TryAgainLater as why:
                    waited = True
                    self._report(str(why))
                    self._log_limiter.warn("codec", f"{why} Waiting.")
                self._cluster.raise_if_stopping()
                time.sleep(_PAUSE)
        finally:
            if waited:
                self._report(None)
