"""The worker on real Kafka, beside its peers: `python -m benchmarks.worker`. Linux only."""

from __future__ import annotations

import argparse
import contextlib
import math
import statistics
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import (
    ROUNDS,
    Comparison,
    Figure,
    comparison_table,
    digits,
    hardware,
    measure,
    table,
)
from benchmarks.stream import latency
from benchmarks.stream.feed import Feed
from benchmarks.stream.forms import FORMS
from benchmarks.stream.runs import (
    QUIX,
    Contender,
    Run,
    copy_loop,
    kafka_streams,
    quix,
    refitting,
    run,
    worker,
)
from devtools.kafka_jars import KAFKA_VERSION
from devtools.local_kafka import LocalKafka

AT_LEAST, EXACTLY = "at-least-once", "exactly-once"
_LOAD = 0.7  # The share of a core that a sized worker is given to use

FeedMaker = Callable[..., Feed]


def race(
    entrants: Mapping[str, tuple[Contender, Feed]],
) -> tuple[dict[str, Figure], dict[str, list[Run]]]:
    """Seconds per million records. Every record of each entrant's first run is checked."""
    runs: defaultdict[str, list[Run]] = defaultdict(list)

    def cost(name: str) -> float:
        contender, feed = entrants[name]
        runs[name].append(run(contender, feed, check=not runs[name]))
        print(f"{name}: {runs[name][-1].seconds:.1f} s", file=sys.stderr)
        return runs[name][-1].seconds * 1e6 / feed.records

    figures = measure({name: partial(cost, name) for name in entrants}, warm_up=False)
    return figures, runs


def cpu_cost(name: str, runs: list[Run], feed: Feed) -> Figure:
    """CPU µs a record, in all threads."""
    return Figure(name, tuple(done.cpu_seconds * 1e6 / feed.records for done in runs))


def throughput(make_feed: FeedMaker, records: int = 1_000_000) -> None:
    # A million records would take Quix Streams minutes a round, at the same cost for each.
    feed, short = make_feed(records), make_feed(records // 5)
    contenders = {
        AT_LEAST: worker(AT_LEAST),
        EXACTLY: worker(EXACTLY),
        "with refits and metrics": refitting(AT_LEAST),
        "copy loop": copy_loop,
        f"Quix Streams, {AT_LEAST}": quix(AT_LEAST),
        f"Quix Streams, {EXACTLY}": quix(EXACTLY),
    }
    feeds = {name: short if name.startswith("Quix") else feed for name in contenders}
    cost, runs = race({name: (contenders[name], feeds[name]) for name in contenders})
    rows = [
        (AT_LEAST, f"Quix Streams, {AT_LEAST}"),
        (AT_LEAST, "copy loop"),
        (EXACTLY, AT_LEAST),
        (EXACTLY, f"Quix Streams, {EXACTLY}"),
        ("with refits and metrics", AT_LEAST),
    ]
    print(comparison_table(Comparison(ours, cost[ours], cost[peer]) for ours, peer in rows))
    cpu = {name: cpu_cost(name, runs[name], feeds[name]) for name in runs}
    sizing = [
        (
            name,
            figure.text(),
            *(math.ceil(rate * figure.median / 1e6 / _LOAD) for rate in (1e5, 1e6)),
        )
        for name, figure in cpu.items()
    ]
    headings = "Cores for 100,000/s (calculated)", "For 1,000,000/s (calculated)"
    print(f"\n{table(('Contender', 'CPU µs a record', *headings), sizing)}")
    refits = [done.schemes - 1 for done in runs["with refits and metrics"]]
    print(f"\nRefits in each round: {refits}")


def streams(make_feed: FeedMaker, records: int = 2_000_000) -> None:
    """Over the second half of each run, by when the JVM has compiled its hot code."""
    feed = make_feed(records)
    contenders = {
        "worker": worker(AT_LEAST),
        "Kafka Streams": kafka_streams,
        "copy loop": copy_loop,
    }
    _, runs = race({name: (contender, feed) for name, contender in contenders.items()})
    measures = {
        "Time a record": (" µs", lambda done: 1e6 * done.warm[0]),
        "CPU a record": (" µs", lambda done: 1e6 * done.warm[1]),
        "Peak memory": (" MB", lambda done: done.peak_memory),
    }
    comparisons = [
        Comparison(work, *(Figure(n, tuple(map(of, runs[n]))) for n in ("worker", peer)), unit)
        for peer in ("Kafka Streams", "copy loop")
        for work, (unit, of) in measures.items()
    ]
    print(comparison_table(comparisons))


def shapes(make_feed: FeedMaker, records: int = 500_000) -> None:
    feeds = {name: make_feed(records, form=form) for name, form in FORMS.items()}
    cost, runs = race({name: (worker(AT_LEAST), feed) for name, feed in feeds.items()})
    cpu = {name: cpu_cost(name, runs[name], feeds[name]) for name in feeds}
    rows = []
    for name, feed in feeds.items():
        in_time, in_cpu = (Comparison(name, of["plain"], of[name]).ratio for of in (cost, cpu))
        by_byte = in_cpu.median * feeds["plain"].record_bytes / feed.record_bytes
        figures = cost[name].text(), in_time.text("x"), cpu[name].text(), in_cpu.text("x")
        rows.append((name, feed.record_bytes, *figures, f"{digits(by_byte)}x"))
    headings = "µs a record", "Of plain", "CPU µs a record", "Of plain", "CPU a byte, of plain"
    print(table(("Shape", "Bytes", *headings), rows))


def delay(make_feed: FeedMaker, records: int = 6 * latency.RATE) -> None:
    every_two_seconds = "--refit-every", 2 * latency.RATE
    contenders = {
        **{delivery: worker(delivery) for delivery in (AT_LEAST, EXACTLY)},
        **{f"{d}, refit every 2 s": refitting(d, *every_two_seconds) for d in (AT_LEAST, EXACTLY)},
    }
    found = defaultdict(list)
    for _ in range(ROUNDS):
        for name, contender in contenders.items():
            times = latency.milliseconds(
                contender, make_feed(0), seconds=math.ceil(records / latency.RATE)
            )
            found[name].append(np.percentile(times, [50, 99, 100]))
    rows = [
        (name, *(Figure(name, tuple(column)).text(" ms") for column in np.transpose(rounds)))
        for name, rounds in found.items()
    ]
    print(table((f"At {latency.RATE:,} records a second", "p50", "p99", "Longest"), rows))


def memory(make_feed: FeedMaker, records: int = 10_000_000) -> None:
    feed = make_feed(records)
    done = run(refitting(EXACTLY), feed)
    fifths = [
        statistics.median(size for at, size in done.memory if 5 * at // (feed.records + 1) == fifth)
        for fifth in range(5)
    ]
    headings = *(f"To {records * (fifth + 1) // 5:,}" for fifth in range(5)), "Peak"
    print(table(headings, [[f"{digits(size)} MB" for size in (*fifths, done.peak_memory)]]))


def growth(make_feed: FeedMaker, records: int = 500_000) -> None:
    usual, wide = make_feed(records), make_feed(records // 4, fields=100)
    split = make_feed(records, partitions=40)
    entrants = {
        "usual": (refitting(EXACTLY), usual),
        "100 fields": (refitting(EXACTLY), wide),
        "a window of 10,000": (refitting(EXACTLY, "--window", 10_000), usual),
        "40 partitions": (refitting(EXACTLY), split),
    }
    cost, runs = race(entrants)
    rows = [
        (
            name,
            cost[name].text(" µs"),
            Comparison(name, cost["usual"], cost[name]).ratio.text("x"),
            cpu_cost(name, runs[name], entrants[name][1]).text(" µs"),
            f"{digits(max(done.peak_memory for done in runs[name]))} MB",
        )
        for name in cost
    ]
    print(
        table(
            ("Ten times the usual", "Time a record", "Of the usual", "CPU a record", "Peak memory"),
            rows,
        )
    )


def main() -> None:
    parts = {
        "throughput": throughput,
        "streams": streams,
        "shapes": shapes,
        "latency": delay,
        "memory": memory,
        "growth": growth,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--records", type=int, help="for each run, in place of each part's own")
    parser.add_argument("--brokers", help="a cluster to use, in place of starting one")
    options = parser.parse_args()
    size = {"records": options.records} if options.records else {}
    with contextlib.ExitStack() as stack:
        brokers = options.brokers
        if not brokers:
            settings = {"log.segment.delete.delay.ms": 0}
            brokers = stack.enter_context(
                LocalKafka(full_jit=True, heap="1g", settings=settings)
            ).brokers
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def make_feed(records: int, **arguments: Any) -> Feed:
            return stack.enter_context(
                contextlib.closing(Feed(brokers, folder, records, **arguments))
            )

        for name in options.only:
            parts[name](make_feed, **size)
            print(flush=True)
    print(f"{hardware('confluent-kafka', 'msgspec')} Kafka {KAFKA_VERSION}, {QUIX}.")


if __name__ == "__main__":
    main()
