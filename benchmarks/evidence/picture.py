"""Draw the picture of docs/algorithm.md from real fits: `python -m benchmarks.evidence.picture`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer

from stream_mil import Feature, MILDiscretizer

FEATURE = "mean radius"
TARGET = Path(__file__).parents[2] / "docs" / "images" / "methods.png"
CAPTIONS = {
    "auto": "where the label changes, at short numbers, and five bins at least",
    "optimal": "cuts where the label changes",
    "quantile": "equal counts",
    "mil": "a thin bin takes in the next cell",
    "modified": "cells of like counts merge as well",
}
INK, THIN, CLASS_COLOURS = "#222222", "#777777", ("#e69f00", "#56b4e9")


def draw(axes: Axes, method: str, feature: Feature, by_class: dict[str, np.ndarray]) -> None:
    edges = np.linspace(feature.min, feature.max, len(feature.cts) + 1)
    if method in ("auto", "optimal"):
        values, names = list(by_class.values()), list(by_class)
        axes.hist(values, edges, stacked=True, color=CLASS_COLOURS, label=names, edgecolor="white")
    else:
        width = edges[1] - edges[0]
        axes.bar(edges[:-1], feature.cts, width, align="edge", color="#b8c4d0", edgecolor="white")
    if method in ("mil", "modified"):
        thin = np.mean(feature.cts) / 3
        axes.axhline(thin, color=THIN, linestyle=":", label="thin below this")
    top = 1.1 * max(feature.cts)
    axes.vlines(feature.cuts, 0, top, color=INK, linewidth=1, label="cut")
    axes.set_title(f'"{method}", {len(feature.codes)} bins: {CAPTIONS[method]}', loc="left")
    axes.set(ylabel="Values per cell", ylim=(0, top))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", framealpha=1, edgecolor="white")


def main() -> None:
    data = load_breast_cancer(as_frame=True)
    values, labels = data.data[[FEATURE]], data.target
    by_class = {name: values[FEATURE][labels == at] for at, name in enumerate(data.target_names)}
    figure = Figure(figsize=(9, 9), layout="constrained")
    for axes, method in zip(figure.subplots(len(CAPTIONS), sharex=True), CAPTIONS, strict=True):
        step = MILDiscretizer(method=method, warmup=len(labels))
        step.learn_many(values, labels)
        draw(axes, method, step.scheme.features[FEATURE], by_class)
    axes.set_xlabel(f"Mean radius of cell nuclei in {len(labels)} breast tumours")
    TARGET.parent.mkdir(exist_ok=True)
    figure.savefig(TARGET, dpi=110)


if __name__ == "__main__":
    main()
