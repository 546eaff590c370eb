"""`fit` then `apply` on a CSV file, beside a pandas and scikit-learn script.

    python -m benchmarks.files                 # time and memory, with pyarrow and without
    python -m benchmarks.files --decimals 15   # the same, on numbers with all their digits
    python -m benchmarks.files --memory        # memory at one and ten times the rows, by format

Each side runs as a user would run it, in processes of its own, with start-up included.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness import Comparison, Figure, comparison_table, hardware, measure, table
from stream_mil import Scheme

FIELDS = [f"x{at}" for at in range(10)]
STREAM_MIL = Path(sys.executable).with_name("stream-mil")

PEER = """
import sys
import pandas as pd
from sklearn.preprocessing import KBinsDiscretizer

frame = pd.read_csv(sys.argv[1], engine=sys.argv[4])
fields = [name for name in frame if name.startswith("x")]
bins = KBinsDiscretizer(int(sys.argv[3]), encode="ordinal", strategy="uniform", subsample=None)
frame[fields] = bins.fit_transform(frame[fields]).astype("int8")
frame.to_csv(sys.argv[2], index=False)
"""

# A child's peak memory starts at its parent's, so a small process does the measuring.
METER = """
import resource, subprocess, sys, time

start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 2**20 if sys.platform == "darwin" else 2**10
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / unit)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mebibytes: float


def cost_of(*commands: Sequence[object]) -> Cost:
    """Of the commands, run one after another."""
    costs = []
    for command in commands:
        words = [sys.executable, "-c", METER, *map(str, command)]
        result = subprocess.run(words, capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(result.stderr)
        costs.append(map(float, result.stdout.split()))
    seconds, cpu_seconds, mebibytes = zip(*costs, strict=True)
    return Cost(sum(seconds), sum(cpu_seconds), max(mebibytes))


def write_input(path: Path, rows: int, decimals: int = 4) -> None:
    """An id, ten measurements and a class."""
    random = np.random.default_rng(0)
    with path.open("wb") as file:
        writer = None
        for start in range(0, rows, 500_000):
            count = min(500_000, rows - start)
            columns = {name: random.normal(50, 20, count).round(decimals) for name in FIELDS}
            classes = np.where(columns["x0"] + random.normal(0, 20, count) > 50, "high", "low")
            part = pa.table({"id": np.arange(start, start + count), **columns, "class": classes})
            if path.suffix == ".jsonl":
                part.to_pandas().to_json(file, orient="records", lines=True, double_precision=4)
            elif path.suffix == ".csv":
                options = pa.csv.WriteOptions(include_header=not start, quoting_style="none")
                pa.csv.write_csv(part, file, options)
            else:
                writer = writer or pa.parquet.ParquetWriter(file, part.schema)
                writer.write_table(part)
        if writer:
            writer.close()


def our_commands(data: Path, scheme: Path, out: Path) -> list[list[object]]:
    return [
        [STREAM_MIL, "fit", data, "--label", "class", "-o", scheme],
        [STREAM_MIL, "apply", scheme, data, "-o", out],
    ]


def check_outputs(data: Path, scheme: Scheme, ours: Path, theirs: Path, bins: int) -> None:
    raw, our_frame, their_frame = (
        pd.read_csv(path, engine="pyarrow") for path in (data, ours, theirs)
    )
    for frame in (our_frame, their_frame):
        assert frame[["id", "class"]].equals(raw[["id", "class"]])
    for name in FIELDS:
        feature, values = scheme.features[name], raw[name]
        expected = np.array(feature.codes)[np.searchsorted(feature.cuts, values, side="right")]
        assert (our_frame[name] == expected).all(), name
        place = (values - values.min()) / (values.max() - values.min()) * bins
        assert (abs(their_frame[name] + 0.5 - place) <= 0.5 + 1e-9).all(), name


def beside_pandas(folder: Path, rows: int, decimals: int) -> str:
    data, scheme, ours, theirs = (folder / name for name in ("in.csv", "s.json", "a.csv", "b.csv"))
    write_input(data, rows, decimals)
    cost_of(our_commands(data, scheme, ours)[0])
    bins = round(np.mean([len(feature.codes) for feature in Scheme.load(scheme).features.values()]))
    (folder / "pyarrow.py").write_text("raise ImportError")
    commands = our_commands(data, scheme, ours)
    contenders = {
        "with pyarrow": commands,
        "without pyarrow": [["env", f"PYTHONPATH={folder}", *words] for words in commands],
    }
    for engine in ("c", "pyarrow"):
        script = [sys.executable, "-c", PEER, data, theirs, bins, engine]
        contenders[f"pandas ({engine} engine), KBinsDiscretizer"] = [script]
    costs: dict[str, list[Cost]] = {name: [] for name in contenders}

    def recorded(name: str) -> Callable[[], float]:
        def run() -> float:
            costs[name].append(cost_of(*contenders[name]))
            return costs[name][-1].seconds

        return run

    measure({name: recorded(name) for name in contenders}, warm_up=False)
    check_outputs(data, Scheme.load(scheme), ours, theirs, bins)

    def compared(work: str, part: str, unit: str) -> list[Comparison]:
        """Each beside whichever engine does better on this measure."""
        figures = [
            Figure(name, tuple(getattr(cost, part) for cost in costs[name])) for name in costs
        ]
        peer = min(figures[2:], key=lambda peer: peer.median)
        return [Comparison(f"{work}, {our.name}", our, peer, unit) for our in figures[:2]]

    return comparison_table(
        [
            *compared(f"`fit` then `apply`, CSV of {rows:,} x 10", "seconds", " s"),
            *compared("CPU time", "cpu_seconds", " s"),
            *compared("Peak memory", "mebibytes", " MiB"),
        ]
    )


def memory_by_size(folder: Path, rows: int, formats: Sequence[str]) -> str:
    lines = []
    for format in formats:
        data, out = folder / f"in.{format}", folder / f"out.{format}"
        for count in (rows, 10 * rows):
            write_input(data, count)
            peaks = [cost_of(step).mebibytes for step in our_commands(data, folder / "s.json", out)]
            assert Scheme.load(folder / "s.json").records == count
            lines.append((format, f"{count:,}", *(f"{peak:.0f} MiB" for peak in peaks)))
        data.unlink()
        out.unlink()
    return table(("Format", "Rows", "Peak of `fit`", "Peak of `apply`"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--decimals", type=int, default=4)
    parser.add_argument("--memory", nargs="*", choices=("csv", "jsonl", "parquet"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.memory is None:
            print(beside_pandas(Path(folder), options.rows, options.decimals))
        else:
            formats = options.memory or ("csv", "jsonl", "parquet")
            print(memory_by_size(Path(folder), options.rows, formats))
    print(f"\n{hardware('fastnumbers', 'pyarrow', 'pandas', 'scikit-learn')}")


if __name__ == "__main__":
    main()
