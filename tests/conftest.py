import contextlib
import os
from collections.abc import Iterator

import pytest
from hypothesis import HealthCheck, settings

from tests.support.container_kafka import container_kafka, docker_answers
from tests.support.kafka_jars import KafkaUnavailable, jars
from tests.support.local_kafka import LocalKafka
from tests.support.tools import unavailable

# The same examples on every run, and no failure because the machine was busy.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects by marker.
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if {"brokers", "local_kafka"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.broker)


@pytest.fixture(scope="session")
def brokers() -> Iterator[str]:
    """The bootstrap string of a real cluster. Each xdist process starts its own."""
    if given := os.environ.get("STREAM_MIL_TEST_BROKERS"):
        cluster = contextlib.nullcontext(given)
    elif docker_answers():
        cluster = container_kafka()
    else:
        _require_jars("Or start Docker, or set STREAM_MIL_TEST_BROKERS.")
        cluster = LocalKafka()
    with cluster as started:
        yield started.brokers if isinstance(started, LocalKafka) else started


@pytest.fixture(scope="session")
def local_kafka() -> type[LocalKafka]:
    """For tests that need a cluster of their own, to break or to lock down."""
    _require_jars()
    return LocalKafka


def _require_jars(alternative: str = "") -> None:
    try:
        jars()
    except KafkaUnavailable as error:
        unavailable(f"{error} {alternative}".strip())
