"""Automatic refits: when one is due, and what comes of it."""

from __future__ import annotations

import logging
import time
from collections.abc import Collection, Hashable
from dataclasses import replace
from datetime import UTC, datetime

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.offsets import GroupProgress, Positions, first_offsets
from stream_mil._kafka.client.reader import Reader
from stream_mil._kafka.fitting.check_windows import (
    Checks,
    Stretch,
    Window,
    least_values,
    one_window,
    window_of_each_group,
    windows_of_new_groups,
)
from stream_mil._kafka.fitting.extraction import Extractor
from stream_mil._kafka.fitting.job import Job, fields_of
from stream_mil._kafka.fitting.new_groups import NewGroups
from stream_mil._kafka.fitting.provenance import source_of
from stream_mil._kafka.fitting.ranges import traffic_between
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._refit.fit import Fit
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.grouped import too_many_groups
from stream_mil._scheme.groups import Group, GroupedName, by_group
from stream_mil._scheme.scheme import Scheme

log = logging.getLogger("stream_mil")

_ALERT_LASTS = 900  # Seconds after the last look at groups that had no room


class Refits:
    """Checks the input for drift on schedule, and publishes the schemes that follow `entry`.

    Under `by` it also gives bins to new groups, without waiting for a check. It tries each append
    once. If another writer's entry gets in, the caller makes a new `Refits`.
    """

    def __init__(
        self,
        job: Job,
        cluster: Cluster,
        reader: Reader,
        codec: WaitingCodec,
        schemes: SchemesTopic,
        entry: Entry,
    ) -> None:
        self.entry, scheme = entry, entry.scheme
        self.psi: dict[Hashable, float] = {}
        self.drift: set[str] = set()  # The kinds behind what the last check published
        self._job, self._cluster, self._schemes = job, cluster, schemes
        self._settings = job.refit_settings(scheme)
        label = scheme.label or job.label
        self._extractor = Extractor(reader, codec, fields_of(scheme), label, self._settings)
        self._fitter = self._new_fitter()
        self._checks = Checks(entry.positions)
        self._checked_at = time.monotonic() - (datetime.now(UTC) - entry.at).total_seconds()
        self._new_groups = NewGroups(self._extractor, entry.positions)
        self._past_limit, self._past_limit_at = 0, 0.0
        self._log_limiter = LogLimiter()

    @property
    def groups_past_limit(self) -> int:
        return self._past_limit if time.monotonic() - self._past_limit_at < _ALERT_LASTS else 0

    def new_records(self, positions: Positions) -> int:
        behind = sum(traffic_between(positions, self._checks.last).values())
        if behind > max(self._settings.warmup, self.entry.scheme.records):
            # More than the warm-up explains, so the group was moved back. Count from here.
            self._checks = Checks(positions)
            self._new_groups = NewGroups(self._extractor, positions)
        return self._checks.new_records(positions)

    def is_due(self, positions: Positions) -> bool:
        new = self.new_records(positions)
        waited = time.monotonic() - self._checked_at
        return 0 < self._job.refit_every <= new or (
            new > 0 and 0 < self._job.seconds_between_checks <= waited
        )

    def has_new_groups(self, progress: GroupProgress) -> bool:
        """Whether a worker has written "no bin" in records that were not looked at yet."""
        if self._settings.by is None or self.entry.pinned or self._job.is_frozen:
            return False
        return self._new_groups.is_due(progress)

    def check(self, positions: Positions) -> str:
        """Look for drift before `positions`, publish if there is any, and name the outcome."""
        new, self.drift = self.new_records(positions), set()
        firsts, until = self._readable(positions)
        stretch = Stretch(firsts, until, self._checks, min(new, self._job.refit_every or new))
        with (
            one_window(self._extractor, stretch)
            if self._settings.by is None
            else window_of_each_group(self._extractor, stretch, self._groups())
        ) as window:
            outcome = self._refit(window, positions) if window.records else "unchanged"
        self._checks.positions.append(positions)
        self._checked_at = time.monotonic()
        return outcome

    def fit_new_groups(self, positions: Positions) -> str | None:
        """Give bins to the groups that have enough values by now. None if there are none."""
        firsts, until = self._readable(positions)
        if self._past_limit and not self.groups_past_limit:
            # The flood is over, and what is left of its names must not raise the alert again.
            self._past_limit, self._new_groups = 0, self._new_groups.afresh()
        ready = self._new_groups.count(self.entry.scheme, firsts, until)
        outcome, left_out = None, 0
        if ready:
            ranges = self._new_groups.ranges(ready, firsts, until)
            with windows_of_new_groups(self._extractor, ranges, ready) as window:
                result = self._fit_first_bins(window, ready)
            made = {n: bins for n, bins in result.scheme.features.items() if bins.refitted}
            groups = [group or "no group" for group in by_group(made).keys() & ready]
            left_out = len(ready) - len(groups) if result.over_the_limit else 0
            outcome = "unchanged"
            if result.scheme != self.entry.scheme:
                reason = f"first values in {_some(groups)}" if groups else "text in a new group"
                outcome = self._append(replace(result.scheme, reason=reason), window, None)
            if outcome != "lost":
                self._new_groups.forget(set(ready))
        if past_limit := max(left_out, self._new_groups.without_room(self._groups())):
            self._past_limit, self._past_limit_at = past_limit, time.monotonic()
            why = too_many_groups(self._settings.by)
            self._log_limiter.warn("limit", f'Further groups stay at "no bin". {why}')
        return outcome

    def _fit_first_bins(self, window: Window, groups: list[Group]) -> Fit:
        old = self.entry.scheme.features
        names = (GroupedName(field, group) for group in groups for field in self._extractor.fields)
        without_bins = [name for name in names if name not in old or not old[name].codes]
        return self._fitter.fit_all(window.replay, self.entry.next_codes, without_bins)

    def _refit(self, window: Window, positions: Positions) -> str:
        if self.entry.pinned:
            self.psi = dict(self._new_fitter().fit_all(window.replay, only=()).psi)
            return "pinned"
        result = self._fitter.fit_drifted(window.replay, window.new, self.entry.next_codes)
        self.psi, scheme = dict(result.psi), result.scheme
        if result.renewed and scheme == self.entry.scheme:
            causes = [f"{name} ({result.drift.get(name, 'values')})" for name in result.renewed]
            scheme = replace(scheme, reason=f"drift in {_some(causes)}; the cuts stay")
        elif scheme == self.entry.scheme:
            log.debug("Checked %s records for drift; the scheme stays.", f"{window.records:,}")
            return "held" if result.held else "unchanged"
        if (outcome := self._append(scheme, window, positions)) == "published":
            made = [name for name, feature in scheme.features.items() if feature.refitted]
            self.drift = {result.drift[n] for n in (*made, *result.renewed) if n in result.drift}
            self.psi |= dict.fromkeys([*made, *result.renewed], 0.0)
        return outcome

    def _append(self, scheme: Scheme, window: Window, positions: Positions | None) -> str:
        old, entry = self.entry, None
        source = source_of(self._job.input, window.reading, None, old.scheme)
        scheme = replace(scheme, label=self._extractor.label, source=source)
        try:
            entry = self._schemes.append("refit", scheme, old, positions=positions)
        finally:
            if entry is None:  # The fitter has moved on to a scheme that is not in force.
                self._fitter = self._new_fitter()
        self.entry = entry or old
        return "published" if entry else "lost"

    def _new_fitter(self) -> SchemeFitter:
        least = least_values(self._settings)
        return SchemeFitter(self._settings, self.entry.scheme, least_values=least)

    def _groups(self) -> list[Group]:
        features = self.entry.scheme.features
        return list(by_group({name: bins for name, bins in features.items() if bins.codes}))

    def _readable(self, positions: Positions) -> tuple[Positions, Positions]:
        """The starts and the positions of the partitions that have a leader."""
        firsts = first_offsets(self._cluster, self._job.input, skip_leaderless=True)
        led = firsts.keys() & positions.keys()
        return {p: firsts[p] for p in led}, {p: positions[p] for p in led}


def _some(names: Collection[Hashable]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(sorted(map(str, names))[:5]) + more
