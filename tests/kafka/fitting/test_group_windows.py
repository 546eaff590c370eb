"""Which records make each group's window, against a plain sort."""

import random
from collections import Counter
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from stream_mil._kafka.client.reader import Range
from stream_mil._kafka.fitting import group_windows
from stream_mil._kafka.fitting.extraction import Piece
from stream_mil._kafka.fitting.group_windows import GroupWindows, Rule
from stream_mil._refit.batch import Batch, Labels
from stream_mil._scheme.groups import Groups

SIZE = 600


def topic(seed):
    rng = random.Random(seed)
    return [rng.choices("abc", [90, 9, 1], k=SIZE) for _ in range(3)]


def windows(tags, rule, steps, seed):
    """Each group's (partition, offset) pairs, from pieces of random lengths in a random order."""
    rng = random.Random(seed)
    waiting = {p: sorted(part for part in steps if part.partition == p) for p in range(len(tags))}
    lanes = []
    for p, parts in waiting.items():
        lanes.append([])
        for part in parts:
            cuts = sorted({part.start, part.stop, *rng.sample(range(part.start, part.stop), 4)})
            for start, stop in pairwise(cuts):
                offsets = np.arange(start, stop)
                labels, groups = Labels.of([None] * len(offsets)), Groups.of(tags[p][start:stop])
                batch = Batch({"at": offsets + SIZE * p + 0.0}, labels, groups=groups)
                lanes[-1].append(Piece(part, offsets, batch))
    found = {}
    with closing(GroupWindows(rule)) as made:
        while lanes := [lane for lane in lanes if lane]:
            piece = rng.choice(lanes).pop(0)
            made.add(piece, steps[piece.range])
        for batch in made.replay():
            for group, rows in batch.groups.rows():
                places = batch.columns["at"][rows].astype(int).tolist()
                found.setdefault(group, []).extend(divmod(at, SIZE) for at in places)
    return found


@pytest.mark.parametrize("seed", range(4))
def test_first_takes_equal_shares_from_the_start_of_each_partition(seed, monkeypatch):
    monkeypatch.setattr(group_windows, "_VALUES_IN_MEMORY", 500 if seed % 2 else 10**6)
    tags = topic(seed)
    found = windows(tags, Rule(50, "first"), {Range(p, 0, SIZE): 0 for p in range(3)}, seed)
    for group in "abc":
        lanes = [[at for at, tag in enumerate(lane) if tag == group] for lane in tags]
        ranked = sorted((n, p, at) for p, lane in enumerate(lanes) for n, at in enumerate(lane))
        assert found[group] == sorted((p, at) for _, p, at in ranked[:50])


@pytest.mark.parametrize("seed", range(4))
def test_latest_samples_the_new_records_and_reaches_back_only_for_what_is_lacking(seed):
    tags = topic(seed)
    steps = {Range(p, 500, SIZE): 0 for p in range(3)} | {Range(p, 0, 500): 1 for p in range(3)}
    found = windows(tags, Rule(60, "latest"), steps, seed)
    assert found == windows(tags, Rule(60, "latest"), steps, seed + 10)
    assert len(found["a"]) == 60
    assert set(Counter(at // 25 for _, at in found["a"])) == {20, 21, 22, 23}
    for group in "bc":
        places = [(p, at) for p in range(3) for at, tag in enumerate(tags[p]) if tag == group]
        assert found[group] == sorted(sorted(places, key=lambda place: -place[1])[:60])


def test_the_sample_of_a_stored_scheme_never_changes():
    found = windows([["a"] * SIZE], Rule(4, "latest"), {Range(0, 100, SIZE): 0}, 0)

    def splitmix(z):
        z = z * 0x9E3779B97F4A7C15 % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        return (z ^ z >> 27) * 0x94D049BB133111EB % 2**64

    assert found["a"] == [(0, at) for at in sorted(sorted(range(100, SIZE), key=splitmix)[:4])]
