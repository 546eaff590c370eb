"""Seeded randomness that does not depend on batch boundaries or on numpy's version."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._binning.narrow import widened


def uniform_draws(seed: int, start: int, count: int) -> Floats:
    """Draws `start` to `start + count` of the seed's endless sequence, each in [0, 1)."""
    bits = _scramble(seed, np.arange(start, start + count)) >> np.uint64(11)
    return bits.astype(np.float64) / 2.0**53


class Sample:
    """Every value up to `capacity`. Past that, one drawn from each of equal runs of values.

    The runs double in length as values arrive, so between half and all of `capacity` are kept.
    The arrays that are added are not copied, so they must not change.
    """

    def __init__(self, capacity: int, seed: int) -> None:
        self._capacity = capacity
        self._seed = seed
        self._seen = 0
        self._halvings = 0
        self._parts: list[tuple[Ints, Floats, Ints]] = []

    def add(self, values: Floats, labels: Ints | None = None) -> None:
        start, self._seen = self._seen, self._seen + len(values)
        if self._seen > self._capacity << self._halvings:
            self._halvings = ((self._seen - 1) // self._capacity).bit_length()
            self._thin_out(start)
        positions = _drawn(self._seed, self._halvings, start, self._seen)
        if self._halvings:
            rows = positions - start
            values, labels = values[rows], None if labels is None else labels[rows]
        if len(positions):
            self._parts.append(
                (positions, widened(values), positions if labels is None else labels)
            )

    def values(self) -> Floats:
        return np.concatenate([np.empty(0), *(part[1] for part in self._parts)])

    def labels(self) -> Ints:
        return np.concatenate([np.empty(0, np.intp), *(part[2] for part in self._parts)])

    def _thin_out(self, seen: int) -> None:
        if self._parts:
            positions = _drawn(self._seed, self._halvings, 0, seen)
            rows = np.concatenate([part[0] for part in self._parts]).searchsorted(positions)
            self._parts = [(positions, self.values()[rows], self.labels()[rows])]


@lru_cache(maxsize=4)  # The features of one batch usually ask the same question.
def _drawn(seed: int, halvings: int, start: int, stop: int) -> Ints:
    """The positions in `[start, stop)` that are kept. Each halving keeps a subset of the last."""
    positions = np.arange(start >> halvings, (stop >> halvings) + 1)
    for level in range(halvings, 0, -1):
        coin = _scramble(seed * 64 + level, positions) >> np.uint64(63)
        positions = 2 * positions + coin.astype(np.intp)
    return positions[(start <= positions) & (positions < stop)]


def _scramble(seed: int, counters: Ints) -> NDArray[np.uint64]:
    """SplitMix64, which can jump to any place in its sequence."""
    state = (counters.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state += np.uint64(seed * 0xD1342543DE82EF95 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    state ^= state >> np.uint64(31)
    return state
