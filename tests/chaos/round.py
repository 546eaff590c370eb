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
from devtools.processes import Worker, wait_until
from tests.chaos.traffic import Traffic
from tests.support.verifier import Verdict, judge, read_run

_TRAPPED_WORKER = Path(__file__).with_name("trapped_worker.py")


class Round:
    """A worker that ends without having been told to fails the round."""

    def __init__(
        self,
        brokers: str,
        delivery: str = "exactly-once",
        protocol: str = "classic",
        *,
        seed: int = 0,
        partitions: int = 4,
        refit_every: int = 1500,
    ) -> None:
        self.brokers = brokers
        self.delivery = delivery
        self.random = random.Random(seed)
        self.input = topics.create_topic(brokers, partitions)
        self.output = f"{self.input}-binned"
        self.group = f"stream-mil.{self.output}"
        self.workers: list[Worker] = []
        self._refit_every = refit_every
        self._options = [
            *("--delivery", delivery, "--label", "label", "--fields", "drifting,steady"),
            *("--warmup", 500, "--refit-every", refit_every),
            *("-X", f"group.protocol={protocol}"),
            *("-X", "topic.metadata.refresh.interval.ms=1000"),
            *("-X", "reconnect.backoff.max.ms=500"),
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

    def start_traffic(self, rate: int = 1000, limit: int = 200_000, aborts: bool = False) -> None:
        self.traffic = Traffic(
            self.brokers,
            self.input,
            self.random.getrandbits(32),
            rate=rate,
            limit=limit,
            drift_every=self._refit_every,
            aborts=aborts,
        )
        self._cleanup.callback(self.traffic.stop)

    def start_worker(self, *options: object) -> Worker:
        worker = Worker(
            self.brokers,
            self.input,
            self.output,
            *self._options,
            *options,
            metrics=True,
            program=[sys.executable, _TRAPPED_WORKER, self._traps],
        )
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
        [trap] = wait_until(lambda: list(self._traps.glob(f"{moment}.*")), f"trap {moment!r}", 90)
        [worker] = [worker for worker in self.workers if trap.suffix == f".{worker.pid}"]
        self.workers.remove(worker)
        if int(trap.read_text()) == signal.SIGKILL:
            assert worker.wait() == -signal.SIGKILL, worker.stderr
        trap.unlink()
        return worker

    def wait(self, check, what: str, timeout: float = 90):
        def checked():
            for worker in self.workers:
                assert worker.running, f"exit {worker.returncode}:\n{worker.stderr[-4000:]}"
            # The cluster may be in mid-fault itself.
            with contextlib.suppress(KafkaException):
                return check()

        return wait_until(checked, what, timeout)

    def wait_until_all_work(self) -> None:
        """Every live worker writes something new."""
        before = {worker: worker.metric("records_out_total") for worker in self.workers}
        for worker, count in before.items():
            self.wait(lambda w=worker, n=count: w.metric("records_out_total") > n, "output")

    def wait_until_caught_up(self) -> None:
        """The group commits, on every partition, past what had been written by now."""
        ends = self.wait(lambda: topics.end_offsets(self.brokers, self.input), "the input's end")

        def caught_up() -> bool:
            committed = topics.committed_offsets(self.brokers, self.group, self.input)
            return all(committed.get(partition, 0) >= end for partition, end in ends.items())

        self.wait(caught_up, "the group to catch up")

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
        return judge(read_run(self.brokers, self.input, self.output), self.delivery)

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
        written = topics.read_topic(self.brokers, self.output, isolation="read_uncommitted")
        return len(written) - len(topics.read_topic(self.brokers, self.output))
