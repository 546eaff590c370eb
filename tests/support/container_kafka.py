"""Apache Kafka in a container, for machines with a Docker engine."""

import contextlib
import os
from collections.abc import Iterator

from devtools.kafka_jars import KAFKA_VERSION
from devtools.local_kafka import FRUGAL, IMPATIENT
from devtools.processes import free_port, wait_until


def docker_answers() -> bool:
    if not (os.environ.get("DOCKER_HOST") or os.path.exists("/var/run/docker.sock")):
        return False
    try:
        import docker

        return docker.from_env(timeout=5).ping()
    except Exception:  # No client library, no socket, no permission: all mean "no".
        return False


@contextlib.contextmanager
def container_kafka() -> Iterator[str]:
    """The bootstrap string of a one-node cluster."""
    # testcontainers' own Kafka class cannot start Apache's image.
    from testcontainers.core.container import DockerContainer

    port = free_port()
    settings = {
        "node.id": 1,
        "process.roles": "broker,controller",
        "listeners": "PLAINTEXT://:9092,CONTROLLER://:9093,HOST://:9094",
        "advertised.listeners": f"PLAINTEXT://localhost:9092,HOST://127.0.0.1:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": "1@localhost:9093",
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        **FRUGAL,
        **IMPATIENT,
    }
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
    container.with_bind_ports(9094, ("127.0.0.1", port))
    for key, value in settings.items():
        container.with_env("KAFKA_" + key.upper().replace(".", "_"), str(value))
    with container:
        wait_until(lambda: b"Kafka Server started" in container.get_logs()[0], "Kafka", 120)
        yield f"127.0.0.1:{port}"
