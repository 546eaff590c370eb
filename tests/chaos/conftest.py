import subprocess
import sys

import pytest

from tests.support.tools import unavailable


@pytest.fixture(scope="session")
def namespaces():
    """Skips where the system forbids network namespaces, as many containers do."""
    probe = [sys.executable, "-c", "from tests.chaos.network import Network; Network()"]
    error = subprocess.run(probe, capture_output=True, text=True).stderr
    why = error.partition("network.NoNamespaces: ")[2].strip()
    if "is not installed" in why:
        unavailable(why)
    if why:
        pytest.skip(f"No network namespaces: {why}")
