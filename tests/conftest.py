import contextlib
import logging
import os
from collections.abc import Iterator
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from devtools.kafka_jars import KafkaUnavailable, jars
from devtools.local_kafka import LocalKafka
from tests.support.container_kafka import container_kafka, docker_answers
from tests.support.shared_servers import offering, shared
from tests.support.tools import unavailable

# The same examples on every run, and no failure because the machine was busy.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def pytest_configure(config: pytest.Config) -> None:
    if not hasattr(config, "workerinput"):  # Not one of xdist's workers
        stack = contextlib.ExitStack()
        stack.enter_context(offering())
        config.add_cleanup(stack.close)


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects by marker.
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if fixtures & {"brokers", "local_kafka", "registry"}:
            item.add_marker(pytest.mark.broker)
        if "browser" in fixtures:
            item.add_marker(pytest.mark.browser)


@pytest.fixture(autouse=True)
def _fresh_logger() -> Iterator[None]:
    """A command that runs in this process takes over the logger. The next test must not see it."""
    yield
    log = logging.getLogger("stream_mil")
    log.handlers.clear()
    log.propagate = True
    log.setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def brokers() -> Iterator[str]:
    """The bootstrap string of a real cluster."""
    if given := os.environ.get("STREAM_MIL_TEST_BROKERS"):
        yield given
    elif docker_answers():
        with container_kafka() as started:
            yield started
    else:
        _require_jars("Or start Docker, or set STREAM_MIL_TEST_BROKERS.")
        yield shared("kafka").brokers


@pytest.fixture(scope="session")
def our_kafka(local_kafka: type[LocalKafka]) -> SimpleNamespace:
    """For tests that need SASL, ACLs or prompt compaction, which a given cluster may lack."""
    return shared("kafka")


@pytest.fixture(scope="session")
def registry() -> str:
    """The URL of a real Schema Registry. Do not break it."""
    if given := os.environ.get("STREAM_MIL_TEST_REGISTRY"):
        return given
    _require_jars("Or set STREAM_MIL_TEST_REGISTRY.")
    return shared("registry").url


@pytest.fixture(scope="session")
def local_kafka() -> type[LocalKafka]:
    """For tests that need a cluster of their own, to break."""
    _require_jars()
    return LocalKafka


def _require_jars(alternative: str = "") -> None:
    try:
        jars()
    except KafkaUnavailable as error:
        unavailable(f"{error} {alternative}".strip())
