"""Code churn and prequential accuracy under each refit policy, on time-ordered streams."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.evidence import models
from benchmarks.evidence.datasets import (
    DataSet,
    bundled_streams,
    data_parser,
    from_folder,
    moving_boundaries,
)
from benchmarks.evidence.markdown import print_table
from stream_mil import BinningWarning, MILDiscretizer

WARMUP, WINDOW, EVERY = 1000, 2000, 1000
LATE = 250
RATES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
USUAL_RATE = RATES.index(0.01)
UNLABELLED = "auto, no labels"
METHODS = ("auto", UNLABELLED, "optimal", "quantile", "modified", "mil")
NEVER = "never refit"


@dataclass(frozen=True)
class Replayed:
    """Each record's bins when it is learned, and when it is predicted if labels come `LATE`.

    `churn` is, for each due refit, the percentage of the window's values whose code it changed.
    """

    bins: np.ndarray
    late_bins: np.ndarray
    churn: list[float]
    final_bins: float


@dataclass(frozen=True)
class Outcome:
    """Percentages. The accuracies are for labels at once and late, the logistic ones by rate."""

    bayes: np.ndarray
    logistic: np.ndarray
    churn: float = 0.0
    bins: float = 0.0


def policies(method: str) -> dict[str, dict[str, object]]:
    """The last one refits only on drift, in the mode that changes the fewest codes."""
    found: dict[str, dict[str, object]] = {NEVER: {"refit_every": None}}
    if method == "modified":
        found["renumber, always"] = {"refit_threshold": 0, "encode": "index"}
        found["replace, always"] = {"refit_threshold": 0}
    if not method.startswith("auto"):
        found["replace"] = {}
    return found | {"extend": {"refit_mode": "extend"}}


def replayed(data: DataSet, method: str, **params: object) -> Replayed:
    """What a primed pipeline gives."""
    numbers = data.numbers
    labels = np.full(len(numbers), None) if method == UNLABELLED else data.labels
    schedule = {"warmup": WARMUP, "window": WINDOW, "refit_every": EVERY}
    step = MILDiscretizer(method=method.partition(",")[0], missing="bin", **schedule | params)
    step.learn_many(numbers[:WARMUP], labels[:WARMUP])
    bins = step.transform_many(numbers).to_numpy(int, copy=True)
    late_bins, churn = bins.copy(), []
    for stop in range(WARMUP + EVERY, len(labels) + 1, EVERY):
        old = step.scheme
        step.learn_many(numbers[stop - EVERY : stop], labels[stop - EVERY : stop])
        around = numbers[stop - WINDOW : stop + EVERY + LATE]
        new = step.transform_many(around).to_numpy(int)
        bins[stop : stop + EVERY] = new[WINDOW : WINDOW + EVERY]
        late_bins[stop + LATE : stop + EVERY + LATE] = new[WINDOW + LATE :]
        before = new if old == step.scheme else old.transform_many(around).to_numpy(int)
        churn.append(100 * (before != new)[:WINDOW].mean())
    final = np.mean([len(feature.codes) for feature in step.scheme.features.values()])
    return Replayed(bins, late_bins, churn, final)


def percent_right(predictions: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return 100 * (np.asarray(predictions) == labels)[..., WARMUP:].mean(axis=-1)


def outcome(data: DataSet, method: str, **params: object) -> Outcome:
    run, labels = replayed(data, method, **params), data.labels
    bayes = [
        models.prequential_bayes(run.bins, labels),
        models.prequential_bayes(run.bins, labels, LATE, run.late_bins),
    ]
    logistic = models.prequential_logistic(run.bins, labels, RATES, LATE, run.late_bins)
    hits = percent_right(bayes, labels), percent_right(logistic, labels)
    return Outcome(*hits, np.mean(run.churn), run.final_bins)


def outcome_without_bins(data: DataSet) -> Outcome:
    values, labels = data.numbers.fillna(0).to_numpy(), data.labels
    bayes = [models.prequential_gaussian(values, labels, delay) for delay in (0, LATE)]
    logistic = models.prequential_scaled_logistic(values, labels, RATES, LATE)
    return Outcome(percent_right(bayes, labels), percent_right(logistic, labels))


def shuffled_churn(data: DataSet, method: str, **params: object) -> float:
    """The same records in random order have no drift, so any churn is a false alarm."""
    order = np.random.default_rng(0).permutation(len(data.labels))
    mixed = replace(data, table=data.table.iloc[order], labels=data.labels[order])
    return np.mean(replayed(mixed, method, **params).churn)


def cells(outcomes: Sequence[Outcome]) -> Iterator[object]:
    """Every model gets the same choice of rates, and the one that is best over all the streams."""
    bayes, logistic, churn, bins = (
        np.mean([getattr(one, part) for one in outcomes], axis=0)
        for part in ("bayes", "logistic", "churn", "bins")
    )
    yield from (churn, bins) if bins else ("", "")
    for now, late in (bayes, logistic[:, USUAL_RATE], logistic.max(axis=1)):
        yield f"{now:.1f} / {late:.1f}"


def compare(title: str, streams: Sequence[DataSet], methods: Sequence[str]) -> None:
    summary = [["no bins", "", *cells([outcome_without_bins(data) for data in streams])]]
    details = []
    for method in methods:
        outcomes = {}
        for policy, params in policies(method).items():
            outcomes[policy] = [outcome(data, method, **params) for data in streams]
            summary.append([method, policy, *cells(outcomes[policy])])
        mixed = [shuffled_churn(data, method, **params) for data in streams]
        pairs = zip(outcomes[policy], outcomes[NEVER], strict=True)
        gains = [(new.churn, *(new.bayes - old.bayes)) for new, old in pairs]
        details.append(["{:.1f} / {:+.1f} / {:+.1f}".format(*three) for three in gains])
        details[-1].append(f"{np.mean(mixed):.3f}")
    header = ["Method", "Refits", "Churn", "Bins", "Naive Bayes", "Logistic, 0.01", "Best rate"]
    print_table(f"{title}: means of {len(streams)}, with labels at once / late", header, summary)
    print_table(
        "Extending: churn / points of naive Bayes over never refitting / the same, labels late",
        ["Stream", *methods],
        zip([*(data.name for data in streams), "Churn when shuffled"], *details, strict=True),
    )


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
    compare("Time-ordered streams", streams, options.methods)
    if labelled := [method for method in options.methods if method in ("auto", "optimal")]:
        compare("Only the class boundary moves", moving_boundaries(), labelled)


if __name__ == "__main__":
    main()
