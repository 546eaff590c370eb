"""Which offsets make a window."""

from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from stream_mil._kafka.fitting.ranges import equal_shares, refit_ranges

counts = st.dictionaries(st.integers(0, 50), st.integers(0, 3000), max_size=8)


@given(st.integers(0, 5000), counts)
def test_equal_shares_are_what_dealing_one_at_a_time_gives(total, available):
    turns = sorted((turn, p) for p, count in available.items() for turn in range(count))
    dealt = Counter(p for _, p in turns[:total])
    shares = equal_shares(total, available)
    assert sorted(shares.values()) == sorted(dealt[p] for p in available)
    assert all(shares[p] <= available[p] for p in available)


@given(counts, st.integers(1, 3000), st.integers(0, 20_000))
def test_a_refit_window_has_its_size_in_shares_by_traffic(traffic, size, spread):
    since = {p: 100 * p for p in traffic}
    until = {p: since[p] + count for p, count in traffic.items()}
    ranges = refit_ranges(since, until, size, spread)
    offsets = [(p, offset) for p, start, stop in ranges for offset in range(start, stop)]
    total = sum(traffic.values())
    assert len(set(offsets)) == len(offsets) == min(size, total)
    assert all(since[p] <= offset < until[p] for p, offset in offsets)
    for p, taken in Counter(p for p, _ in offsets).items():
        assert abs(taken - traffic[p] * len(offsets) / total) <= 2


def test_on_a_quiet_topic_the_window_is_the_latest_records():
    assert refit_ranges({}, {0: 900, 1: 300}, 100, 40) == [(0, 825, 900), (1, 275, 300)]


@given(st.integers(0, 99_000), st.sampled_from([1, 4, 40]))
def test_on_a_busy_topic_a_burst_of_one_percent_is_a_small_part_of_the_window(start, partitions):
    ranges = refit_ranges({}, dict.fromkeys(range(partitions), 100_000), 1000, 100_000 * partitions)
    in_burst = sum(start <= offset < start + 1000 for _, a, b in ranges for offset in range(a, b))
    assert in_burst <= 20
