"""Monotonic bins beside optbinning's, on two-class sets: held-out information value, and time."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from optbinning import OptimalBinning

from benchmarks.accuracy import splits
from benchmarks.evidence.datasets import DataSet, bundled, data_parser, from_folder
from benchmarks.evidence.markdown import print_table
from benchmarks.harness import digits
from stream_mil import MILDiscretizer

SPLITS = 3


def ours(values: np.ndarray, labels: np.ndarray) -> list[Sequence[float]]:
    step = MILDiscretizer(method="auto", monotonic="auto", warmup=len(labels))
    step.learn_many(pd.DataFrame(values), labels)
    return [step.scheme.features[at].cuts for at in range(values.shape[1])]


def theirs(values: np.ndarray, labels: np.ndarray) -> list[Sequence[float]]:
    peer = OptimalBinning(monotonic_trend="auto_asc_desc")
    return [peer.fit(column, labels).splits for column in values.T]


def information_value(values: np.ndarray, labels: np.ndarray, cuts: Sequence[float]) -> float:
    """With half a record of each class added to each bin."""
    counts = np.full((2, len(cuts) + 1), 0.5)
    np.add.at(counts, (labels, np.digitize(values, cuts)), 1)
    others, events = counts / counts.sum(axis=1, keepdims=True)
    return float(((others - events) * np.log(others / events)).sum())


def trials(data: DataSet) -> np.ndarray:
    """For us and for them, the means of the summed information value, the bins and the seconds."""
    rows = []
    for train, test in list(splits(data))[:SPLITS]:
        values = data.numbers.to_numpy()
        values = np.where(np.isnan(values), np.nanmedian(values[train], axis=0), values)
        for find in (ours, theirs):
            start = time.process_time()
            cuts = find(values[train], data.labels[train])
            seconds = time.process_time() - start
            held_out = zip(values[test].T, cuts, strict=True)
            value = sum(information_value(x, data.labels[test], at) for x, at in held_out)
            rows.append([value, np.mean([len(at) + 1 for at in cuts]), seconds])
    return np.reshape(rows, (-1, 2, 3)).mean(axis=0)


def main() -> None:
    options = data_parser(__doc__).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    sets = from_folder(options.data) if options.data else bundled()
    for find in (ours, theirs):  # The first call loads modules.
        find(np.arange(100.0)[:, None], np.arange(100) // 50)
    results = {data.name: trials(data) for data in sets if data.classes == 2}
    rows = [
        [name, *(f"{digits(a)} ({digits(b)})" for a, b in both.T)] for name, both in results.items()
    ]
    ratios = np.median([both[0] / both[1] for both in results.values()], axis=0)
    rows.append(["**Median ratio**", *(f"{ratio:.2f}" for ratio in ratios)])
    header = ["Set", "Information value", "Bins per feature", "Fit, CPU seconds"]
    print_table("Ours, with optbinning's in brackets", header, rows)


if __name__ == "__main__":
    main()
