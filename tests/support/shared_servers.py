"""Servers that all of a run's test processes share, each started when the first one asks."""

import json
import os
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from types import SimpleNamespace

from devtools.local_kafka import LocalKafka
from devtools.processes import wait_until

_FOLDER = "STREAM_MIL_TEST_SHARED"


def _registry() -> AbstractContextManager:
    from devtools.registry import LocalRegistry  # Only here, as it is slow to import.

    return LocalRegistry()


_SERVERS: dict[str, Callable[[], AbstractContextManager]] = {
    "kafka": lambda: LocalKafka(secure=True, heap="1g", settings={"log.cleaner.backoff.ms": 1000}),
    "registry": _registry,
}
_SHARED_ATTRIBUTES = "brokers", "secure_brokers", "ca_file", "url"


@contextmanager
def offering() -> Iterator[None]:
    """For the process that outlives the others, and that they take their variables from."""
    done = threading.Event()
    with tempfile.TemporaryDirectory() as folder:
        os.environ[_FOLDER] = folder
        threads = [
            threading.Thread(target=_serve, args=(Path(folder, name), done), daemon=True)
            for name in _SERVERS
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()


def shared(name: str) -> SimpleNamespace:
    """The addresses of a server, under the names that its own class gives them."""
    file = Path(os.environ[_FOLDER], name)
    file.with_suffix(".wanted").touch()
    wait_until(file.exists, f"{name} to start", timeout=200)
    answer = json.loads(file.read_text())
    assert "failure" not in answer, answer["failure"]
    return SimpleNamespace(**answer)


def _serve(file: Path, done: threading.Event) -> None:
    def answer(**content: str) -> None:
        file.with_suffix(".draft").write_text(json.dumps(content))
        file.with_suffix(".draft").rename(file)

    while not file.with_suffix(".wanted").exists():
        if done.wait(0.1):
            return
    try:
        with _SERVERS[file.name]() as server:
            answer(**{a: str(getattr(server, a)) for a in _SHARED_ATTRIBUTES if hasattr(server, a)})
            done.wait()
    except Exception:
        answer(failure=traceback.format_exc())
