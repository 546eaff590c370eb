"""Finding the groups that have no bins, and have values enough to be given some."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Iterable

from stream_mil._kafka.client.offsets import GroupProgress, Positions
from stream_mil._kafka.client.reader import Range
from stream_mil._kafka.fitting.check_windows import least_values
from stream_mil._kafka.fitting.extraction import Extractor
from stream_mil._kafka.fitting.group_windows import reach
from stream_mil._kafka.fitting.ranges import latest_ranges
from stream_mil._refit.grouped import values_by_group
from stream_mil._scheme.groups import Group, GroupedName
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import MAX_FEATURES, MAX_GROUPS

_COMMIT_DELAY = 10  # Seconds within which word of a batch without bins has surely arrived


class NewGroups:
    """Counts the values of features that have no bins, wherever a worker reports having met one.

    The count goes on from where it stopped, so a group that stays rare costs no second reading.
    It holds a bounded number of names: past that, the rarest are forgotten.
    """

    def __init__(self, extractor: Extractor, since: Positions) -> None:
        self._extractor = extractor
        self._least = least_values(extractor.settings)
        self._counts: Counter[GroupedName] = Counter()
        self._starts: dict[Group, dict[int, int]] = {}  # No record of the group was seen before.
        self._counted_to = dict(since)
        self._counted_from: Positions | None = None
        self._reached_back = False
        self._quiet_since: GroupProgress | None = None

    def is_due(self, progress: GroupProgress) -> bool:
        lacked = progress.lacked_bins_at
        if any(offset > self._counted_to.get(p, 0) for p, offset in lacked.items()):
            return True
        quiet = self._quiet_since = self._quiet_since or progress
        if time.monotonic() - quiet.seen_at > _COMMIT_DELAY:  # All of those records had bins.
            self._advance(quiet.positions)
            self._quiet_since = progress
        # A group that is ready is still here only if its fit failed.
        return bool(self._counts) and (not self._reached_back or bool(self._ready()))

    def count(self, scheme: Scheme, firsts: Positions, until: Positions) -> list[Group]:
        """Count up to `until`, and give the groups that have enough values in some field."""
        if not all(self._lacks_bins(name, scheme) for name in self._counts):
            self.forget({name.group for name in self._counts if not self._lacks_bins(name, scheme)})
        since = {p: max(first, self._counted_to.get(p, 0)) for p, first in firsts.items()}
        ranges = self._latest(since, until)
        self._add(ranges, scheme)
        self._advance(until)
        if self._counted_from is None:
            self._counted_from = {**until, **{part.partition: part.start for part in ranges}}
        if self._counts and not self._ready() and not self._reached_back:
            # Its first values may have come before this fitter began.
            before = {p: self._counted_from.get(p, first) for p, first in firsts.items()}
            self._add(self._latest(firsts, before), scheme)
            self._reached_back = True
        return self._ready()

    def ranges(self, groups: Iterable[Group], firsts: Positions, until: Positions) -> list[Range]:
        """Where the counted records of some groups lie, as far back as the limit allows."""
        since = dict(until)
        for group in groups:
            for p in self._starts[group].keys() & until.keys():
                since[p] = max(firsts[p], min(since[p], self._starts[group][p]))
        return self._latest(since, until)

    def forget(self, groups: Collection[Group]) -> None:
        self._keep((name, n) for name, n in self._counts.items() if name.group not in groups)

    def afresh(self) -> NewGroups:
        """One that goes on from here, and knows nothing of the records before."""
        fresh = NewGroups(self._extractor, self._counted_to)
        fresh._reached_back = True
        return fresh

    def without_room(self, known: Collection[Group]) -> int:
        """How many of the groups that wait could not all be given bins, at the least."""
        return max(0, len(self._starts.keys() | set(known)) - MAX_GROUPS)

    def _latest(self, since: Positions, until: Positions) -> list[Range]:
        return latest_ranges(since, until, reach(self._extractor.message_bytes))

    def _ready(self) -> list[Group]:
        return list({name.group: None for name, n in self._counts.items() if n >= self._least})

    def _advance(self, positions: Positions) -> None:
        for p, offset in positions.items():
            self._counted_to[p] = max(offset, self._counted_to.get(p, 0))

    @staticmethod
    def _lacks_bins(name: GroupedName, scheme: Scheme) -> bool:
        feature = scheme.features.get(name)
        return not (feature and feature.codes) and name not in scheme.unbinned

    def _add(self, ranges: Iterable[Range], scheme: Scheme) -> None:
        for piece in self._extractor.pieces(ranges):
            partition, first = piece.place
            for name, n in values_by_group(piece.batch, self._extractor.settings).items():
                if self._lacks_bins(name, scheme):
                    self._counts[name] += n
                    starts = self._starts.setdefault(name.group, {})
                    starts[partition] = min(first, starts.get(partition, first))
            if len(self._counts) > 2 * MAX_FEATURES:
                self._keep(self._counts.most_common(MAX_FEATURES))

    def _keep(self, counts: Iterable[tuple[GroupedName, int]]) -> None:
        self._counts = Counter(dict(counts))
        self._starts = {name.group: self._starts[name.group] for name in self._counts}
