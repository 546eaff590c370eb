"""Measuring contenders side by side, and printing the result as Markdown.

A contender is a function that does the work once and returns its cost, such as seconds or bytes:

    costs = measure({"ours": lambda: seconds(ours), "theirs": lambda: seconds(theirs)})
    print(comparison_table([Comparison("Fit", costs["ours"], costs["theirs"])]))
    print(hardware("numpy"))
"""

from __future__ import annotations

import gc
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

ROUNDS = 5


@dataclass(frozen=True)
class Figure:
    """What one contender cost in each round."""

    name: str
    rounds: tuple[float, ...]

    @property
    def median(self) -> float:
        return statistics.median(self.rounds)

    def text(self, unit: str = "") -> str:
        """The median, then the least and the greatest.

        >>> Figure("ours", (1.5, 1.25, 2000, 1.75, 1.5)).text(" s")
        '1.50 s (1.25 to 2,000)'
        """
        low, high = min(self.rounds), max(self.rounds)
        return f"{digits(self.median)}{unit} ({digits(low)} to {digits(high)})"


@dataclass(frozen=True)
class Comparison:
    """Our cost beside a peer's."""

    work: str
    ours: Figure
    peer: Figure
    unit: str = " s"

    @property
    def ratio(self) -> Figure:
        """How many times cheaper ours is, round by round, so that a slow spell hits both sides."""
        pairs = zip(self.peer.rounds, self.ours.rounds, strict=True)
        return Figure(self.work, tuple(peer / ours for peer, ours in pairs))


def measure(
    contenders: Mapping[str, Callable[[], float]], rounds: int = ROUNDS, *, warm_up: bool = True
) -> dict[str, Figure]:
    """Run every contender once a round. Each round starts with the next one, so none is favoured.

    With `warm_up`, a first round that fills the caches is left out.
    """
    if rounds < ROUNDS:
        raise ValueError(f"A figure needs at least {ROUNDS} rounds, not {rounds}.")
    names = list(contenders)
    costs: dict[str, list[float]] = {name: [] for name in names}
    for turn in range(rounds + warm_up):
        first = turn % len(names)
        for name in names[first:] + names[:first]:
            costs[name].append(contenders[name]())
    return {name: Figure(name, tuple(costs[name][-rounds:])) for name in names}


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    """How long `work` takes. On a busy machine, pass `time.process_time`."""
    gc.collect()
    start = clock()
    result = work()  # Held until the clock has stopped, as freeing it is not the work.
    elapsed = clock() - start
    del result
    return elapsed


def comparison_table(comparisons: Iterable[Comparison]) -> str:
    rows = [
        (
            row.work,
            row.ours.text(row.unit),
            row.peer.name,
            row.peer.text(row.unit),
            row.ratio.text("x"),
        )
        for row in comparisons
    ]
    return table(("Work", "stream-mil", "Beside", "Its cost", "Ratio"), rows)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table whose columns also line up in a terminal."""
    cells = [[str(cell).replace("|", "\\|") for cell in row] for row in (headings, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def digits(number: float) -> str:
    """Three significant digits, with no exponent."""
    exponent = int(f"{number:.2e}".partition("e")[2])
    return f"{number:,.{max(0, 2 - exponent)}f}"


def hardware(*packages: str) -> str:
    """A line on the machine, with the versions of the named distributions."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    parts = [
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}",
        f"{memory:.0f} GiB",
        platform.system(),
        f"Python {platform.python_version()}",
        *(f"{name} {version(name)}" for name in packages),
    ]
    return f"Medians, with the least and greatest round in brackets. {', '.join(parts)}."
