"""The installed `stream-mil` command, run as a user runs it, and processes that end with us."""

import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from prometheus_client.parser import text_string_to_metric_families

T = TypeVar("T")

STREAM_MIL = str(Path(sys.executable).with_name("stream-mil"))

_ports_given: set[int] = set()


class Host(NamedTuple):
    """Where a process runs: its address, and the words to put before a command to run it there."""

    address: str
    enter: tuple[str, ...] = ()


LOOPBACK = Host("127.0.0.1")


def wait_until(check: Callable[[], T], what: str = "a condition", timeout: float = 60) -> T:
    """The first true result of `check`."""
    deadline, pause = time.monotonic() + timeout, 0.05
    while not (result := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause := min(0.4, 1.3 * pause))  # Checks compete with what they wait for.
    return result


def free_port() -> int:
    """A loopback port below the ephemeral range, where no client takes it during a restart."""
    while True:
        port = random.SystemRandom().randrange(15_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    # The developer's own settings must not reach the command under test.
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("STREAM_MIL_")}
    return {**inherited, **(extra or {})}


def run(
    *args: object,
    env: Mapping[str, str] | None = None,
    timeout: float = 120,
    check: bool = False,
    **options,
) -> subprocess.CompletedProcess[str]:
    """Run `stream-mil ARGS` to its end. With `check`, a failure shows its stderr."""
    result = subprocess.run(
        [STREAM_MIL, *map(str, args)],
        env=_environment(env),
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert not (check and result.returncode), f"exit {result.returncode}:\n{result.stderr}"
    return result


class Process:
    """A background process with its output captured, killed on leaving `with` or if we die."""

    def __init__(self, command: Sequence[object], env: Mapping[str, str] | None = None) -> None:
        # A file, as a pipe that nobody drains would block the process.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._final_log = ""
        self._process = subprocess.Popen(
            list(map(str, command)),
            env=_environment(env),
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )
        self.pid = self._process.pid
        # Its pipe closes however this process ends, even by SIGKILL; a line calls it off.
        self._guard = subprocess.Popen(
            ["sh", "-c", f"read _ || kill -9 {self.pid}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind, error, traceback) -> None:
        self.kill()
        if error is not None:
            error.add_note(f"--- process {self.pid} wrote:\n{self.stderr[-4000:]}")

    @property
    def stderr(self) -> str:
        """All that the process has written so far, stdout included."""
        if self._log.closed:
            return self._final_log
        log = self._log.fileno()
        return os.pread(log, os.fstat(log).st_size, 0).decode(errors="replace")

    @property
    def returncode(self) -> int | None:
        code = self._process.poll()
        if code is not None and not self._log.closed:
            self._guard.communicate(b"\n")
            self._final_log = self.stderr
            self._log.close()
        return code

    @property
    def running(self) -> bool:
        return self.returncode is None

    def signal(self, number: int) -> None:
        self._process.send_signal(number)

    def wait(self, timeout: float = 120) -> int:
        """The exit code, once the process has ended by itself."""
        self._process.wait(timeout)
        return self.returncode

    def stop(self, timeout: float = 60) -> int:
        """Ask for a clean stop and return the exit code."""
        self.signal(signal.SIGTERM)
        return self.wait(timeout)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait()

    def wait_for_log(self, text: str, timeout: float = 60) -> None:
        wait_until(lambda: text in self.stderr or not self.running, f"{text!r} in the log", timeout)
        assert text in self.stderr, f"ended without writing {text!r}:\n{self.stderr}"


class Worker(Process):
    """`stream-mil worker` in the background. With `metrics`, it serves them on a free port."""

    def __init__(
        self,
        brokers: str,
        input: str,
        output: str,
        *options: object,
        env: Mapping[str, str] | None = None,
        metrics: bool = False,
        program: Sequence[object] = (STREAM_MIL,),
        host: Host = LOOPBACK,
    ) -> None:
        self.host = host
        self.port = free_port() if metrics else None
        if metrics:
            options = (*options, "--metrics-port", self.port)
            if host != LOOPBACK:
                options = (*options, "--metrics-host", host.address)
        where = ["--brokers", brokers, "--input", input, "--output", output]
        super().__init__([*host.enter, *program, "worker", *where, *options], env)

    def get(self, path: str) -> tuple[int, str]:
        return http_get(self.port, path, self.host)

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples of `stream_mil_NAME` with these labels; 0 when there are none."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"stream_mil_{name}" and labels.items() <= sample.labels.items()
        )


def http_get(port: int, path: str, host: Host = LOOPBACK) -> tuple[int, str]:
    """Status and body of a page; status 0 while nothing listens."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://{host.address}:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()
    except OSError:
        return 0, ""
