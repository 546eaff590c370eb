"""Each group's window among the records of some ranges. No Kafka.

Every record has a rank that follows from its place in the topic alone, and a group's window is its
records of the lowest ranks. So a scheme need only record its ranges and the rule, and anyone who
reads them again gets the same windows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterator
from typing import Literal, NamedTuple

import numpy as np

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._kafka.fitting.extraction import Piece
from stream_mil._refit.batch import Batch
from stream_mil._refit.spool import Spool
from stream_mil._scheme.groups import Group
from stream_mil._settings import MAX_GROUPS

# How far the fitter reads to fill the windows of rare groups
MOST_OFFSETS, MOST_BYTES = 1_000_000, 2**30

_VALUES_IN_MEMORY = 4_000_000
_NO_ROOM = -1


class Rule(NamedTuple):
    """Which records of a group make its window.

    "first" takes equal shares from the starts of the partitions. "latest" takes a random sample of
    the ranges of step 0, and then the newest of each further step.
    """

    records: int
    take: Literal["first", "latest"]


class _Stored(NamedTuple):
    place: tuple[int, int]
    groups: Ints
    ranks: Floats
    batch: Batch | int  # Or its place in the spool


def reach(message_bytes: float) -> int:
    """The most offsets to read for rare groups."""
    return min(MOST_OFFSETS, int(MOST_BYTES / max(1, message_bytes)))


class GroupWindows:
    """Takes pieces in any order of partitions, and replays each group's window.

    It admits the `known` groups, and the first `room` others. Values beyond 32 MB go to a scratch
    file, so close it.
    """

    def __init__(self, rule: Rule, known: Collection[Group] = (), room: int = MAX_GROUPS) -> None:
        self.rule = rule
        self.is_overrun = False  # Some group was not admitted.
        self._numbers = {group: number for number, group in enumerate(known)}
        self._most = len(known) + room
        self._counts = np.zeros(self._most, np.intp)
        self._by_partition: defaultdict[int, Ints] = defaultdict(
            lambda: np.zeros_like(self._counts)
        )
        self._stored: list[_Stored] = []
        self._values = 0
        self._spool: Spool[Batch] | None = None

    def close(self) -> None:
        if self._spool:
            self._spool.__exit__()

    def __contains__(self, group: Group) -> bool:
        return group in self._numbers

    @property
    def sizes(self) -> dict[Group, int]:
        """The records in each window that has any."""
        sizes = np.minimum(self._counts, self.rule.records).tolist()
        return {group: size for group, size in zip(self._numbers, sizes, strict=False) if size}

    def add(self, piece: Piece, step: int = 0, full: Container[Group] = ()) -> None:
        """The `full` groups have their windows from earlier steps, so no more of them is kept."""
        groups = piece.batch.groups
        assert groups
        used = np.bincount(groups.positions, minlength=len(groups.names)).tolist()
        numbers = [
            self._number_of(group) if count and group not in full else _NO_ROOM
            for group, count in zip(groups.names, used, strict=True)
        ]
        owners = np.array(numbers, np.intp)[groups.positions]
        piece, owners = piece.take(owners != _NO_ROOM), owners[owners != _NO_ROOM]
        if self.rule.take == "first":
            seen = self._by_partition[piece.range.partition]
            ranks = (seen[owners] + _places_in_group(owners)).astype(np.float64)
            seen += np.bincount(owners, minlength=self._most)
            may_count = ranks < self.rule.records
            piece, owners, ranks = piece.take(may_count), owners[may_count], ranks[may_count]
        else:
            ranks = step + (_age(piece) if step else _scattered(piece))
        if len(owners):
            self._counts += np.bincount(owners, minlength=self._most)
            self._stored.append(_Stored(piece.place, owners, ranks, self._put_away(piece.batch)))

    def replay(self, only: Container[Group] | None = None) -> Iterator[Batch]:
        """The windows of all groups, or of `only` some, in the order of partitions and offsets."""
        stored = sorted(self._stored, key=lambda one: one.place)
        if not stored:
            return
        owners = np.concatenate([one.groups for one in stored])
        by_rank = np.concatenate([one.ranks for one in stored]).argsort(kind="stable")
        chosen = np.empty(len(owners), bool)
        chosen[by_rank] = _places_in_group(owners[by_rank]) < self.rule.records
        if only is not None:
            chosen &= np.array([group in only for group in self._numbers])[owners]
        ends = np.cumsum([len(one.groups) for one in stored])
        for one, rows in zip(stored, np.split(chosen, ends[:-1]), strict=True):
            if rows.any():
                yield self._fetch(one.batch).take(rows)

    def _number_of(self, group: Group) -> int:
        if group not in self._numbers and len(self._numbers) >= self._most:
            self.is_overrun = True
            return _NO_ROOM
        return self._numbers.setdefault(group, len(self._numbers))

    def _put_away(self, batch: Batch) -> Batch | int:
        assert batch.groups
        # A group's name takes as much room as ten numbers, and a short piece may be mostly names.
        self._values += len(batch) * (len(batch.columns) + 2) + 10 * len(batch.groups.names)
        if self._values <= _VALUES_IN_MEMORY:
            return batch
        self._spool = self._spool or Spool[Batch]()
        return self._spool.add(batch)

    def _fetch(self, batch: Batch | int) -> Batch:
        if isinstance(batch, Batch):
            return batch
        assert self._spool
        return self._spool.at(batch)


def _places_in_group(owners: Ints) -> Ints:
    """For each row, how many before it have the same owner."""
    order = owners.argsort(kind="stable")
    in_order = owners[order]
    places = np.empty_like(owners)
    places[order] = np.arange(len(owners)) - in_order.searchsorted(in_order)
    return places


def _age(piece: Piece) -> Floats:
    """From 0 at the end of the range to below 1 at its start, so partitions go back in step."""
    _, start, stop = piece.range
    return (stop - 1 - piece.offsets) / (stop - start)


def _scattered(piece: Piece) -> Floats:
    """A number in [0, 1) for each record, by SplitMix64. Stored schemes rely on it to verify."""
    mixed = piece.offsets.astype(np.uint64) + np.uint64(piece.range.partition << 44)
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return (mixed >> np.uint64(32)).astype(np.float64) / 2**32
