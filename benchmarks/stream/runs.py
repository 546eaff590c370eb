"""One contender's run over a feed, timed from outside in the same way for all."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import OFFSET_END, Consumer, TopicPartition

from benchmarks.stream.feed import Feed
from devtools import topics
from devtools.connect import jars_of
from devtools.kafka_jars import KAFKA_VERSION
from devtools.processes import STREAM_MIL, Process, free_port, http_get

QUIX = "quixstreams==3.28.1"
_HERE = Path(__file__).parent

# From a feed and a name, which serves for the output topic and the group, to a command
Contender = Callable[[Feed, str], list[object]]


@dataclass(frozen=True)
class Run:
    """From the first output to the last commit. `memory` pairs records done with megabytes.

    `warm` has the seconds and the CPU seconds for each record of the second half of the run.
    """

    seconds: float
    cpu_seconds: float
    memory: list[tuple[int, float]]
    peak_memory: float
    schemes: int
    warm: tuple[float, float]


def worker(delivery: str, *options: object) -> Contender:
    """Frozen, unless `options` say otherwise."""
    return lambda feed, name: [
        *(STREAM_MIL, "worker", "--brokers", feed.brokers, "--input", feed.topic),
        *("--output", name, "--group", name, "--delivery", delivery),
        *("--scheme", feed.scheme_file, "--refit-every", 0, *options),
    ]


def refitting(delivery: str, *options: object) -> Contender:
    """On the default schedule, with every check ending in a refit, and scraped once a second."""
    refits = "--refit-every", 100_000, "--refit-threshold", 0
    return worker(delivery, *refits, "--metrics-port", free_port(), *options)


def copy_loop(feed: Feed, name: str) -> list[object]:
    return [sys.executable, _HERE / "copy_loop.py", feed.brokers, feed.topic, name, name]


def kafka_streams(feed: Feed, name: str) -> list[object]:
    jars = jars_of(
        f"kafka-streams-{KAFKA_VERSION}", f"org.apache.kafka:kafka-streams:{KAFKA_VERSION}"
    )
    program = "java", "-cp", jars / "*", _HERE / "StreamsApp.java"
    return [*program, feed.brokers, feed.topic, name, feed.scheme_file]


def quix(delivery: str) -> Contender:
    python = _quix_python()
    return lambda feed, name: [
        *(python, _HERE / "quix_app.py", feed.brokers, feed.topic, name, name),
        *(delivery, feed.scheme_file, feed.records),
    ]


def run(contender: Contender, feed: Feed, *, check: bool = True) -> Run:
    name = topics.create_topic(feed.brokers, feed.partitions)
    command = contender(feed, name)
    port = command[command.index("--metrics-port") + 1] if "--metrics-port" in command else None
    config = {"group.id": name, "isolation.level": "read_uncommitted", "log_level": 0}
    outsider = Consumer({"bootstrap.servers": feed.brokers, **config})
    outputs = [TopicPartition(name, p, OFFSET_END) for p in feed.ends]
    inputs = [TopicPartition(feed.topic, p) for p in feed.ends]
    with contextlib.closing(outsider), Process(command) as process:
        while not any(at.offset for at in outsider.offsets_for_times(outputs, 30)):
            assert process.running, process.stderr
            time.sleep(0.005)
        began, cpu_before, memory, done = time.perf_counter(), _cpu(process.pid), [], 0
        scraped, half = began, (began, cpu_before, 0)
        while done < feed.records:
            time.sleep(0.01 if done > 0.8 * feed.records or not done else 0.05)
            # Read before a contender that ends by itself has been waited for
            cpu, sizes = _cpu(process.pid), _megabytes(process.pid)
            done = sum(max(0, at.offset) for at in outsider.committed(inputs, 30))
            assert done == feed.records or sizes, process.stderr
            memory += [(done, *sizes)] if sizes else []
            if 2 * half[2] < feed.records and half[2] < done < feed.records:
                half = time.perf_counter(), cpu, done
            if port and time.perf_counter() - scraped >= 1:
                scraped = time.perf_counter()
                assert http_get(port, "/metrics")[0] == 200
        ended = time.perf_counter()
    if check:
        feed.check(name)
    schemes = len(topics.read_topic(feed.brokers, f"{name}.schemes"))
    with topics.admin(feed.brokers) as admin:
        admin.delete_topics([name])[name].result()
    sizes = [(done, now) for done, _, now in memory]
    warm = (ended - half[0]) / (feed.records - half[2]), (cpu - half[1]) / (feed.records - half[2])
    return Run(ended - began, cpu - cpu_before, sizes, memory[-1][1], schemes, warm)


def _cpu(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _megabytes(pid: int) -> list[float]:
    """The peak and the present resident size. Empty once the process has ended."""
    status = Path(f"/proc/{pid}/status").read_text()
    return [int(size) * 1024 / 1e6 for size in re.findall(r"Vm(?:HWM|RSS):\s*(\d+)", status)]


def _quix_python() -> Path:
    """Quix Streams pins an older Kafka client than ours."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    python = cache / "stream-mil" / "quix" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    install = "-m", "pip", "install", "--quiet", "--disable-pip-version-check", QUIX
    subprocess.run([python, *install], check=True)
    return python
