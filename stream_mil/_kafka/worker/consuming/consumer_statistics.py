"""What the client tells only in its statistics: a join that hangs, and compressed input."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from typing import Any

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.worker.state import LoopState, Snapshot

_EVERY_MS = 3000
_JOIN_SECONDS = 15  # A join may have to wait 10 for a member that was killed.
_ENOUGH_BYTES = 2**20


class ConsumerStatistics:
    """Reads the group consumer's statistics. Give the client `settings`."""

    def __init__(self, cluster: Cluster, state: Snapshot[LoopState]) -> None:
        self.settings = {"stats_cb": self._read, "statistics.interval.ms": _EVERY_MS}
        self.compression = 1.0  # How many times smaller the input is on the broker, at least
        self._cluster, self._state = cluster, state
        self._joining_since: float | None = time.monotonic()
        self._brokers: set[str] = set()  # Those that had sent anything by the last report
        self._last_at = self._unpacked_before = self._received_before = 0
        self._log_limiter = LogLimiter()

    def joined(self) -> None:
        self._joining_since = None
        self._state.update(joined=True, join_is_overdue=False)

    def _read(self, text: str) -> None:
        statistics = json.loads(text)
        self._measure_compression(statistics)
        group = statistics["cgrp"]
        if group["join_state"] == "steady":
            self.joined()
            return
        self._joining_since = self._joining_since or time.monotonic()
        if (waited := time.monotonic() - self._joining_since) > _JOIN_SECONDS:
            self._state.update(join_is_overdue=True)
            self._log_limiter.warn(
                "join",
                f"This worker has been trying to join the group {self._cluster.group!r} for "
                f"{waited:.0f} seconds, and reads nothing; {self._likely_cause(group['state'])}.",
            )

    def _measure_compression(self, now: Mapping[str, Any]) -> None:
        """The client forgets the bytes from a broker that it drops, so then this starts again."""
        ages = {
            name: one["stateage"]
            for name, one in now["brokers"].items()
            if one["rxbytes"] and one["source"] != "logical" and one["nodeid"] >= 0
        }
        if not ages or any(ages.get(name, 0) < now["ts"] - self._last_at for name in self._brokers):
            self._unpacked_before, self._received_before = now["rxmsg_bytes"], now["rx_bytes"]
        self._brokers, self._last_at = set(ages), now["ts"]
        if (unpacked := now["rxmsg_bytes"] - self._unpacked_before) > _ENOUGH_BYTES:
            self.compression = unpacked / max(1, now["rx_bytes"] - self._received_before)

    def _likely_cause(self, connection: str) -> str:
        if self._cluster.settings.get("group.protocol") == "consumer":
            return "group.protocol=consumer needs Kafka 4.0, so on older brokers leave it out"
        if connection != "up":
            return "the group's coordinator does not answer"
        return "look for another member that has stalled, or that keeps restarting"
