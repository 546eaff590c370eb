"""Every discretizer behind one call, with its own defaults unless its name says otherwise."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from optbinning import MulticlassOptimalBinning, OptimalBinning
from sklearn.preprocessing import KBinsDiscretizer

from benchmarks.evidence.weka import Weka
from stream_mil import MILDiscretizer

METHODS = ("auto", "optimal", "quantile", "modified", "mil")

Cuts = list[Sequence[float]]  # For each column. A value on a cut belongs to the upper bin.
# Values and labels in; the cuts and the CPU seconds that they took out
Binner = Callable[[np.ndarray, np.ndarray], tuple[Cuts, float]]


def binners(weka: Weka) -> dict[str, Binner]:
    in_python = {
        **{name: partial(_ours, name) for name in METHODS},
        "KBinsDiscretizer, 10 uniform": partial(_kbins, "uniform"),
        "KBinsDiscretizer, 10 quantile": partial(_kbins, "quantile"),
        "optbinning": _optbinning,
    }
    timed = {name: partial(_timed, find) for name, find in in_python.items()}
    return {**timed, "MDLP": partial(_mdlp, weka)}


def _timed(find: Callable[..., Cuts], values: np.ndarray, labels: np.ndarray) -> tuple[Cuts, float]:
    start = time.process_time()
    return find(values, labels), time.process_time() - start


def _ours(method: str, values: np.ndarray, labels: np.ndarray) -> Cuts:
    step = MILDiscretizer(method=method, warmup=len(labels))
    step.learn_many(pd.DataFrame(values), labels)
    return [step.scheme.features[at].cuts for at in range(values.shape[1])]


def _kbins(strategy: str, values: np.ndarray, _labels: np.ndarray) -> Cuts:
    peer = KBinsDiscretizer(10, encode="ordinal", strategy=strategy).fit(values)
    return [edges[1:-1] for edges in peer.bin_edges_]


def _optbinning(values: np.ndarray, labels: np.ndarray) -> Cuts:
    """With no trend imposed: that serves scorecards, and costs accuracy and much time."""
    peer = MulticlassOptimalBinning if labels.max() > 1 else OptimalBinning
    return [peer(monotonic_trend=None).fit(column, labels).splits for column in values.T]


def _mdlp(weka: Weka, values: np.ndarray, labels: np.ndarray) -> tuple[Cuts, float]:
    cuts, seconds = weka.mdlp_cuts(values, labels)
    return [np.nextafter(at, np.inf) for at in cuts], seconds
