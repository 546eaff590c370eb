"""Small streams, and steps that have learned them."""

import random

from stream_mil import MILDiscretizer

ENCODINGS = ("code", "index", "midpoint", "label", "onehot")
MISSING_POLICIES = ("keep", "bin", "random")

# With c=2 the four cells hold 4, 2, 0 and 2, so the cuts are 3 and 5.
THREE_BINS = [1, 1, 1, 1, 4, 4, 8, 9]


def taught(step, stream):
    for x, y in stream:
        step.learn_one(x, y)
    return step


def fitted_on(values, labels=None, **params):
    """A step whose warm-up was these values of the feature "x"."""
    stream = zip(({"x": value} for value in values), labels or [None] * len(values), strict=True)
    return taught(MILDiscretizer(warmup=len(values), **params), stream)


def drifting(size, seed=0):
    """Records in which "moves" drifts, "stays" does not, and "gappy" is often None."""
    rng = random.Random(seed)
    stream = []
    for row in range(size):
        y = rng.randrange(3)
        x = {
            "moves": rng.gauss(y + row / 40, 1),
            "stays": rng.randrange(10) + 3 * y,
            "gappy": None if rng.random() < 0.3 else round(rng.gauss(y, 1), 1),
            "colour": rng.choice(["red", "green"]),
        }
        stream.append((x, y))
    return stream
