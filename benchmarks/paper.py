"""The paper's experiment with Weka's J48, beside the figures printed in its Table 2."""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.evidence.datasets import (
    DataSet,
    bundled,
    data_parser,
    from_folder,
    stratified_split,
)
from benchmarks.evidence.markdown import print_table
from benchmarks.evidence.weka import NUMERIC, Weka, running_weka
from stream_mil import BinningWarning, MILDiscretizer

PRINTED_METHODS = ("modified", "mil", "MDLP")
PRINTED = {
    "adult": (84.62, 84.27, 86.21),
    "ecoli": (90.54, 90.84, 90.49),
    "glass": (80.66, 79.13, 81.76),
    "haberman": (75.16, 76.79, 70.81),
    "heart_hungarian": (72.32, 71.18, 70.98),
    "heart_swiss": (49.82, 47.34, 45.38),
    "iris": (98.78, 98.78, 97.03),
    "letter": (87.95, 87.95, 78.85),
    "tae": (62.96, 63.32, 62.18),
    "transfusion": (77.40, 77.27, 76.20),
    "vertebral": (85.16, 81.93, 84.14),
}
METHODS = (*PRINTED_METHODS, "no binning")
TRAINING_SHARE = 0.3
FOLDS = 10


def binned(
    data: DataSet, method: str, fit_on: np.ndarray, weka: Weka
) -> tuple[np.ndarray, list[int]]:
    """Every row as J48 sees it, with the label last, and each column's number of categories.

    Our methods give midpoints, as the paper says. MDLP gives categories, as Weka's filter does.
    """
    table, numbers = data.table.copy(), data.numbers
    categories = dict.fromkeys(table, NUMERIC)
    for name in table.select_dtypes(exclude="number"):
        positions, texts = pd.factorize(table[name])
        table[name], categories[name] = np.where(positions < 0, np.nan, positions), len(texts)
    if method == "MDLP":
        found, _ = weka.mdlp_cuts(numbers.to_numpy()[fit_on], data.labels[fit_on])
        for name, cuts in zip(numbers, found, strict=True):
            bins = np.searchsorted(cuts, numbers[name])
            table[name] = np.where(numbers[name].isna(), np.nan, bins)
            categories[name] = len(cuts) + 1
    elif method != "no binning":
        step = MILDiscretizer(
            method=method, warmup=len(fit_on), encode="midpoint", missing="random"
        )
        step.learn_many(numbers.iloc[fit_on], data.labels[fit_on])
        table[data.continuous] = step.transform_many(numbers)
    values = np.column_stack([table.to_numpy(float, na_value=np.nan), data.labels])
    return values, [*categories.values(), data.classes]


def stated_protocol(data: DataSet, method: str, runs: int, weka: Weka) -> list[float]:
    accuracies = []
    for seed in range(runs):
        train, test = stratified_split(data.labels, TRAINING_SHARE, seed)
        values, categories = binned(data, method, train, weka)
        accuracies.append(100 * weka.j48_hits(values[train], values[test], categories) / len(test))
    return accuracies


def binned_first(data: DataSet, method: str, weka: Weka) -> float:
    """Stratified cross-validation after binning the whole file, test rows included."""
    order = np.random.default_rng(0).permutation(len(data.labels))
    values, categories = binned(data, method, order, weka)
    values = values[order[np.argsort(data.labels[order], kind="stable")]]
    folds = np.arange(len(values)) % FOLDS
    hits = (weka.j48_hits(values[folds != i], values[folds == i], categories) for i in range(FOLDS))
    return 100 * sum(hits) / len(values)


def print_beside_the_paper(title: str, measured: dict[str, dict[str, list[float]]]) -> None:
    """Means over the runs, with their standard deviation where there are several."""
    methods = list(next(iter(measured.values())))
    header = [text for method in PRINTED_METHODS for text in (method, "printed")]
    rows = [
        [name, *_interleaved([_summary(runs[method]) for method in methods], PRINTED[name])]
        for name, runs in measured.items()
    ]
    means = [np.mean([np.mean(runs[method]) for runs in measured.values()]) for method in methods]
    printed = np.mean([PRINTED[name] for name in measured], axis=0)
    rows.append(["**Mean**", *_interleaved(means, printed)])
    print_table(title, ["Set", *header, *methods[len(PRINTED_METHODS) :]], rows)


def _summary(runs: list[float]) -> str:
    return f"{np.mean(runs):.1f}" + (f" ± {np.std(runs, ddof=1):.1f}" if len(runs) > 1 else "")


def _interleaved(ours: list, printed: tuple[float, ...]) -> list:
    pairs = zip(ours, printed, strict=False)
    return [*(cell for a, b in pairs for cell in (a, f"*{b:.2f}*")), *ours[len(printed) :]]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--runs", type=int, default=50, help="Splits of each set.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", BinningWarning)
    available = from_folder(options.data) if options.data else bundled()
    sets = [data for data in available if data.name in PRINTED]
    if not sets:
        parser.error(f"the data has none of the paper's sets: {', '.join(PRINTED)}")
    stated, leaky = {}, {}
    with running_weka() as weka:
        for data in sets:
            print(f"Growing trees on {data.name}", file=sys.stderr)
            stated[data.name] = {m: stated_protocol(data, m, options.runs, weka) for m in METHODS}
            leaky[data.name] = {m: [binned_first(data, m, weka)] for m in PRINTED_METHODS}
    print_beside_the_paper(f"The stated protocol: {options.runs} runs, 30% for training", stated)
    print_beside_the_paper(f"The whole file binned, then {FOLDS}-fold cross-validation", leaky)


if __name__ == "__main__":
    main()
