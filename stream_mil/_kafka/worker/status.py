"""What a worker's threads tell each other, and what its metrics are read from."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from threading import Event

from stream_mil._kafka.client.errors import Stopping
from stream_mil._kafka.client.offsets import Positions
from stream_mil._kafka.history.entries import Entry

BATCH_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
REFIT_OUTCOMES = ("published", "unchanged", "held", "pinned", "lost", "failed")
_GRACE = 10  # Seconds that the batch in hand may still wait for Kafka, once asked to stop
_STUCK_AFTER = 60
_CUT_OFF_AFTER = 15


@dataclass(frozen=True)
class Progress:
    """Where the whole group stands in the input. Times are monotonic."""

    positions: Positions
    ends: Positions
    seen_at: float
    still_since: float  # Neither the positions nor the ends have moved since.

    @property
    def lag(self) -> int:
        return sum(max(0, end - self.positions[p]) for p, end in self.ends.items())

    @property
    def still_for(self) -> float:
        return self.seen_at - self.still_since


class Status:
    """Each attribute has one thread that writes it, and collections are replaced or only grow."""

    def __init__(self) -> None:
        self.stop = Event()
        self.failure: BaseException | None = None

        # The loop
        self.beat_at = time.monotonic()
        self.joined = self.is_fitter = False
        self.committed: Positions = {}
        self.counts = Counts()
        # Gives each feature's shares of values that are missing and out of range
        self.feature_shares: Callable[[], Mapping[str, tuple[float, float]]] = dict

        # The watcher
        self.entry: Entry | None = None
        self.progress: Progress | None = None
        self.differences = self.foreign_entries = 0

        # The fitter
        self.warmup_progress = 0.0
        self.refits = Counter(dict.fromkeys(REFIT_OUTCOMES, 0))
        self.psi: Mapping[str, float] = {}
        self.fitter_problem: str | None = None
        self.settled: Progress | None = None  # No refit is due at this progress.

        self._give_up_at: float | None = None

    def fail(self, error: BaseException) -> None:
        self.failure = self.failure or error
        self.stop.set()

    def beat(self) -> None:
        """Called from each wait of the loop. It ends one that has outlasted a request to stop."""
        self.beat_at = time.monotonic()
        if self.stop.is_set():
            self._give_up_at = self._give_up_at or self.beat_at + _GRACE
            if self.beat_at > self._give_up_at:
                raise Stopping

    def why_unhealthy(self) -> str | None:
        stuck = time.monotonic() - self.beat_at > _STUCK_AFTER
        return "the loop is stuck" if stuck else None

    def why_unready(self) -> str | None:
        if self.stop.is_set():
            return "stopping"
        if self.progress is None or time.monotonic() - self.progress.seen_at > _CUT_OFF_AFTER:
            return "no answer from Kafka"
        return "warming up" if self.entry is None else self.why_unhealthy()


@dataclass
class Counts:
    """Only batches that were committed count."""

    records_in: int = 0
    records_out: int = 0
    dead: Counter[str] = field(default_factory=Counter)
    expired: int = 0
    retried: int = 0
    batches: list[int] = field(default_factory=lambda: [0] * (len(BATCH_BUCKETS) + 1))
    batch_seconds: float = 0

    def __str__(self) -> str:
        return (
            f"{self.records_in:,} records in, {self.records_out:,} out, {self.dead.total():,} dead"
        )

    def add_batch(self, records: int, dead: Counter[str], seconds: float) -> None:
        self.records_in += records
        self.records_out += records - dead.total()
        if dead:
            self.dead = self.dead + dead
        self.batches[bisect_left(BATCH_BUCKETS, seconds)] += 1
        self.batch_seconds += seconds
