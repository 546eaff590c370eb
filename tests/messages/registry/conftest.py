import pytest

from tests.messages.registry.fake import FakeRegistry


@pytest.fixture
def fake():
    registry = FakeRegistry()
    yield registry
    registry.close()
