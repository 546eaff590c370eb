"""Short ways to feed a step and to read its result."""

import warnings

import numpy as np
import pandas as pd

from stream_mil import Feature, MILDiscretizer, Scheme
from stream_mil._refit.batch import Batch, Labels
from stream_mil._refit.fit import Fit
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._settings import settings_from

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


def batch(y=None, **columns) -> Batch:
    size = len(next(iter(columns.values())))
    labels = Labels.of([None] * size if y is None else np.asarray(y).tolist())
    return Batch({name: np.asarray(column, float) for name, column in columns.items()}, labels)


def fitter(**params) -> SchemeFitter:
    return SchemeFitter(settings_from(params))


def advance(fitter: SchemeFitter, y=None, **columns) -> Fit:
    """The first fit or a check. A new scheme must be what `refit --verify` would find again."""
    records, parent = batch(y, **columns), fitter.scheme
    if parent is None:
        result = fitter.fit_all(lambda: [records])
    else:
        result = fitter.fit_drifted(lambda: [records], len(records))
    if result.scheme != parent:
        stored = Scheme.from_json(result.scheme.to_json())
        assert stored.features == result.scheme.features
        refitted = [name for name, feature in stored.features.items() if feature.refitted]
        parts = [records.rows(0, 7), records.rows(7, len(records))]
        with warnings.catch_warnings(action="ignore"):
            again = SchemeFitter(stored.settings, parent).fit_all(lambda: parts, only=refitted)
        assert again.scheme == stored
    return result


def first_fit(y=None, *, x, **params) -> Feature:
    return advance(fitter(**params), y, x=x).scheme.features["x"]
