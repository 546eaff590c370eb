import pytest

from tests.kafka.pipe import Pipe


@pytest.fixture
def pipe(brokers):
    return Pipe(brokers)
