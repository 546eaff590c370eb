"""What a worker's threads tell each other, and what its metrics are read from.

Each of the three threads publishes one frozen snapshot, and replaces it whole. Any thread may
read any snapshot, and needs no lock. Only the `Lifecycle` is written by more than one.
"""

from __future__ import annotations

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from threading import Event, Lock, get_ident
from typing import Any, Generic, TypeVar

from stream_mil._kafka.client.errors import Stopping
from stream_mil._kafka.client.offsets import GroupProgress, Positions
from stream_mil._kafka.history.entries import Entry

BATCH_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
REFIT_OUTCOMES = ("published", "unchanged", "held", "pinned", "lost", "failed")
DRIFT_KINDS = ("values", "labels")
_GRACE = 10  # Seconds that the batch in hand may still wait for Kafka, once asked to stop
_STUCK_AFTER = 60
_CUT_OFF_AFTER = 15


@dataclass(frozen=True)
class Counts:
    """The records of the batches that were committed, and how long those batches took."""

    records_in: int = 0
    records_out: int = 0
    dead: Mapping[str, int] = field(default_factory=dict)
    batches: tuple[int, ...] = (0,) * (len(BATCH_BUCKETS) + 1)
    batch_seconds: float = 0

    def __str__(self) -> str:
        dead = sum(self.dead.values())
        return f"{self.records_in:,} records in, {self.records_out:,} out, {dead:,} dead"

    def with_batch(self, records: int, dead: Counter[str], seconds: float) -> Counts:
        batches = list(self.batches)
        batches[bisect_left(BATCH_BUCKETS, seconds)] += 1
        return Counts(
            self.records_in + records,
            self.records_out + records - dead.total(),
            Counter(self.dead) + dead if dead else self.dead,
            tuple(batches),
            self.batch_seconds + seconds,
        )


@dataclass(frozen=True)
class LoopState:
    """What the thread that consumes and produces knows."""

    joined: bool = False
    join_is_overdue: bool = False
    is_fitter: bool = False  # It owns input partition 0.
    committed: Positions = field(default_factory=dict)  # By this worker, in its own partitions
    counts: Counts = Counts()
    expired_records: int = 0
    retried_batches: int = 0
    no_bin_records: int = 0  # Committed with "no bin", as their group has none
    throttled_seconds: float = 0
    codec_problem: str | None = None  # Why the codec told it to try again later
    # Each field's shares of recent values that are missing, and that are out of range
    feature_shares: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    shares_at: float | None = None  # When records last went into them


@dataclass(frozen=True)
class WatcherState:
    """What the thread that follows the schemes topic and the group knows."""

    entry: Entry | None = None  # The one in force
    followed_at: float | None = None  # When the schemes topic was last read to its end
    refuses_scheme: bool = False  # The newest entry is one that this worker cannot apply.
    progress: GroupProgress | None = None
    held_back: int = 0  # Offsets behind a transaction that has long been open
    warmup_estimate: float = 0  # From offsets alone, for when another worker is the fitter
    overruled_options: int = 0
    foreign_entries: int = 0


@dataclass(frozen=True)
class FitterState:
    """What the thread that fits knows."""

    warmup_progress: float = 0
    checks: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(REFIT_OUTCOMES, 0))
    # Published refits, by the kind of drift that caused them. One refit can have both.
    drifts: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(DRIFT_KINDS, 0))
    psi: Mapping[Any, float] = field(default_factory=dict)  # By the feature's name
    checked_at: float | None = None  # When `psi` was measured, by the monotonic clock
    groups_past_limit: int = 0  # Those that the fitter has lately seen and has no room for
    codec_problem: str | None = None  # Why the codec told it to try again later
    problem: str | None = None  # Why its last try failed
    settled: GroupProgress | None = None  # No refit is due at this progress.


State = TypeVar("State", LoopState, WatcherState, FitterState)


class Snapshot(Generic[State]):
    """Holds one thread's state. The first thread to update it owns it, and no other may."""

    def __init__(self, first: State) -> None:
        self._now: State = first
        self._owner: int | None = None

    @property
    def now(self) -> State:
        return self._now

    def update(self, **changes: Any) -> None:
        if self._owner not in (None, get_ident()):
            raise RuntimeError(f"Another thread owns the {type(self._now).__name__}.")
        self._owner, self._now = get_ident(), replace(self._now, **changes)

    def hand_over(self) -> None:
        """Let the next thread that updates it own it."""
        self._owner = None


class Lifecycle:
    """Whether the worker is alive, is stopping, or has failed. Any thread may stop it."""

    def __init__(self) -> None:
        self.stop = Event()
        self.failure: BaseException | None = None
        self._failure_lock = Lock()
        self._alive_at = time.monotonic()
        self._give_up_at: float | None = None

    def fail(self, error: BaseException) -> None:
        """Stop the worker. The first failure is the one that is reported."""
        with self._failure_lock:
            self.failure = self.failure or error
        self.stop.set()

    def keep_alive(self) -> None:
        """The loop calls this in each wait. It raises `Stopping` once a stop is overdue."""
        self._alive_at = time.monotonic()
        if self.stop.is_set():
            self._give_up_at = self._give_up_at or self._alive_at + _GRACE
            if self._alive_at > self._give_up_at:
                raise Stopping

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._alive_at > _STUCK_AFTER


class WorkerState:
    """The three snapshots and the lifecycle, with the answers that take more than one of them."""

    def __init__(self) -> None:
        self.started_at = time.monotonic()
        self.lifecycle = Lifecycle()
        self.loop = Snapshot(LoopState())
        self.watcher = Snapshot(WatcherState())
        self.fitter = Snapshot(FitterState())

    @property
    def warmup_progress(self) -> float:
        watcher = self.watcher.now
        if watcher.entry:
            return 1
        if self.loop.now.is_fitter:
            return self.fitter.now.warmup_progress
        return watcher.warmup_estimate

    @property
    def waits_for_codec(self) -> bool:
        return bool(self.loop.now.codec_problem or self.fitter.now.codec_problem)

    def why_unhealthy(self) -> str | None:
        return "the loop is stuck" if self.lifecycle.is_stuck else None

    def why_unready(self) -> str | None:
        watcher = self.watcher.now
        if self.lifecycle.stop.is_set():
            return "stopping"
        if self.loop.now.codec_problem or (self.waits_for_codec and watcher.entry is None):
            return "waiting for the registry"
        if watcher.progress is None or time.monotonic() - watcher.progress.seen_at > _CUT_OFF_AFTER:
            return "no answer from Kafka"
        if self.loop.now.join_is_overdue:
            return "cannot join the group"
        return "warming up" if watcher.entry is None else self.why_unhealthy()
