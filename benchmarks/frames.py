"""`BatchDiscretizer` beside scikit-learn's `KBinsDiscretizer`, both with ten quantile bins.

    python -m benchmarks.frames [--rows N] [--cpu]

`KBinsDiscretizer` finds its quantiles in 200,000 rows by default, and in all with `subsample=None`.
Ours come from at most 131,072, and it then counts every row into its bins, which theirs does not.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import KBinsDiscretizer

from benchmarks.harness import Comparison, comparison_table, hardware, measure, seconds
from stream_mil.sklearn import BatchDiscretizer

COLUMNS = 10
BINS = 10


def ours(**params: Any) -> BatchDiscretizer:
    return BatchDiscretizer(method="quantile", n_bins=BINS, **params)


def theirs(encode: str = "ordinal", **params: Any) -> KBinsDiscretizer:
    return KBinsDiscretizer(BINS, encode=encode, strategy="quantile", random_state=0, **params)


def comparisons(kind: str, X: Any, clock: Callable[[], float]) -> Iterator[Comparison]:
    def compared(work: str, our_way: Callable[[], Any], **peers: Any) -> Iterator[Comparison]:
        ways = {"ours": our_way, **peers}
        costs = measure({name: partial(seconds, way, clock) for name, way in ways.items()})
        return (Comparison(f"{work}, {kind}", costs["ours"], costs[peer]) for peer in peers)

    fits = {
        f"KBinsDiscretizer(subsample={rows})": partial(theirs(subsample=rows).fit, X)
        for rows in (None, 200_000)
    }
    yield from compared("fit", partial(ours().fit, X), **fits)
    for our_encoding, their_encoding in (("code", "ordinal"), ("onehot", "onehot")):
        our_bins, their_bins = ours(encode=our_encoding).fit(X), theirs(their_encoding).fit(X)
        peer = {f"KBinsDiscretizer(encode={their_encoding!r})": partial(their_bins.transform, X)}
        yield from compared("transform", partial(our_bins.transform, X), **peer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cpu", action="store_true", help="use CPU time, for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    array = np.random.default_rng(0).normal(size=(options.rows, COLUMNS))
    frame = pd.DataFrame(array, columns=[f"x{at}" for at in range(COLUMNS)], copy=True)
    inputs = {"array": array, "pandas": frame, "pandas of float32": frame.astype(np.float32)}
    rows = [row for kind, X in inputs.items() for row in comparisons(kind, X, clock)]
    print(f"{options.rows:,} rows of {COLUMNS} normal values\n\n{comparison_table(rows)}\n")
    print(hardware("numpy", "pandas", "scikit-learn"))


if __name__ == "__main__":
    main()
