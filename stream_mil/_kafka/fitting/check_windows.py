"""Which records a check for drift looks at: one window, or under `by` one for each group."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np

from stream_mil._kafka.client.offsets import Positions
from stream_mil._kafka.client.reader import Range
from stream_mil._kafka.fitting.extraction import Extractor
from stream_mil._kafka.fitting.group_windows import MOST_OFFSETS, GroupWindows, Rule, reach
from stream_mil._kafka.fitting.provenance import Reading
from stream_mil._kafka.fitting.ranges import latest_ranges, length, refit_ranges, traffic_between
from stream_mil._refit.batch import Batch, Replay
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._scheme.groups import Group
from stream_mil._settings import Settings

_FULL_ENOUGH = 0.9
_MOST_WIDENING = 64  # A window reads at most this many offsets per record that it wants.
_CHECKS_REMEMBERED = 100


@dataclass(frozen=True)
class Window:
    """Records to fit on. `new` is how many came since the last check, in all or in each group."""

    replay: Replay
    reading: Reading
    records: int
    new: int | Counter[Group]


@dataclass(frozen=True)
class Stretch:
    """What a check can read: from `firsts` to `until`. The last `spread` offsets are sampled."""

    firsts: Positions
    until: Positions
    checks: Checks
    spread: int

    def since(self, size: int) -> Positions:
        """The latest check that leaves enough records, so that shares follow recent traffic."""
        for check in reversed(self.checks.positions):
            since = {p: max(first, check.get(p, 0)) for p, first in self.firsts.items()}
            if sum(traffic_between(since, self.until).values()) >= size:
                return since
        return self.firsts

    def sampled(self, size: int) -> list[Range]:
        return refit_ranges(self.since(size), self.until, size, self.spread)


class Checks:
    """Where the group stood at the latest checks."""

    def __init__(self, first: Positions) -> None:
        self.positions = deque([first], _CHECKS_REMEMBERED)

    @property
    def last(self) -> Positions:
        return self.positions[-1]

    def new_records(self, positions: Positions) -> int:
        return sum(traffic_between(self.last, positions).values())


@contextmanager
def one_window(extractor: Extractor, stretch: Stretch) -> Iterator[Window]:
    """Markers, tombstones and bad records take up offsets, so a first try may fall short."""
    wanted = size = extractor.settings.window_size
    while True:
        ranges = stretch.sampled(size)
        pieces = sorted(extractor.pieces(ranges), key=lambda piece: piece.place)
        found = sum(len(piece.batch) for piece in pieces)
        exhausted = length(ranges) < size or size >= _MOST_WIDENING * wanted
        if found >= _FULL_ENOUGH * wanted or exhausted:
            break
        size = min(_MOST_WIDENING * wanted, 8 * size, size * wanted // max(1, found) + 1)
    batches = [Batch.joined([piece.batch for piece in pieces])] if pieces else []
    new = stretch.checks.new_records(stretch.until)
    yield Window(lambda: batches, Reading(dict.fromkeys(ranges, 0)), found, new)


@contextmanager
def window_of_each_group(
    extractor: Extractor, stretch: Stretch, known: Collection[Group]
) -> Iterator[Window]:
    """The windows of the groups that have new records. It reaches back only for `known` ones."""
    size = min(MOST_OFFSETS, 2 * extractor.settings.window_size * max(1, len(known)))
    if size < stretch.spread:  # A sample is enough, unless some group is rare.
        with closing(_GroupReading(extractor, stretch, known)) as sample:
            sample.read(stretch.sampled(size))
            if not sample.short():
                yield sample.window()
                return
    with closing(_GroupReading(extractor, stretch, known)) as reading:
        reading.reach_back()
        yield reading.window()


@contextmanager
def windows_of_new_groups(
    extractor: Extractor, ranges: Collection[Range], groups: Collection[Group]
) -> Iterator[Window]:
    rule = Rule(extractor.settings.warmup, "first")
    with closing(GroupWindows(rule, groups, room=0)) as windows:
        for piece in extractor.pieces(ranges):
            windows.add(piece)
        reading = Reading(dict.fromkeys(ranges, 0), rule, least_values(extractor.settings))
        yield Window(windows.replay, reading, sum(windows.sizes.values()), Counter())


def least_values(settings: Settings) -> int:
    """What a group needs in a field to be fitted."""
    return min(ENOUGH_VALUES, settings.warmup, settings.window_size)


class _GroupReading:
    """Reads one step after another, each further back, into the groups' windows."""

    def __init__(self, extractor: Extractor, stretch: Stretch, known: Collection[Group]) -> None:
        self._extractor, self._stretch, self._known = extractor, stretch, known
        self._windows = GroupWindows(Rule(extractor.settings.window_size, "latest"), known)
        self._steps: dict[Range, int] = {}
        self._new: Counter[Group] = Counter()  # Of the records that were read

    def close(self) -> None:
        self._windows.close()

    def short(self) -> list[Group]:
        sizes, wanted = self._windows.sizes, self._windows.rule.records
        return [group for group in self._known if sizes.get(group, 0) < wanted]

    def read(self, ranges: Collection[Range], step: int = 0) -> None:
        windows, last = self._windows, self._stretch.checks.last
        full = {group for group, size in windows.sizes.items() if size == windows.rule.records}
        for piece in self._extractor.pieces(ranges):
            windows.add(piece, step, full)
            groups = piece.batch.groups
            assert groups
            is_new = piece.offsets >= last.get(piece.range.partition, 0)
            counts = zip(groups.names, np.bincount(groups.positions[is_new]).tolist(), strict=False)
            self._new.update({group: n for group, n in counts if n and group in windows})
        self._steps |= dict.fromkeys(ranges, step)

    def reach_back(self) -> None:
        stretch = self._stretch
        until, size = dict(stretch.until), stretch.spread
        for step in count():
            done = length(self._steps)
            size = min(size, reach(self._extractor.message_bytes) - done)
            ranges = latest_ranges(stretch.since(done + size), until, max(0, size))
            self.read(ranges, step)
            until |= {part.partition: part.start for part in ranges}
            # Once the new records are read, a group that had none of them is not waited for.
            more_are_new = stretch.checks.new_records(until) > 0
            if not ranges or not any(more_are_new or self._new[g] for g in self.short()):
                return
            size = max(done + size, self._windows.rule.records)

    def window(self) -> Window:
        stretch, windows, sizes = self._stretch, self._windows, self._windows.sizes
        scale = max(1, stretch.checks.new_records(stretch.until) / max(1, length(self._steps)))
        new = Counter({group: round(n * scale) for group, n in self._new.items()})
        reading = Reading(self._steps, windows.rule, least_values(self._extractor.settings))
        records = sum(sizes.get(group, 0) for group in new)
        return Window(lambda: windows.replay(new), reading, records, new)
