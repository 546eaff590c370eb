import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_mil._binning.sample import Sample, uniform_draws


def sampled(parts, capacity, seed=0):
    sample = Sample(capacity, seed)
    for part in parts:
        sample.add(part.astype(float), part + 7)
    return sample


def test_draws_are_splitmix64():
    first_outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert uniform_draws(0, 0, 3).tolist() == [(bits >> 11) / 2**53 for bits in first_outputs]


def test_draws_can_start_anywhere():
    assert np.array_equal(uniform_draws(5, 30, 10), uniform_draws(5, 0, 40)[30:])


def test_every_value_is_kept_up_to_the_capacity():
    assert sampled([np.arange(60), np.arange(60, 100)], 100).values().tolist() == list(range(100))


@given(st.integers(0, 3000), st.integers(2, 200), st.lists(st.integers(0, 3000), max_size=6))
def test_a_sample_is_bounded_and_ignores_batch_boundaries(size, capacity, boundaries):
    whole = sampled([np.arange(size)], capacity).values()
    split = sampled(np.split(np.arange(size), sorted(boundaries)), capacity)
    assert np.array_equal(split.values(), whole)
    assert np.array_equal(split.labels(), whole + 7)
    assert min(size, capacity // 2) <= len(set(whole)) == len(whole) <= capacity


def test_a_sample_does_not_fall_in_step_with_periodic_values():
    kept = sampled([np.arange(64_000)], 4000).values().astype(int)
    assert np.bincount(kept % 4).min() > 900
    assert not np.array_equal(kept, sampled([np.arange(64_000)], 4000, seed=1).values())
