"""SASL/SCRAM over TLS, with exactly the ACLs that docs/security.md lists."""

import re
from pathlib import Path

import pytest
import yaml
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from devtools import topics
from devtools.processes import Worker, run, wait_until
from tests.kafka.pipe import DELIVERIES, Pipe, last_error, scheme_file

USER = topics.unique_name("user")
PASSWORD = "c0rrect=horse #1"
ROOT = Path(__file__).parents[3]
DOCS = (ROOT / "docs/security.md").read_text()
ACLS = re.findall(
    r"^\| (Topic|Group|TransactionalId) \| `(\S+)`(, prefixed)? \| (.*?) \|", DOCS, re.M
)


@pytest.fixture(scope="module")
def kafka(our_kafka):
    how = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    user = UserScramCredentialUpsertion(USER, how, PASSWORD.encode())
    with topics.admin(our_kafka.brokers) as admin:
        admin.alter_user_scram_credentials([user])[USER].result()
    return our_kafka


def grant(pipe, without=()):
    names = {"INPUT": pipe.input, "OUTPUT": pipe.output, "GROUP": pipe.group}
    bindings = [
        AclBinding(
            ResourceType[snake(kind)],
            re.sub("|".join(names), lambda word: names[word[0]], name),
            ResourcePatternType.PREFIXED if prefixed else ResourcePatternType.LITERAL,
            *(f"User:{USER}", "*", AclOperation[snake(operation)], AclPermissionType.ALLOW),
        )
        for kind, name, prefixed, operations in ACLS
        for operation in operations.split(", ")
        if not {operation, f"{operation} {name}"} & set(without)
    ]
    with topics.admin(pipe.brokers) as admin:
        for done in admin.create_acls(bindings).values():
            done.result()


def snake(name):
    return re.sub(r"\B(?=[A-Z])", "_", name).upper()


def login(kafka, password=PASSWORD):
    return {
        "STREAM_MIL_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
        "STREAM_MIL_KAFKA_SSL_CA_LOCATION": str(kafka.ca_file),
        "STREAM_MIL_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512",
        "STREAM_MIL_KAFKA_SASL_USERNAME": USER,
        "STREAM_MIL_KAFKA_SASL_PASSWORD": password,
    }


def drain(kafka, pipe, *options, env=None):
    where = "--brokers", kafka.secure_brokers, "--input", pipe.input, "--output", pipe.output
    return run("worker", *where, "--until-idle", 0.5, *options, env=env or login(kafka))


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_every_command_works_over_tls_and_shows_no_secret(kafka, tmp_path, protocol):
    pipe = Pipe(kafka.brokers)
    grant(pipe)
    pipe.feed(300)
    pipe.send([b"junk"])
    options = "--warmup", 200, "--refit-every", 500, "-X", f"group.protocol={protocol}"
    talkative = "-X", "debug=conf,security,broker"
    where = kafka.secure_brokers, pipe.input, pipe.output
    with Worker(*where, *options, *talkative, env=login(kafka), metrics=True) as worker:
        pipe.wait_for_schemes(1)
        pipe.feed(600, shift=9)
        pipe.wait_for_schemes(2)
        pipe.wait_until_consumed()
        shown = [wait_until(lambda: worker.get("/metrics")[1])]
        assert worker.stop() == 0
    pipe.verify()

    file = tmp_path / "client.properties"
    file.write_text(
        f"bootstrap.servers={kafka.secure_brokers}\nsecurity.protocol=SASL_SSL\n"
        f"sasl.mechanism=SCRAM-SHA-512\nsasl.username={USER}\nsasl.password={PASSWORD}\n"
    )
    client = "--client-config", file, "-X", f"ssl.ca.location={kafka.ca_file}"
    page = tmp_path / "report.html"
    for command in (["refit", "--input", pipe.input], ["schemes", "pin"], ["report", "-o", page]):
        result = run(*command, *client, "--output", pipe.output, check=True)
        shown += [result.stdout, result.stderr]
    assert "sasl.password" in worker.stderr
    assert PASSWORD not in "".join([*shown, worker.stderr, str(pipe.schemes()), page.read_text()])


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"SASL_PASSWORD": "wr0ng-horse"}, "refused the login"),
        ({"SSL_CA_LOCATION": "probe"}, "check security.protocol and ssl.ca.location"),
        ({"SECURITY_PROTOCOL": "PLAINTEXT"}, "security.protocol if the cluster needs TLS"),
    ],
)
def test_a_wrong_login_is_named(kafka, change, sentence):
    env = login(kafka) | {f"STREAM_MIL_KAFKA_{key}": value for key, value in change.items()}
    result = drain(kafka, Pipe(kafka.brokers), env=env)
    assert sentence in last_error(result)
    assert "horse" not in result.stderr


@pytest.mark.parametrize(
    ("missing", "sentence"),
    [
        ("Read INPUT", "grant the ACLs"),
        ("Read GROUP", "grant the ACLs"),
        ("Write OUTPUT", "grant the ACLs"),
        ("Write OUTPUT.schemes", "grant the ACLs"),
        ("Write GROUP.", "grant the ACLs"),
        ("Create", "(partitions=4, retention.ms=604800000"),
    ],
)
def test_a_missing_right_stops_the_worker_with_its_cause(kafka, missing, sentence):
    pipe = Pipe(kafka.brokers)
    grant(pipe, without=[missing])
    pipe.feed(50)
    assert sentence in last_error(drain(kafka, pipe))
    assert pipe.read() == []


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_a_size_limit_that_the_worker_may_not_read_is_learned(kafka, tmp_path, delivery):
    pipe = Pipe(kafka.brokers, partitions=1)
    topics.create_topic(kafka.brokers, name=pipe.output, config={"max.message.bytes": "20000"})
    grant(pipe, without=["DescribeConfigs"])
    sizes = [*[500] * 200, 30_000, 15_000, 500]
    pipe.send([{"id": n, "x": 1, "pad": "p" * size} for n, size in enumerate(sizes)])
    result = drain(kafka, pipe, "--scheme", scheme_file(tmp_path), "--delivery", delivery)
    assert result.returncode == 0, result.stderr
    assert {record.json()["id"] for record in pipe.read()} == {*range(200), 201, 202}
    assert {letter.json()["id"] for letter in pipe.read(".dlq")} == {200}


def test_the_variables_of_the_kubernetes_manifests_start_a_worker(kafka):
    folder = ROOT / "deploy/kubernetes"
    settings = yaml.safe_load((folder / "settings.yaml").read_text())["data"]
    workload = next(yaml.safe_load_all((folder / "worker.yaml").read_text()))
    [container] = workload["spec"]["template"]["spec"]["containers"]
    sources = {"username": USER, "password": PASSWORD, "metadata.name": "stream-mil-0"}
    for variable in container["env"]:
        [source] = variable["valueFrom"].values()
        settings[variable["name"]] = sources[source.get("key") or source["fieldPath"]]
    pipe = Pipe(kafka.brokers)
    grant(pipe)
    pipe.feed(50)
    here = {"BROKERS": kafka.secure_brokers, "INPUT": pipe.input, "OUTPUT": pipe.output}
    here["KAFKA_SSL_CA_LOCATION"] = str(kafka.ca_file)
    env = {name: here.get(name.removeprefix("STREAM_MIL_"), settings[name]) for name in settings}
    run(*container["args"], "--until-idle", 0.5, env=env, check=True)
    assert pipe.verify().records == 50
