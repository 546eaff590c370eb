"""The river step beside river, scikit-learn and optbinning: `python -m benchmarks.step`."""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from river.preprocessing import MinMaxScaler
from sklearn.preprocessing import KBinsDiscretizer

from benchmarks.harness import Comparison, comparison_table, hardware, measure, seconds, table
from stream_mil import BinningWarning, MILDiscretizer, Scheme

FIELDS = 10
RECORDS = 30_000
REFITS = {"warmup": 1000, "window": 2000, "refit_every": 2000}

Clock = Callable[[], float]
Stream = list[tuple[dict[str, Any], int]]


def labelled_frame(rows: int, fields: int = FIELDS) -> tuple[pd.DataFrame, pd.Series]:
    random = np.random.default_rng(0)
    values = random.normal(size=(rows, fields))
    labels = values.sum(axis=1) + random.normal(size=rows) > 0
    return pd.DataFrame(values).add_prefix("x"), pd.Series(labels.astype(int))


def stream_of(rows: int, fields: int = FIELDS, *, whole: bool = False) -> Stream:
    """Records in which one field in five drifts, by a standard deviation per 4,000 records."""
    X, y = labelled_frame(rows, fields)
    X.iloc[:, ::5] += np.arange(rows)[:, None] / 4000
    X = (X * 100).astype(int) if whole else X
    return list(zip(X.to_dict("records"), y.tolist(), strict=True))


def run_through(step: Any, stream: Stream) -> None:
    if step._supervised:
        for x, y in stream:
            step.transform_one(x)
            step.learn_one(x, y)
    else:
        for x, _ in stream:
            step.learn_one(x)
            step.transform_one(x)


def fitted(X: pd.DataFrame, y: pd.Series, **params: Any) -> Scheme:
    step = MILDiscretizer(warmup=len(X) + 1, **params)
    step.learn_many(X, y)
    return step.freeze()


def check(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"Wrong output: {what}.")


def check_codes(scheme: Scheme, X: pd.DataFrame, output: pd.DataFrame) -> None:
    for name, bins in scheme.features.items():
        expected = np.take(bins.codes, np.digitize(X[name], bins.cuts))
        check(np.array_equal(output[name], expected), f"the codes of {name}")


def check_counts(scheme: Scheme, X: pd.DataFrame) -> None:
    for name, bins in scheme.features.items():
        expected = np.bincount(np.digitize(X[name], bins.cuts)).tolist()
        check(len(expected) > 2 and list(bins.counts) == expected, f"the counts of {name}")


def one_by_one(clock: Clock) -> Iterator[Comparison]:
    for work, stream, params in (
        ("frozen", stream_of(RECORDS), {}),
        ("frozen, whole numbers", stream_of(RECORDS, whole=True), {}),
        ("window 2,000, a refit every 2,000", stream_of(RECORDS), REFITS),
        ("during the warm-up", stream_of(RECORDS), {"warmup": 2 * RECORDS}),
    ):
        start = MILDiscretizer(**params)
        run_through(start, stream[:1000])
        step, rest = start.clone(include_attributes=True), stream[1000:]
        run_through(step, rest)
        X = pd.DataFrame([x for x, _ in rest])
        output = pd.DataFrame([step.transform_one(x) for x, _ in rest])
        if step.scheme is None:
            check(output.shape == X.shape and not output.to_numpy().any(), "the warm-up's zeros")
        else:
            check_codes(step.scheme, X, output)
            check((step.scheme != start.scheme) == bool(step.refit_every), "which steps refitted")

        def cost(model: Any, rest: Stream = rest) -> float:
            copy = model.clone(include_attributes=True)
            return seconds(lambda: run_through(copy, rest), clock) / len(rest) * 1e6

        ours, peer = partial(cost, start), partial(cost, MinMaxScaler())
        costs = measure({"ours": ours, "river MinMaxScaler": peer}, rounds=9)
        yield Comparison(f"learn_one + transform_one, {work}", *costs.values(), " µs")


def in_batches(clock: Clock) -> Iterator[Comparison]:
    X, y = labelled_frame(1_000_000)
    array = np.asfortranarray(X)  # The layout in which scikit-learn is fastest
    scheme = fitted(X, y)
    check_counts(scheme, X)
    step = MILDiscretizer.from_scheme(scheme)
    check_codes(scheme, X, step.transform_many(X))
    bins = [len(feature.codes) for feature in scheme.features.values()]
    peer = KBinsDiscretizer(bins, encode="ordinal", strategy="quantile", subsample=None).fit(array)
    check(peer.n_bins_.tolist() == bins, "scikit-learn's number of bins")
    for work, ours, theirs in (
        ("transform_many", lambda: step.transform_many(X), lambda: peer.transform(array)),
        ("learn_many and freeze", lambda: fitted(X, y), lambda: peer.fit(array)),
    ):
        costs = measure(
            {
                "ours": partial(seconds, ours, clock),
                "KBinsDiscretizer, quantile": partial(seconds, theirs, clock),
            }
        )
        yield Comparison(f"{work}, 1,000,000 x 10", *costs.values())


def optimal(clock: Clock) -> Iterator[Comparison]:
    from optbinning import OptimalBinning  # Slow to import

    X, y = labelled_frame(100_000)
    check_counts(fitted(X, y, method="optimal"), X)

    def peer(**params: Any) -> None:
        for name in X:
            binning = OptimalBinning(**params).fit(X[name].to_numpy(), y.to_numpy())
            check(binning.status == "OPTIMAL" and len(binning.splits) > 1, "optbinning's status")

    # Both choose among 20 cells to our 128. The second drops the tree and the trend constraint.
    fastest = partial(peer, prebinning_method="quantile", monotonic_trend=None)
    ours, *peers = measure(
        {
            "ours": partial(seconds, lambda: fitted(X, y, method="optimal"), clock),
            "optbinning, defaults": partial(seconds, peer, clock),
            "optbinning, fastest settings": partial(seconds, fastest, clock),
        }
    ).values()
    for figure in peers:
        yield Comparison('"optimal" fit, 100,000 x 10', ours, figure)


def growth(clock: Clock) -> str:
    def cost(stream: Stream, window: int) -> float:
        step = MILDiscretizer(warmup=window, refit_every=window)
        values = len(stream) * len(stream[0][0])
        return seconds(lambda: run_through(step, stream), clock) / values * 1e9

    usual, wide = stream_of(60_000), stream_of(6000, 10 * FIELDS)
    costs = measure(
        {
            "10 fields, window 2,000": partial(cost, usual, 2000),
            "100 fields, window 2,000": partial(cost, wide, 2000),
            "10 fields, window 20,000": partial(cost, usual, 20_000),
        }
    )
    rows = [(name, figure.text(" ns")) for name, figure in costs.items()]
    return table(("One by one, a refit per window", "Cost of a value"), rows)


def start_up(clock: Clock) -> str:
    def children_cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def cost(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        # An installed package has its bytecode, which the first round writes here.
        env = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL, env=env)
        return seconds(run, children_cpu if clock is time.process_time else clock)

    code = ("import stream_mil", "from stream_mil import MILDiscretizer", "import numpy", "pass")
    with tempfile.TemporaryDirectory() as bytecode:
        costs = measure(
            {"stream-mil --help": partial(cost, "-m", "stream_mil", "--help")}
            | {line: partial(cost, "-c", line) for line in code}
        )
    rows = [(f"`{name}`", cost.text(" s")) for name, cost in costs.items()]
    return table(("Start-up, with Python's own", "Time"), rows)


COMPARISONS = {"one": one_by_one, "many": in_batches, "optimal": optimal}
TABLES = {"growth": growth, "start-up": start_up}


def main() -> None:
    parts = [*COMPARISONS, *TABLES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cpu", action="store_true", help="use CPU time, for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    warnings.simplefilter("ignore", BinningWarning)
    rows = [row for part in COMPARISONS if part in options.only for row in COMPARISONS[part](clock)]
    if rows:
        print(comparison_table(rows), end="\n\n", flush=True)
    for part in TABLES:
        if part in options.only:
            print(TABLES[part](clock), end="\n\n", flush=True)
    peers = ["optbinning"] if "optimal" in options.only else []
    print(hardware("numpy", "river", "scikit-learn", *peers))


if __name__ == "__main__":
    main()
