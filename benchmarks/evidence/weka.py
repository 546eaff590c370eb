"""Weka's MDLP and J48, run in one Java process. Maven fetches Weka into the user's cache folder."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

VERSION = "3.8.6"
NUMERIC = 0
_ARTIFACTS = (
    f"nz.ac.waikato.cms.weka:weka-stable:{VERSION}",
    "nz.ac.waikato.cms.weka.thirdparty:bounce:0.18",  # Weka's package manager loads it at start.
)
_SERVER = Path(__file__).with_name("WekaServer.java")
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stream-mil")


class Weka:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        # A full run grows thousands of trees, so answers are kept by the hash of the question.
        self._answers = _CACHE / f"j48-{VERSION}-{_digest(_SERVER.read_bytes())}"
        self._answers.mkdir(exist_ok=True)

    def mdlp_cuts(self, values: np.ndarray, labels: np.ndarray) -> tuple[list[list[float]], float]:
        """Each column's cuts, and the CPU seconds. A value on a cut belongs to the lower bin."""
        categories = [NUMERIC] * values.shape[1] + [int(labels.max()) + 1]
        return self._ask(b"M" + _table(np.column_stack([values, labels]), categories))

    def j48_hits(self, train: np.ndarray, test: np.ndarray, categories: Sequence[int]) -> int:
        """How many test rows the tree gets right. The label is the last column."""
        request = b"J" + _table(train, categories) + _table(test, categories)
        answer = self._answers / _digest(request)
        if not answer.is_file() or not answer.stat().st_size:
            answer.write_text(str(self._ask(request)))
        return int(answer.read_text())

    def _ask(self, request: bytes) -> Any:
        self._process.stdin.write(request)
        self._process.stdin.flush()
        if not (line := self._process.stdout.readline()):
            raise SystemExit("Weka stopped; its error is above.")
        return json.loads(line)


@contextmanager
def running_weka() -> Iterator[Weka]:
    if not (shutil.which("java") and shutil.which("mvn")):
        raise SystemExit("This benchmark runs Weka: install a JDK, 17 or later, and Maven.")
    command = ["java", "-XX:+UseSerialGC", "-cp", str(_jars() / "*"), str(_SERVER)]
    environment = {**os.environ, "WEKA_HOME": str(_CACHE / "weka-home")}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as process:
        yield Weka(process)


def _jars() -> Path:
    folder = _CACHE / f"weka-{VERSION}"
    if not folder.is_dir():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
            jars = Path(scratch, "jars")
            for artifact in _ARTIFACTS:
                copy = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={jars}"]
                maven = subprocess.run(
                    ["mvn", "-q", "-B", *copy], cwd=scratch, capture_output=True, text=True
                )
                if maven.returncode:
                    raise SystemExit(f"Maven could not fetch {artifact}:\n{maven.stdout[-1500:]}")
            jars.rename(folder)  # Last, so that an interrupted fetch never looks complete.
    return folder


def _table(values: np.ndarray, categories: Sequence[int]) -> bytes:
    return np.array([*values.shape, *categories], ">i4").tobytes() + values.astype(">f8").tobytes()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
