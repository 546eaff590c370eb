"""A real Schema Registry on loopback, and Confluent's own Avro serializers for it.

Confluent's server is not on Maven Central. Apicurio is, and speaks its protocol.
"""

import json
import tarfile
import urllib.request
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from devtools.kafka_jars import cached, maven
from devtools.processes import LOOPBACK, Host, Process, free_port, http_get, wait_until

APICURIO_VERSION = "2.3.1.Final"
_API = "/apis/ccompat/v6"


def registry_jars() -> Path:
    """The folder of the server, fetched on first use."""
    return cached(f"apicurio-{APICURIO_VERSION}", _fetch)


def _fetch(scratch: Path) -> None:
    artifact = f"io.apicurio:apicurio-registry-app:{APICURIO_VERSION}:tar.gz:all"
    maven(scratch, "dependency:copy", f"-DoutputDirectory={scratch}", f"-Dartifact={artifact}")
    with tarfile.open(next(scratch.glob("*.tar.gz"))) as archive:
        archive.extractall(scratch / "jars", filter="data")


class LocalRegistry:
    """A registry with Confluent's default compatibility, BACKWARD. Use it in a `with` block.

    Its schemas are in memory, so for an outage signal `process` with SIGSTOP, or use a proxy.
    """

    def __init__(self, port: int | None = None, host: Host = LOOPBACK) -> None:
        self.port, self.host = port or free_port(), host
        self.url = f"http://{host.address}:{self.port}{_API}"
        self.process: Process | None = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> Self:
        jar = next(registry_jars().glob("*-runner.jar"))
        lean = ["-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        where = [f"-Dquarkus.http.host={self.host.address}", f"-Dquarkus.http.port={self.port}"]
        self.process = process = Process([*self.host.enter, "java", *lean, *where, "-jar", jar])

        def answers() -> bool:
            assert process.running, f"The registry ended:\n{process.stderr[-4000:]}"
            return http_get(self.port, f"{_API}/subjects", self.host)[0] == 200

        try:
            wait_until(answers, "the registry to start", timeout=180)
            _send("PUT", f"{self.url}/config", {"compatibility": "BACKWARD"})
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        if self.process:
            self.process.kill()


def stop_checking(url: str, subject: str) -> None:
    """Let a subject that exists take schemas with references, which Apicurio cannot compare."""
    rules = f"{url.removesuffix(_API)}/apis/registry/v2/groups/default/artifacts/{subject}/rules"
    _send("POST", rules, {"type": "COMPATIBILITY", "config": "NONE"})


def _send(method: str, url: str, content: Mapping[str, str]) -> None:
    body, headers = json.dumps(content).encode(), {"Content-Type": "application/json"}
    request = urllib.request.Request(url, body, headers, method=method)
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


def avro_writer(url: str, topic: str, schema: Mapping[str, Any]) -> Callable[[Any], bytes]:
    """Makes a record into a message of `topic`. The first one registers the schema."""
    serializer = AvroSerializer(SchemaRegistryClient({"url": url}), json.dumps(schema))
    context = SerializationContext(topic, MessageField.VALUE)
    return lambda record: serializer(record, context)


def avro_reader(url: str) -> Callable[[bytes | None], Any]:
    """Makes a message of any topic into a record, by its writer's schema."""
    by_topic = {"subject.name.strategy.type": "TOPIC"}
    deserializer = AvroDeserializer(SchemaRegistryClient({"url": url}), conf=by_topic)
    context = SerializationContext("any", MessageField.VALUE)
    return lambda value: deserializer(value, context)
