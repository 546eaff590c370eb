"""What `by` costs in the step, in a fit and in the history: `python -m benchmarks.groups`."""

from __future__ import annotations

import argparse
import gzip
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Figure, digits, hardware, measure, seconds, table
from stream_mil import BinningWarning, MILDiscretizer, Scheme
from stream_mil._kafka.history.entries import Entry, History, entry_key, entry_value
from stream_mil._refit.batch import Batch, Labels
from stream_mil._refit.fit import kept
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._scheme.groups import Groups
from stream_mil._settings import Settings

Stream = list[dict[str, Any]]
Messages = list[tuple[bytes, bytes]]

cpu_seconds = partial(seconds, clock=time.process_time)


def batch_of(groups: int, each: int, fields: int = 1, shift: float = 0, only: int = -1) -> Batch:
    """`each` records of every group in a random order, or those of `only` one."""
    random = np.random.default_rng(only + 1)
    owners = random.permutation(groups * each) % groups if only < 0 else np.full(each, only)
    columns = {f"x{n}": random.normal(10 * owners + shift) for n in range(fields)}
    names = Groups.of_distinct([f"sensor-{n}" for n in range(groups)], owners)
    return Batch(columns, Labels.of([None] * len(owners)), groups=names)


def stream_of(groups: int, each: int, fields: int) -> Stream:
    batch = batch_of(groups, each, fields)
    assert batch.groups
    tags = [batch.groups.names[at] for at in batch.groups.positions]
    rows = zip(tags, *(column.tolist() for column in batch.columns.values()), strict=True)
    return [dict(zip(["sensor", *map(str, batch.columns)], row, strict=True)) for row in rows]


def run_step(step: MILDiscretizer, stream: Stream) -> None:
    for x in stream:
        step.transform_one(x)
        step.learn_one(x)


def ratio(of: Figure, to: Figure) -> str:
    return Figure("", tuple(a / b for a, b in zip(of.rounds, to.rounds, strict=True))).text("x")


def step_table() -> str:
    """The round that is left out holds every group's warm-up, and each later one its check."""
    rows = []
    for fields in (1, 10):
        stream = stream_of(100, 1000, fields)
        for name, params in (("frozen", {}), ("a check every 1,000", {"refit_every": 1000})):
            runs = {
                str(by): partial(
                    cpu_seconds, partial(run_step, MILDiscretizer(by=by, **params), stream)
                )
                for by in (None, "sensor")
            }
            plain, grouped = measure(runs).values()
            cost = (digits(1e6 * one.median / len(stream)) for one in (plain, grouped))
            rows.append((f"{fields}, {name}", *cost, ratio(grouped, plain)))
    return table(("Fields", "µs a record, no groups", "100 groups", "Ratio"), rows)


def fit(batch: Batch) -> None:
    pieces = [batch.rows(at, at + 20_000) for at in range(0, len(batch), 20_000)]
    SchemeFitter(Settings(by="sensor")).fit_all(lambda: pieces)


def peak_megabytes(batch: Batch) -> float:
    tracemalloc.start()
    fit(batch)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def fit_table() -> str:
    batches = {f"{groups:,}": batch_of(groups, 1000) for groups in (100, 1000)}
    times = measure({n: partial(cpu_seconds, partial(fit, batches[n])) for n in batches})
    rows = [
        (name, f"{len(batch):,}", times[name].text(" s"), f"{digits(peak_megabytes(batch))} MB")
        for name, batch in batches.items()
    ]
    return table(("Groups", "Records", "CPU time", "Peak memory"), rows)


def written_history(groups: int, fields: int, refits: int) -> Messages:
    """A first fit, and then refits of one group each. Only that group is handed to a fitter."""
    settings, history, messages = Settings(by="sensor"), History(keep=1), Messages()
    scheme = SchemeFitter(settings).fit_all(partial(list, [batch_of(groups, 1000, fields)])).scheme
    features = {name: kept(bins, None) for name, bins in scheme.features.items()}
    for turn in range(refits + 1):
        if turn:
            names = [(f"x{n}", f"sensor-{turn % groups}") for n in range(fields)]
            old = Scheme(features={name: features[name] for name in names}, settings=settings)
            batch = batch_of(groups, 1000, fields, turn, only=turn % groups)
            new = SchemeFitter(settings, old).fit_all(partial(list, [batch])).scheme
            scheme = replace(new, features={**features, **new.features}, parent=scheme.id)
            features |= {name: kept(bins, None) for name, bins in new.features.items()}
        after = history.current
        follows = after.offset if after else None
        value = entry_value("refit", scheme, after, follows=follows, pinned=None, positions={})
        messages.append((entry_key(scheme.id, value), value))
        history.add(turn, *messages[-1])
    return messages


def opened(messages: Messages) -> list[Entry]:
    history = History()
    for offset, (key, value) in enumerate(messages):
        history.add(offset, key, value)
    return history.entries


def scheme_in_force(messages: Messages) -> Scheme:
    return opened(messages)[-1].scheme


def listing(messages: Messages) -> list[Scheme]:
    return [entry.stored.heading() for entry in opened(messages)]


def history_table(refits: int, fields: int) -> str:
    """Of 1,000 features. Nearly all the run goes into making the history."""
    groups = 1000 // fields
    messages = written_history(groups, fields, refits)
    values = [value for _, value in messages]
    largest = len(gzip.compress(max(values, key=len), 6))
    opening = {
        work.__name__: partial(cpu_seconds, partial(work, messages))
        for work in (scheme_in_force, listing)
    }
    times = (one.text(" s") for one in measure(opening, warm_up=False).values())
    sizes = f"{digits(sum(map(len, values)) / 1e6)} MB", f"{largest / 1e3:.0f} kB"
    headings = "Groups and fields", "All entries", "Largest, as sent", "Open", "List"
    return table(headings, [(f"{groups:,} of {fields}", *sizes, *times)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["step", "fit", "history"])
    parser.add_argument("--refits", type=int, default=1000)
    parser.add_argument("--fields", type=int, default=1, help="of each group in the history")
    options = parser.parse_args()
    warnings.simplefilter("ignore", BinningWarning)
    parts = {
        "step": step_table,
        "fit": fit_table,
        "history": partial(history_table, options.refits, options.fields),
    }
    for name, part in parts.items():
        if options.only in (None, name):
            print(part(), end="\n\n", flush=True)
    print(hardware("numpy"))


if __name__ == "__main__":
    main()
