"""The compose file's main services, run as local processes with its own commands and variables."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from devtools.processes import STREAM_MIL, Process, free_port, http_get, wait_until
from devtools.topics import read_topic, wait_for_records, wait_until_consumed
from tests.support.tools import require_tool
from tests.support.verifier import verify

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
IMAGE_VARIABLES = dict(
    re.findall(r"(STREAM_MIL_\w+)=(\S+)", (ROOT / "deploy/Dockerfile").read_text())
)


class Host:
    """Moves what the file says about containers onto this machine's loopback."""

    def __init__(self, scratch):
        self.ports = {port: free_port() for port in (9092, 9093, 19092, 9464)}
        self._paths = {
            "python": sys.executable,
            "/opt/feeder.py": str(ROOT / "deploy/feeder.py"),
            "/tmp/feeding": str(scratch / "feeding"),
            "0.0.0.0": "127.0.0.1",
        }

    def word(self, text):
        text = re.sub(r"(?:kafka|localhost|(?<=://)):(?=\d)", "127.0.0.1:", text)
        text = re.sub(r"\b\d{4,5}\b", lambda n: str(self.ports.get(int(n[0]), n[0])), text)
        return self._paths.get(text, text)

    def words(self, texts):
        return [self.word(text) for text in texts]

    def variables(self, variables):
        return {name: self.word(value) for name, value in variables.items() if value}

    def healthy(self, service):
        _, *command = SERVICES[service]["healthcheck"]["test"]
        direct = {"no_proxy": "*", "PATH": "/usr/bin:/bin"}
        return subprocess.run(self.words(command), env=direct, capture_output=True).returncode == 0


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


@pytest.fixture
def kafka(local_kafka, host):
    variables = host.variables(SERVICES["kafka"]["environment"])
    settings = {k.removeprefix("KAFKA_").lower().replace("_", "."): v for k, v in variables.items()}
    with local_kafka(port=host.ports[9092], settings=settings) as cluster:
        yield cluster.brokers


def test_the_services_become_healthy_bin_refit_and_serve_the_metrics_that_alerts_use(host, kafka):
    promtool = require_tool("promtool")
    feed = host.words(SERVICES["feeder"]["entrypoint"] + SERVICES["feeder"]["command"])
    hurry = ["--rate", 3000, "--drift-every", 4000]
    variables = host.variables(IMAGE_VARIABLES | SERVICES["worker"]["environment"])
    input, output = variables["STREAM_MIL_INPUT"], variables["STREAM_MIL_OUTPUT"]

    assert not host.healthy("feeder")
    assert not host.healthy("worker")
    with Process([*feed, *hurry]) as feeder:
        wait_until(lambda: host.healthy("feeder"), "a healthy feeder")
        with Process([STREAM_MIL, *SERVICES["worker"]["command"]], variables) as worker:
            wait_until(lambda: host.healthy("worker"), "a healthy worker")
            wait_for_records(kafka, f"{output}.schemes", 2)
            assert feeder.stop() == 0
            wait_until_consumed(kafka, f"stream-mil.{output}", input)
            _, metrics = http_get(host.ports[9464], "/metrics")
            assert worker.stop() == 0

    verify(kafka, input, output)
    assert read_topic(kafka, f"{output}.dlq") == []
    lint = subprocess.run([promtool, "check", "metrics"], input=metrics, text=True)
    assert lint.returncode == 0
    used = re.findall(r"stream_mil_\w+", (ROOT / "deploy/prometheus/alerts.yml").read_text())
    assert set(used) <= set(re.findall(r"^# TYPE (\w+)", metrics, re.M))


def test_the_registry_comes_only_with_its_profile():
    def services(*options):
        command = [require_tool("docker-compose"), *options, "config", "--services"]
        return set(subprocess.check_output(command, cwd=ROOT, text=True).split())

    assert services("--profile", "registry") - services() == {"registry"}
