"""Apache Kafka's jars, fetched once by Maven into the user's cache folder."""

import fcntl
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

# From 4.3.0 to 4.4.0, a broker that restarts can corrupt transactions (KAFKA-20734).
KAFKA_VERSION = "4.2.2"

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>kafka-jars</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{version}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


class KafkaUnavailable(Exception):
    """Kafka cannot run on this machine; the message says what to install."""


def jars(version: str = KAFKA_VERSION) -> Path:
    """The folder of jars, fetched on first use."""
    return cached(f"kafka-{version}", lambda scratch: _fetch_kafka(scratch, version))


def cached(name: str, fetch: Callable[[Path], None]) -> Path:
    """A folder in the cache. `fetch` is given a scratch folder, and makes `jars` in it."""
    _require_java()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-mil"
    folder = cache / name
    if not folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        # Parallel test processes arrive together, and Maven's repository has no lock of its own.
        with open(cache / "fetch.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not folder.is_dir():
                with tempfile.TemporaryDirectory(dir=cache) as scratch:
                    fetch(Path(scratch))
                    # Renamed last, so that an interrupted fetch never looks complete.
                    Path(scratch, "jars").rename(folder)
    return folder


def _require_java() -> None:
    banner = ""
    if shutil.which("java"):
        banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        raise KafkaUnavailable("Kafka needs Java 17 or later: install it, and Maven.")


def maven(folder: Path, *arguments: str) -> None:
    if not shutil.which("mvn"):
        raise KafkaUnavailable("Fetching Kafka's jars needs Maven: install it.")
    command = ["mvn", "-q", "-B", *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise KafkaUnavailable(f"Maven could not fetch the jars:\n{result.stdout[-1500:]}")


def _fetch_kafka(scratch: Path, version: str) -> None:
    (scratch / "pom.xml").write_text(_POM.format(version=version))
    maven(scratch, "dependency:copy-dependencies", "-DoutputDirectory=jars")
