"""One round of faults: topics, traffic and workers, and the verdict at the end."""

import contextlib
import random
import signal
import sys
import tempfile
from pathlib import Path
from typing import Self

from confluent_kafka import KafkaException

from devtools import topics
from devtools.processes import LOOPBACK, Host, Worker, wait_until
from tests.chaos.traffic import Traffic
from tests.support import avro
from tests.support.verifier import Verdict, judge, parse_json, read_run

ENDLESS = sys.maxsize  # However slow the machine, there are records for the last refit.
_TRAPPED_WORKER = Path(__file__).with_name("trapped_worker.py")


class Round:
    """A worker that ends without having been told to fails the round.

    With the URL of a `registry`, the records are Avro. No wait lasts over `patience` seconds.
    """

    def __init__(
        self,
        brokers: str,
        delivery: str = "exactly-once",
        protocol: str = "classic",
        *,
        seed: int = 0,
        partitions: int = 4,
        refit_every: int = 1500,
        registry: str | None = None,
        patience: float = 90,
    ) -> None:
        self.brokers = brokers
        self.delivery = delivery
        self.random = random.Random(seed)
        self.input = topics.create_topic(brokers, partitions)
        self.output = f"{self.input}-binned"
        self.group = f"stream-mil.{self.output}"
        self.workers: list[Worker] = []
        self.parse = avro.parser(registry) if registry else parse_json
        self._started: list[Worker] = []
        self._registry = registry
        self._patience = patience
        self._refit_every = refit_every
        self._options = [
            *("--delivery", delivery, "--label", "label", "--fields", "drifting,steady"),
            *("--warmup", 500, "--refit-every", refit_every),
            *("-X", f"group.protocol={protocol}"),
            *("-X", "topic.metadata.refresh.interval.ms=1000"),
            *("-X", "reconnect.backoff.max.ms=500"),
            *(("--registry", registry) if registry else ()),
        ]
        # Short, so that a round does not mostly wait. The newer protocol's are the broker's.
        if protocol == "classic":
            self._options += ["-X", "session.timeout.ms=4000", "-X", "heartbeat.interval.ms=500"]
        if delivery == "exactly-once":
            self._options += ["-X", "transaction.timeout.ms=4000"]
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._traps = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        return self

    def __exit__(self, *error) -> None:
        self._cleanup.__exit__(*error)

    def start_traffic(self, rate: int = 1000, limit: int = ENDLESS, aborts: bool = False) -> None:
        self.traffic = Traffic(
            self.brokers,
            self.input,
            self.random.getrandbits(32),
            rate=rate,
            limit=limit,
            drift_every=self._refit_every,
            aborts=aborts,
            registry=self._registry,
        )
        self._cleanup.callback(self.traffic.stop)

    def start_worker(self, *options: object, host: Host = LOOPBACK) -> Worker:
        worker = Worker(
            self.brokers,
            self.input,
            self.output,
            *self._options,
            *options,
            metrics=True,
            program=[sys.executable, _TRAPPED_WORKER, self._traps],
            host=host,
        )
        self._started.append(worker)
        self.workers.append(self._cleanup.enter_context(worker))
        return worker

    def kill(self, worker: Worker) -> None:
        self.workers.remove(worker)
        worker.kill()
        assert worker.returncode == -signal.SIGKILL, f"it had ended by itself:\n{worker.stderr}"

    def stop(self, worker: Worker) -> None:
        self.workers.remove(worker)
        assert worker.stop() == 0, worker.stderr

    def set_trap(self, moment: str, number: int = signal.SIGKILL) -> None:
        draft = self._traps / "draft"
        draft.write_text(str(int(number)))
        draft.rename(self._traps / moment)

    def caught(self, moment: str) -> Worker:
        """The worker that sprang the trap, taken off the list of live ones."""
        sprung = f"{moment}.*"
        [trap] = wait_until(
            lambda: list(self._traps.glob(sprung)), f"trap {moment!r}", self._patience
        )
        [worker] = [worker for worker in self.workers if trap.suffix == f".{worker.pid}"]
        self.workers.remove(worker)
        if int(trap.read_text()) == signal.SIGKILL:
            assert worker.wait() == -signal.SIGKILL, worker.stderr
        trap.unlink()
        return worker

    def wait(self, check, what: str, timeout: float | None = None):
        def checked():
            for worker in self.workers:
                assert worker.running, f"exit {worker.returncode}:\n{worker.stderr[-4000:]}"
            # The cluster may be in mid-fault itself.
            with contextlib.suppress(KafkaException):
                return check()

        return wait_until(checked, what, timeout or self._patience)

    def wait_until_all_work(self) -> None:
        """Every live worker writes something new."""
        before = {worker: worker.metric("records_out_total") for worker in self.workers}
        for worker, count in before.items():
            self.wait(lambda w=worker, n=count: w.metric("records_out_total") > n, "output")

    def wait_until_caught_up(self) -> None:
        """The group commits, on every partition, past what had been written by now."""
        ends = self.wait(lambda: topics.end_offsets(self.brokers, self.input), "the input's end")
        self.wait(lambda: self.has_committed(ends), "the group to catch up")

    def has_committed(self, ends: dict[int, int], timeout: float = 5) -> bool:
        committed = topics.committed_offsets(self.brokers, self.group, self.input, timeout)
        return all(committed.get(partition, 0) >= end for partition, end in ends.items())

    def wait_for_refit(self) -> None:
        """A live worker switches to a scheme that was not there yet."""

        def published() -> set[str]:
            entries = topics.read_topic(self.brokers, f"{self.output}.schemes")
            return {entry.json()["id"] for entry in entries}

        def switched() -> bool:
            new = published() - old
            return any(worker.metric("scheme_info", id=id) for worker in self.workers for id in new)

        old = self.wait(published, "the first scheme")
        self.wait(switched, "a refit")

    def verdict(self) -> Verdict:
        """Let the workers finish the input, stop them, and judge what they wrote."""
        self.traffic.stop()
        topics.wait_until_consumed(self.brokers, self.group, self.input)
        for worker in list(self.workers):
            self.stop(worker)
        return judge(read_run(self.brokers, self.input, self.output), self.delivery, self.parse)

    def verify(self) -> Verdict:
        """After the faults, records and refits still flow, and nothing is wrong with any."""
        self.wait_for_refit()
        self.wait_until_caught_up()
        verdict = self.verdict()
        assert not verdict.faults, str(verdict)
        assert len(verdict.schemes_used) > 1, str(verdict)
        assert verdict.dead_letters > 0, str(verdict)
        return verdict

    def uncommitted_outputs(self) -> int:
        """Records that were written to the output in transactions that did not commit."""
        written, committed = (
            sum(1 for _ in topics.messages(self.brokers, self.output, isolation, self._patience))
            for isolation in ("read_uncommitted", "read_committed")
        )
        return written - committed

    def keep_logs(self, folder: Path) -> None:
        for number, worker in enumerate(self._started):
            (folder / f"worker-{number}-{worker.host.address}.log").write_text(worker.stderr)
