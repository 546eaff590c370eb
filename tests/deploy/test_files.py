"""The deployment files, as far as they can be checked with no Docker engine and no cluster."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import yaml

from tests.support.tools import require_tool

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MANIFESTS = [
    DEPLOY / "kubernetes" / name
    for name in yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
]


def check(tool, *args):
    result = subprocess.run([require_tool(tool), *args], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_hadolint_accepts_the_dockerfile():
    check("hadolint", "deploy/Dockerfile")


def test_the_build_context_holds_all_that_the_package_needs():
    lines = re.findall(r"^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    copied = {source for line in lines for source in line.split()}
    let_in = set(re.findall(r"^!(.+)$", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert copied == let_in
    assert all((ROOT / source).exists() for source in copied)
    assert {project["readme"], *project.get("license-files", [])} <= copied


def test_compose_accepts_the_file_and_the_worker_can_be_scaled():
    services = json.loads(check("docker-compose", "config", "--format", "json"))["services"]
    assert all("healthcheck" in service for service in services.values())
    assert not {"container_name", "ports"} & set(services["worker"])
    assert "STREAM_MIL_INSTANCE" not in services["worker"]["environment"]
    assert {port["host_ip"] for port in services["kafka"]["ports"]} == {"127.0.0.1"}


def test_the_manifests_fit_the_kubernetes_schemas():
    report = check("kubernetes-validate", "--strict", *MANIFESTS)
    # A kind without a schema only draws a warning.
    objects = sum(len(list(yaml.safe_load_all(path.read_text()))) for path in MANIFESTS)
    assert report.count("passed for resource") == objects


def test_the_pod_has_a_scratch_folder_on_disk():
    pod = next(yaml.safe_load_all((DEPLOY / "kubernetes/worker.yaml").read_text()))
    pod = pod["spec"]["template"]["spec"]
    mounts = {mount["mountPath"]: mount for mount in pod["containers"][0]["volumeMounts"]}
    [volume] = [one for one in pod["volumes"] if one["name"] == mounts["/tmp"]["name"]]
    assert not mounts["/tmp"].get("readOnly")
    assert volume["emptyDir"].get("medium") != "Memory"


def test_promtool_accepts_the_alerts_and_their_unit_tests():
    check("promtool", "check", "rules", "deploy/prometheus/alerts.yml")
    check("promtool", "test", "rules", "deploy/prometheus/alerts.test.yml")


def test_every_alert_has_a_unit_test():
    alerts = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    tested = re.findall(r"alertname: (\w+)", (DEPLOY / "prometheus/alerts.test.yml").read_text())
    assert set(alerts) == set(tested)
