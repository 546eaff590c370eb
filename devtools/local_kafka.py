"""Real Apache Kafka on loopback, with no Docker: `python -m devtools.local_kafka`."""

import argparse
import base64
import contextlib
import logging
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from devtools.kafka_jars import KAFKA_VERSION, KafkaUnavailable, jars
from devtools.processes import LOOPBACK, Host, Process, free_port, wait_until

_STORE_PASSWORD = "throwaway"
_QUICK_START = [
    "-XX:TieredStopAtLevel=1",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
]

# Kafka's defaults take tens of seconds to notice a fault, and each fault test would wait for that.
IMPATIENT = {
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 4000,
    "group.consumer.min.heartbeat.interval.ms": 100,
    "group.consumer.heartbeat.interval.ms": 500,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 5000,
}
# These save time and memory, and change nothing that a client could rely on.
FRUGAL = {
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
}


class LocalKafka:
    """A throwaway KRaft cluster, as a context manager. `brokers` is its bootstrap string.

    `nodes` are numbered from 0. `secure` adds `secure_brokers`, with SASL/SCRAM over TLS and ACLs
    that deny by default; `brokers` then acts as the superuser. `full_jit` trades a slower start
    for the speed that a benchmark needs. `settings` go into each server.properties.

    The cluster is tuned for tests: it notices faults quickly, creates no topic unasked, and gives
    each topic a replica on every node. With `defaults` it keeps Kafka's own settings for all that.
    `version` is 3.3 or later. `hosts`, one for each node, replace loopback.
    """

    def __init__(
        self,
        nodes: int = 1,
        *,
        port: int | None = None,
        secure: bool = False,
        full_jit: bool = False,
        heap: str = "512m",
        settings: Mapping[str, object] | None = None,
        defaults: bool = False,
        version: str = KAFKA_VERSION,
        hosts: Sequence[Host] = (),
    ) -> None:
        self.nodes = range(nodes)
        self.hosts = list(hosts) or [LOOPBACK] * nodes
        self._defaults = defaults
        self._secure = secure
        self._settings = settings or {}
        self.ports = [port + node if port else free_port() for node in self.nodes]
        self._controller_ports = [free_port() for _ in self.nodes]
        self._secure_ports = [free_port() for _ in self.nodes]
        self._running: dict[int, Process] = {}
        self._java = [
            "java",
            f"-Xmx{heap}",
            "-XX:+UseSerialGC",
            "-XX:-UsePerfData",
            *([] if full_jit else _QUICK_START),
            "-Djava.net.preferIPv4Stack=true",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            *("-cp", f"{jars(version)}/*"),
        ]
        self.brokers = ",".join(self._addresses(self.ports))
        self.secure_brokers = ",".join(self._addresses(self._secure_ports))

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="stream-mil-kafka-"))
        self.ca_file = self._folder / "ca.pem"
        try:
            if self._secure:
                self._make_certificate()
            self._format()
            self.start(*self.nodes)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in list(self._running):
            self.kill(node)
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self, *nodes: int) -> None:
        """Start nodes on the data they had, and wait until they serve."""
        for node in nodes:
            server = [*self._java, "kafka.Kafka", self._properties(node)]
            self._running[node] = Process([*self.hosts[node].enter, *server])
        for node in nodes:
            wait_until(lambda node=node: self._serves(node), f"Kafka node {node}", timeout=180)

    def stop(self, node: int = 0) -> None:
        self._running[node].stop(timeout=120)
        del self._running[node]

    def kill(self, node: int = 0) -> None:
        self._running.pop(node).kill()

    def restart(self, node: int = 0) -> None:
        self.stop(node)
        self.start(node)

    def signal(self, node: int, number: int) -> None:
        self._running[node].signal(number)

    def keep(self, folder: Path) -> None:
        """Kill the nodes, and move their logs and data to `folder`."""
        for node, process in list(self._running.items()):
            self.kill(node)
            (folder / f"kafka-{node}.log").write_text(process.stderr)
        shutil.move(self._folder, folder / "kafka")

    def _addresses(self, ports: list[int]) -> list[str]:
        return [f"{host.address}:{port}" for host, port in zip(self.hosts, ports, strict=True)]

    def _serves(self, node: int) -> bool:
        process = self._running[node]
        if not process.running:
            raise RuntimeError(f"Kafka node {node} ended:\n{process.stderr[-3000:]}")
        if not _listens(self.hosts[node], self.ports[node]):
            return False
        quiet = {"logger": logging.getLogger(__name__), "log_level": 0}
        admin = AdminClient({"bootstrap.servers": self._addresses(self.ports)[node], **quiet})
        try:
            return set(self._running) <= set(admin.list_topics(timeout=2).brokers)
        except KafkaException:
            return False

    def _properties(self, node: int) -> Path:
        return self._folder / f"server-{node}.properties"

    def _format(self) -> None:
        # Hex digits first: an id that starts with "-" would be read as an option.
        cluster = base64.urlsafe_b64encode(secrets.token_hex(8).encode()).decode().rstrip("=")
        tool = [*self._java, "kafka.tools.StorageTool", "format", "-t", cluster, "-c"]
        for node in self.nodes:
            lines = (f"{key}={value}\n" for key, value in self._configuration(node).items())
            self._properties(node).write_text("".join(lines))
        for process in [Process([*tool, self._properties(node)]) for node in self.nodes]:
            if process.wait():
                raise RuntimeError(f"Kafka could not format its storage:\n{process.stderr}")

    def _configuration(self, node: int) -> dict[str, object]:
        replicas = min(len(self.nodes), 3)
        in_sync = replicas // 2 + 1
        served = f"PLAINTEXT://{self._addresses(self.ports)[node]}"
        if self._secure:
            served += f",SASL_SSL://{self._addresses(self._secure_ports)[node]}"
        controllers = self._addresses(self._controller_ports)
        voters = (f"{n}@{address}" for n, address in enumerate(controllers))
        tuned = {"default.replication.factor": replicas, "min.insync.replicas": in_sync} | IMPATIENT
        return {
            "process.roles": "broker,controller",
            "node.id": node,
            "log.dirs": self._folder / f"data-{node}",
            "controller.quorum.voters": ",".join(voters),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{served},CONTROLLER://{controllers[node]}",
            "advertised.listeners": served,
            "listener.security.protocol.map": (
                "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL"
            ),
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": in_sync,
            "share.coordinator.state.topic.replication.factor": replicas,
            "share.coordinator.state.topic.min.isr": in_sync,
            **FRUGAL,
            **({} if self._defaults else tuned),
            **(self._security() if self._secure else {}),
            **self._settings,
        }

    def _security(self) -> dict[str, object]:
        return {
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": self._folder / "broker.p12",
            "ssl.keystore.password": _STORE_PASSWORD,
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }

    def _make_certificate(self) -> None:
        store = f"-alias broker -keystore broker.p12 -storepass {_STORE_PASSWORD}"
        for action in (
            "-genkeypair -keyalg EC -dname CN=127.0.0.1 -ext SAN=ip:127.0.0.1 -validity 2",
            f"-exportcert -rfc -file {self.ca_file.name}",
        ):
            command = ["keytool", *action.split(), *store.split()]
            subprocess.run(command, cwd=self._folder, check=True, capture_output=True)


def _listens(host: Host, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host.address, port)) == 0


_HOW_TO_TRY = """\
Apache Kafka {version} is at {brokers}. Ctrl-C stops it and deletes its data.

In other terminals, feed it sample records and run the worker:

  {bin}/python deploy/feeder.py --brokers {brokers} --topic readings
  {bin}/stream-mil worker --brokers {brokers} --input readings --output binned --label label
"""


def main() -> None:
    parser = argparse.ArgumentParser(description="Run a throwaway Apache Kafka on loopback.")
    parser.add_argument("--port", type=int, default=9092, help="of the first node (9092)")
    parser.add_argument("--nodes", type=int, choices=[1, 3], default=1)
    parser.add_argument(
        "--registry",
        type=int,
        nargs="?",
        const=8081,
        metavar="PORT",
        help="run a Schema Registry too (on 8081)",
    )
    args = parser.parse_args()
    for port in range(args.port, args.port + args.nodes):
        _require_free(port, "--port")
    if args.registry:
        _require_free(args.registry, "--registry")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka; the first run fetches its jars.", file=sys.stderr)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as servers:
        try:
            brokers = servers.enter_context(LocalKafka(args.nodes, port=args.port)).brokers
            url = args.registry and servers.enter_context(_registry(args.registry)).url
        except KafkaUnavailable as error:
            sys.exit(str(error))
        folder = Path(sys.executable).parent
        print(_HOW_TO_TRY.format(version=KAFKA_VERSION, brokers=brokers, bin=folder))
        if url:
            print(f"A Schema Registry is up too. For a topic that uses it, add --registry {url}")
        sys.stdout.flush()
        while True:
            time.sleep(3600)


def _require_free(port: int, option: str) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        sys.exit(f"Port {port} is taken: pick another with {option}.")


def _registry(port: int) -> contextlib.AbstractContextManager:
    from devtools.registry import LocalRegistry  # Only here, as it needs the registry extra.

    return LocalRegistry(port)


if __name__ == "__main__":
    main()
