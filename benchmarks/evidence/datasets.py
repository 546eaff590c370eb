"""Labelled data sets, from a folder or from what river and scikit-learn ship."""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from river import datasets as river_data
from river.datasets import synth
from sklearn import datasets as sklearn_data


@dataclass(frozen=True)
class DataSet:
    name: str
    table: pd.DataFrame  # Every attribute but the label
    labels: np.ndarray  # Class numbers from 0
    continuous: list[str]
    time_ordered: bool = False

    @property
    def numbers(self) -> pd.DataFrame:
        return self.table[self.continuous].astype(float)

    @property
    def classes(self) -> int:
        return int(self.labels.max()) + 1


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=_folder_with_index,
        metavar="DIR",
        help="CSV files and their index.json, as docs/evidence.md describes. Unset: bundled data.",
    )
    return parser


def _folder_with_index(text: str) -> Path:
    if not Path(text, "index.json").is_file():
        raise argparse.ArgumentTypeError(f"{text} has no index.json")
    return Path(text)


def from_folder(folder: Path) -> list[DataSet]:
    found = []
    for entry in json.loads((folder / "index.json").read_text()):
        if "label" in entry:
            table = pd.read_csv(folder / entry["path"], float_precision="round_trip")
            labels = _numbered(table.pop(entry["label"]))
            name, ordered = Path(entry["path"]).stem, entry.get("time_ordered", False)
            found.append(DataSet(name, table, labels, entry["continuous"], ordered))
    return found


def bundled() -> list[DataSet]:
    """Real data sets that need no download."""
    found = []
    for name in ("iris", "wine", "breast_cancer", "digits"):
        table, labels = getattr(sklearn_data, f"load_{name}")(return_X_y=True, as_frame=True)
        found.append(DataSet(name, table, _numbered(labels), list(table)))
    for name, stream in {
        "bananas": river_data.Bananas(),
        "phishing": river_data.Phishing(),
        "segment": river_data.ImageSegments(),
        "shuttle": river_data.Shuttle(),
    }.items():
        rows, labels = zip(*stream, strict=True)
        table = pd.DataFrame(rows)
        found.append(DataSet(name, table, _numbered(labels), list(table)))
    return found


def bundled_streams() -> list[DataSet]:
    """Made-up drift, as no bundled classification set is in time order.

    Two real sets are resampled to 20,000 records, and every other sensor loses its calibration:
    by the end it reads three standard deviations high.
    """
    streams = []
    for data in bundled():
        if data.name in ("bananas", "segment"):
            rows = np.random.default_rng(0).integers(len(data.labels), size=20_000)
            table = data.numbers.iloc[rows].reset_index(drop=True)
            for name in data.continuous[::2]:
                table[name] += np.linspace(0, 3 * table[name].std(), len(rows))
            name = f"{data.name}, drift added"
            streams.append(DataSet(name, table, data.labels[rows], data.continuous, True))
    return streams


def moving_boundaries() -> list[DataSet]:
    """river's synthetic streams, with four concepts of 5,000 records. The values never drift."""
    makers = {
        "SEA": lambda concept: synth.SEA(variant=concept, seed=concept),
        "Sine": lambda concept: synth.Sine(classification_function=concept, seed=concept),
        "Agrawal": lambda concept: synth.Agrawal(classification_function=concept, seed=concept),
    }
    streams = []
    for name, make in makers.items():
        records = [record for concept in range(4) for record in make(concept).take(5000)]
        rows, labels = zip(*records, strict=True)
        table = pd.DataFrame(rows)
        streams.append(DataSet(name, table, _numbered(labels), list(table), True))
    return streams


def stratified_split(labels: np.ndarray, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Training and test rows. Training gets `share` of each class, and at least one row of it."""
    order = np.random.default_rng(seed).permutation(len(labels))
    trains = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        rows = order[labels[order] == label]
        trains[rows[: max(1, round(share * len(rows)))]] = True
    return order[trains[order]], order[~trains[order]]


def _numbered(labels: object) -> np.ndarray:
    return np.unique(np.asarray(labels), return_inverse=True)[1]
