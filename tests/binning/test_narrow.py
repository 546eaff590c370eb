"""32-bit floats as the decimals that they print as."""

import numpy as np

from stream_mil._binning.narrow import narrowed, widened


def test_a_value_widens_to_the_decimal_that_numpy_prints():
    rng = np.random.default_rng(0)
    any_bits = rng.integers(2**32, size=50_000, dtype=np.uint32).view(np.float32)
    short = rng.integers(-(10**6), 10**6, 50_000) / 10.0 ** rng.integers(0, 9, 50_000)
    powers = [*2.0 ** np.arange(-50, 30), *10.0 ** np.arange(-15, 9), 0, np.inf]
    large = rng.uniform(1e5, 2**24, 20_000) / 2.0 ** rng.integers(0, 7, 20_000)
    values = np.concatenate([any_bits, *map(np.float32, (short, powers, large))])
    expected = [float(str(value)) for value in values]
    assert np.array_equal(widened(values), expected, equal_nan=True)


def test_a_cut_beyond_the_range_of_float32_stays_as_it_is():
    cuts = [-1e300, 1e-300, 0.7, 1e300]
    assert narrowed(cuts).tolist() == [-1e300, 1e-300, 0.699999988079071, 1e300]
