"""Peak memory on awkward topics, and speed under a quota: `python -m benchmarks.limits`.

Linux only. The worker and `refit` run with no options that bear on either.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import random
import re
import socket
import struct
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import table
from devtools import topics
from devtools.local_kafka import LocalKafka
from devtools.processes import STREAM_MIL, Process, Worker, wait_until

QUOTA = 500_000
_SETTLING = 30  # Seconds. A broker lets a burst through at first, which would flatter the rate.
_ALTER_CLIENT_QUOTAS = 49


class Shape(NamedTuple):
    """Records of two numbers and `rest`. `noise` random bytes in each set the compression."""

    name: str
    records: int
    rest: bytes
    noise: int = 0
    compression: str = "zstd"


def _text(size: int) -> bytes:
    return b'"text":"%b"' % (b"a" * size)


SHAPES = (
    Shape("1 MB of text, compressed", 1100, _text(980_000), noise=3100),
    Shape("1 MB of text, nearly all alike", 700, _text(980_000), noise=100),
    Shape("200 null fields", 100_000, b",".join(b'"optional_%d":null' % n for n in range(200))),
    Shape("4 kB of text", 100_000, _text(4000), noise=2),
    Shape("1 MB of text, uncompressed", 1100, _text(980_000), compression="none"),
)


@contextlib.contextmanager
def producer_quota(brokers: str, client: str, bytes_a_second: float) -> Iterator[None]:
    """Limit one client id. The Python client has no call for this, so the request is made here."""

    def text(value: str) -> bytes:
        return struct.pack(">h", len(value)) + value.encode()

    def alter(remove: bool) -> None:
        one = struct.pack(">i", 1)
        request = struct.pack(">hhi", _ALTER_CLIENT_QUOTAS, 0, 0) + text("quota")
        request += one + one + text("client-id") + text(client)
        request += one + text("producer_byte_rate")
        request += struct.pack(">d??", bytes_a_second, remove, False)
        host, _, port = brokers.split(",")[0].rpartition(":")
        with socket.create_connection((host, int(port)), 60) as broker:
            broker.sendall(struct.pack(">i", len(request)) + request)
            with broker.makefile("rb") as answer:
                *_, error = struct.unpack(">iiiih", answer.read(18))
        assert not error, f"Kafka refused the quota with error {error}"

    alter(remove=False)
    try:
        yield
    finally:
        alter(remove=True)


def fill(brokers: str, shape: Shape) -> tuple[str, float]:
    """A new topic of such records, and how many times they are compressed."""
    topic, draw = topics.create_topic(brokers, 4), random.Random(0)
    reports: list[str] = []
    settings = {"compression.type": shape.compression, "linger.ms": 200}
    settings |= {"queue.buffering.max.kbytes": 65_536, "statistics.interval.ms": 200}
    producer = topics.producer(brokers, {**settings, "stats_cb": reports.append})
    noises = (draw.randbytes(shape.noise).hex().encode() for _ in range(shape.records))
    values = (
        b'{"x":%.2f,"y":%.2f,"n":"n%b",%b}' % (draw.gauss(0, 1), draw.random(), noise, shape.rest)
        for noise in noises
    )
    topics.send(producer, topic, (topics.Record(v, partition=n % 4) for n, v in enumerate(values)))
    seen = len(reports)
    wait_until(lambda: producer.poll(0.2) and len(reports) > seen + 1)
    last = json.loads(reports[-1])
    return topic, last["txmsg_bytes"] / last["tx_bytes"]


def peak_megabytes(*command: object) -> float:
    peak = 0
    with Process(command) as process:
        while process.running:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
            time.sleep(0.05)
        assert process.returncode == 0, process.stderr
    return peak * 1024 / 1e6


def memory(brokers: str, program: str, shapes: list[Shape]) -> Iterator[tuple[str, ...]]:
    for shape in shapes:
        topic, times = fill(brokers, shape)
        # Compressed by the broker, to spare its disk
        output = topics.create_topic(brokers, 4, config={"compression.type": "lz4"})
        where = "--brokers", brokers, "--input", topic, "--output", output
        worker = peak_megabytes(program, "worker", *where, "--until-idle", 1)
        done = topics.committed_offsets(brokers, f"stream-mil.{output}", topic)
        assert sum(done.values()) == shape.records
        assert not any(topics.end_offsets(brokers, f"{output}.dlq").values())
        refit = peak_megabytes(program, "refit", *where)
        _delete(brokers, topic, output)
        print(f"{shape.name} ({times:.0f}x): {worker:.0f} and {refit:.0f} MB", file=sys.stderr)
        yield shape.name, f"{shape.records:,}", f"{times:.0f}x", f"{worker:.0f}", f"{refit:.0f}"


def under_quota(brokers: str, program: str, delivery: str, seconds: float) -> tuple[str, ...]:
    """Only the values of committed records count, so the batches' own bytes count against it."""
    rest = _text(970)
    count = int(1.3 * QUOTA * (seconds + _SETTLING + 20) / len(rest))
    topic, _ = fill(brokers, Shape("", count, rest))
    output, size = f"{topic}-binned", len(b'{"x":1,"y":1,"n":"n",%b}' % rest)
    options = "--delivery", delivery, "--instance", "one", "-X", f"client.id={topic}"
    with (
        producer_quota(brokers, topic, QUOTA),
        Worker(brokers, topic, output, *options, metrics=True, program=[program]) as worker,
    ):
        wait_until(lambda: worker.metric("scheme_info"), "a scheme")
        time.sleep(_SETTLING)
        before = worker.metric("records_out_total")
        time.sleep(seconds)
        assert worker.running, worker.stderr
        rate = (worker.metric("records_out_total") - before) * size / seconds
        retried = worker.metric("batches_retried_total")
    _delete(brokers, topic, output)
    return delivery, f"{rate / 1000:.0f}", f"{rate / QUOTA:.0%}", f"{retried:.0f}"


def _delete(brokers: str, input: str, output: str) -> None:
    with topics.admin(brokers) as admin:
        names = [input, output, f"{output}.dlq", f"{output}.schemes"]
        for deletion in admin.delete_topics(names).values():
            deletion.result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["memory", "quota"])
    parser.add_argument("--shapes", default="", help="only those with this in their name")
    parser.add_argument("--seconds", type=float, default=110, help="to measure under the quota")
    parser.add_argument("--brokers", help="a cluster to use, in place of a new one")
    parser.add_argument("--program", default=STREAM_MIL, help="another stream-mil to measure")
    args = parser.parse_args()
    with contextlib.ExitStack() as stack:
        brokers = args.brokers or stack.enter_context(LocalKafka(defaults=True)).brokers
        if args.only != "quota":
            rows = memory(brokers, args.program, [s for s in SHAPES if args.shapes in s.name])
            headings = "Each record has", "Records", "Compressed", "Worker, MB", "`refit`, MB"
            print(table(headings, rows), end="\n\n", flush=True)
        if args.only != "memory":
            deliveries = "exactly-once", "at-least-once"
            rows = (under_quota(brokers, args.program, one, args.seconds) for one in deliveries)
            print(table(("Delivery", "kB/s", "Of the quota", "Batches retried"), rows))


if __name__ == "__main__":
    main()
