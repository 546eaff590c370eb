"""One local cluster for all of a run's test processes, started when the first one asks."""

import json
import os
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from devtools.local_kafka import LocalKafka
from devtools.processes import wait_until

_FOLDER = "STREAM_MIL_TEST_SHARED"


@contextmanager
def offering() -> Iterator[None]:
    """For the process that outlives the others, and that they take their variables from."""
    done = threading.Event()
    with tempfile.TemporaryDirectory() as folder:
        os.environ[_FOLDER] = folder
        thread = threading.Thread(target=_serve, args=(Path(folder), done), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def shared_kafka() -> SimpleNamespace:
    """Has `brokers`, `secure_brokers` and `ca_file`, as a secure `LocalKafka` does."""
    folder = Path(os.environ[_FOLDER])
    (folder / "wanted").touch()
    wait_until((folder / "answer").exists, "Kafka to start", timeout=200)
    answer = json.loads((folder / "answer").read_text())
    assert "failure" not in answer, answer["failure"]
    return SimpleNamespace(**answer)


def _serve(folder: Path, done: threading.Event) -> None:
    def answer(**content: str) -> None:
        (folder / "draft").write_text(json.dumps(content))
        (folder / "draft").rename(folder / "answer")

    while not (folder / "wanted").exists():
        if done.wait(0.1):
            return
    try:
        with LocalKafka(secure=True, heap="1g", settings={"log.cleaner.backoff.ms": 1000}) as kafka:
            ca_file = str(kafka.ca_file)
            answer(brokers=kafka.brokers, secure_brokers=kafka.secure_brokers, ca_file=ca_file)
            done.wait()
    except Exception:
        answer(failure=traceback.format_exc())
