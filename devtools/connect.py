"""Kafka Connect's own `JsonConverter`: what it makes of a message is what a sink gets."""

import json
import os
import subprocess
from collections.abc import Iterable
from pathlib import Path

from devtools.kafka_jars import KAFKA_VERSION, cached, maven

_DEPENDENCY = (
    "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
)


def jars_of(name: str, *artifacts: str, options: Iterable[str] = ()) -> Path:
    """A cached folder with some `group:artifact:version` and all that they depend on."""

    def fetch(scratch: Path) -> None:
        listed = "".join(_DEPENDENCY.format(*artifact.split(":")) for artifact in artifacts)
        (scratch / "pom.xml").write_text(
            "<project><modelVersion>4.0.0</modelVersion><groupId>local</groupId>"
            f"<artifactId>jars</artifactId><version>1</version><dependencies>{listed}"
            "</dependencies></project>"
        )
        maven(scratch, "dependency:copy-dependencies", "-DoutputDirectory=jars", *options)

    return cached(name, fetch)


def converter_jars() -> Path:
    return jars_of(
        f"connect-json-{KAFKA_VERSION}", f"org.apache.kafka:connect-json:{KAFKA_VERSION}"
    )


def as_a_sink_reads(values: Iterable[bytes]) -> list[dict]:
    """For each message, `{"value": ...}` or `{"error": ...}`. It starts one JVM.

    A struct is a dict. Any other value is `[its Java class, its text]`, or None.
    """
    source = Path(__file__).with_name("ConnectSink.java")
    command = ["java", "-XX:TieredStopAtLevel=1", "-cp", f"{converter_jars()}{os.sep}*", source]
    lines = b"".join(value.replace(b"\n", b" ") + b"\n" for value in values)
    done = subprocess.run(command, input=lines, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    return list(map(json.loads, done.stdout.splitlines()))
