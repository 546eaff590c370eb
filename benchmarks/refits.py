"""Code churn and prequential accuracy under each refit policy, on time-ordered streams."""

from __future__ import annotations

import logging
import warnings
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from benchmarks.evidence.datasets import DataSet, bundled_streams, data_parser, from_folder
from benchmarks.evidence.markdown import print_table
from benchmarks.evidence.models import prequential_bayes, prequential_logistic
from stream_mil import BinningWarning, MILDiscretizer

WARMUP, WINDOW, EVERY = 1000, 2000, 1000
METHODS = ("modified", "mil", "quantile", "optimal")
NEVER, DEFAULT = "never refit", "carry codes, on drift (default)"
POLICIES = {
    NEVER: {},
    "renumber, always": {"refit_every": EVERY, "refit_threshold": 0, "encode": "index"},
    "carry codes, always": {"refit_every": EVERY, "refit_threshold": 0},
    DEFAULT: {"refit_every": EVERY},
}


@dataclass(frozen=True)
class Outcome:
    """Percentages. `churn` is per refit that was due; `churn_when_made`, per new scheme."""

    churn: float
    churn_when_made: float
    bayes: float
    logistic: float


def replayed(data: DataSet, **params: object) -> tuple[np.ndarray, list[float]]:
    """Each record's bins as a primed pipeline gives them, and the churn of each due refit.

    Churn is the share of the window's values that the old and the new scheme code differently.
    """
    numbers, labels = data.numbers, data.labels
    step = MILDiscretizer(warmup=WARMUP, window=WINDOW, missing="bin", **params)
    step.learn_many(numbers[:WARMUP], labels[:WARMUP])
    parts, churn = [step.transform_many(numbers[:WARMUP])], []
    for start in range(WARMUP, len(labels), EVERY):
        stop, old = start + EVERY, step.scheme
        parts.append(step.transform_many(numbers[start:stop]))
        step.learn_many(numbers[start:stop], labels[start:stop])
        if stop > len(labels):
            break
        if step.scheme == old:
            churn.append(0.0)
        else:
            window = numbers[stop - WINDOW : stop]
            differs = old.transform_many(window) != step.transform_many(window)
            churn.append(100 * differs.to_numpy().mean())
    return pd.concat(parts).to_numpy(int), churn


def outcome(data: DataSet, **params: object) -> Outcome:
    bins, churn = replayed(data, **params)
    made = [share for share in churn if share] or [0.0]
    hits = [
        100 * (model(bins, data.labels) == data.labels)[WARMUP:].mean()
        for model in (prequential_bayes, prequential_logistic)
    ]
    return Outcome(np.mean(churn), np.mean(made), *hits)


def shuffled_churn(data: DataSet, **params: object) -> float:
    """The same records in random order have no drift, so any churn is a false alarm."""
    order = np.random.default_rng(0).permutation(len(data.labels))
    mixed = replace(data, table=data.table.iloc[order], labels=data.labels[order])
    return np.mean(replayed(mixed, **params)[1])


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", BinningWarning)
    logging.getLogger("stream_mil").setLevel(logging.ERROR)
    available = from_folder(options.data) if options.data else bundled_streams()
    streams = [data for data in available if data.time_ordered]
    streams = [data for data in streams if len(data.labels) >= WARMUP + EVERY]
    if not streams:
        parser.error(f"the data has no time-ordered set of {WARMUP + EVERY:,} records or more")

    summary, details = [], []
    for method in options.methods:
        outcomes = {}
        for policy, params in POLICIES.items():
            outcomes[policy] = [outcome(data, method=method, **params) for data in streams]
            churn, when_made, *hits = np.mean(list(map(astuple, outcomes[policy])), axis=0)
            summary.append([method, policy, churn, when_made, *hits])
        mixed = [shuffled_churn(data, method=method, **POLICIES[DEFAULT]) for data in streams]
        pairs = zip(outcomes[DEFAULT], outcomes[NEVER], strict=True)
        details.append([f"{new.churn:.1f} / {new.bayes - old.bayes:+.1f}" for new, old in pairs])
        details[-1].append(f"{np.mean(mixed):.2f}")
    header = ["Method", "Policy", "Churn", "Per new scheme", "Naive Bayes", "Logistic"]
    print_table(f"Percentages, as means of {len(streams)} streams", header, summary)
    print_table(
        "The default policy: churn / points of naive Bayes gained over never refitting",
        ["Stream", *options.methods],
        zip([*(data.name for data in streams), "Churn when shuffled"], *details, strict=True),
    )


if __name__ == "__main__":
    main()
