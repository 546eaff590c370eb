"""Short ways to feed a step and to read its result."""

import numpy as np
import pandas as pd

from stream_mil import MILDiscretizer

WINDOW = 1000
METHODS = ["modified", "mil", "quantile", "optimal"]


def refitting(method: str = "mil", **params) -> MILDiscretizer:
    return MILDiscretizer(**{"method": method, "warmup": WINDOW, "refit_every": WINDOW, **params})


def teach(step: MILDiscretizer, y=None, **columns):
    """Learn the columns, and give the scheme that is then in force."""
    step.learn_many(pd.DataFrame(columns), y)
    return step.scheme


def bell(rng: np.random.Generator, centre: float = 0.0, size: int = WINDOW):
    """Normal values, and labels that tell which of four bands each is in."""
    values = rng.normal(size=size)
    return values + centre, np.digitize(values, [-0.7, 0, 0.7])


def codes_of(scheme, values, name: str = "x") -> np.ndarray:
    return np.array([scheme.transform_one({name: value})[name] for value in values])
