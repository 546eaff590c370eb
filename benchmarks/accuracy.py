"""Held-out accuracy, bins and fit time of our methods, beside other discretizers."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from benchmarks.evidence.binners import Binner, binners
from benchmarks.evidence.datasets import (
    DataSet,
    bundled,
    data_parser,
    from_folder,
    stratified_split,
)
from benchmarks.evidence.markdown import print_table
from benchmarks.evidence.models import held_out_accuracies
from benchmarks.evidence.weka import running_weka
from benchmarks.harness import digits, hardware

TRAINING_SHARE = 0.7
MOST_TRAINING_ROWS, MOST_TEST_ROWS = 5000, 10_000
SMALL = 1000  # One split of a set with fewer rows says little, so it gets more of them.
SPLITS, SMALL_SPLITS = 3, 10
SLOW_PEER = "optbinning"

# By set, then by method: a row per split of naive Bayes, logistic, bins per feature and seconds
Results = Mapping[str, Mapping[str, np.ndarray]]


def splits(data: DataSet) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for seed in range(SMALL_SPLITS if len(data.labels) < SMALL else SPLITS):
        train, test = stratified_split(data.labels, TRAINING_SHARE, seed)
        yield train[:MOST_TRAINING_ROWS], test[:MOST_TEST_ROWS]


def trial(data: DataSet, binner: Binner, train: np.ndarray, test: np.ndarray) -> list[float]:
    values = data.numbers.to_numpy()
    # KBinsDiscretizer refuses missing values, so every method gets the training median.
    values = np.where(np.isnan(values), np.nanmedian(values[train], axis=0), values)
    cuts, seconds = binner(values[train], data.labels[train])
    bins = np.column_stack([np.digitize(x, at) for x, at in zip(values.T, cuts, strict=True)])
    hits = held_out_accuracies(bins[train], data.labels[train], bins[test], data.labels[test])
    return [*hits, np.mean([len(at) + 1 for at in cuts]), seconds]


def print_means(title: str, results: Results) -> None:
    rows = []
    for method in next(iter(results.values())):
        *means, seconds = np.mean([runs[method].mean(axis=0) for runs in results.values()], axis=0)
        rows.append([method, *(f"{mean:.2f}" for mean in means[:2]), means[2], digits(seconds)])
    header = ["Method", "Naive Bayes", "Logistic", "Bins per feature", "Fit, CPU seconds"]
    print_table(title, header, rows)


def print_lead_over_mdlp(results: Results) -> None:
    rows, leads = [], []
    for name, runs in results.items():
        ours, mdlp = runs["auto"].mean(axis=0), runs["MDLP"].mean(axis=0)
        leads.append(ours[:2] - mdlp[:2])
        rows.append([name, *(f"{ours[i]:.1f} ({leads[-1][i]:+.1f})" for i in (0, 1))])
        rows[-1].append(f"{ours[2]:.1f} ({mdlp[2]:.1f})")
    if len(leads) > 1:
        errors = np.std(leads, axis=0, ddof=1) / np.sqrt(len(leads))
        pairs = zip(np.mean(leads, axis=0), errors, strict=True)
        rows.append(
            ["**Mean lead ± standard error**", *(f"{a:+.2f} ± {b:.2f}" for a, b in pairs), ""]
        )
    header = ["Set", "Naive Bayes (lead)", "Logistic (lead)", "Bins (MDLP's)"]
    print_table('"auto" and its lead over MDLP', header, rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--sets", nargs="+", metavar="NAME", help="Unset: all of them.")
    parser.add_argument("--quick", action="store_true", help=f"Leave out {SLOW_PEER}.")
    options = parser.parse_args()
    sets = from_folder(options.data) if options.data else bundled()
    if unknown := set(options.sets or ()) - {data.name for data in sets}:
        parser.error(f"there is no set {min(unknown)}; use {', '.join(data.name for data in sets)}")
    sets = [data for data in sets if not options.sets or data.name in options.sets]
    warnings.simplefilter("ignore", UserWarning)  # Of constant features, which are binned anyway
    results = {}
    with running_weka() as weka:
        methods = binners(weka)
        if options.quick:
            del methods[SLOW_PEER]
        for data in sets:
            print(f"Binning {data.name}", file=sys.stderr)
            results[data.name] = {
                method: np.array([trial(data, binner, *split) for split in splits(data)])
                for method, binner in methods.items()
            }
    small = {data.name for data in sets if len(data.labels) < SMALL}
    for size, names in (("or more", results.keys() - small), ("or fewer", small)):
        if names:
            rows = SMALL - (names is small)
            title = f"Means of the {len(names)} sets with {rows:,} rows {size}"
            print_means(title, {name: results[name] for name in sorted(names)})
    print_lead_over_mdlp(results)
    print(hardware("scikit-learn", "optbinning").partition(". ")[2])


if __name__ == "__main__":
    main()
