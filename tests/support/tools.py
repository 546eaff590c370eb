"""Tests that need something outside Python skip without it, except in CI, where they fail."""

import os
import shutil
import sys
from pathlib import Path
from typing import NoReturn

import pytest


def unavailable(what_to_install: str) -> NoReturn:
    if os.environ.get("CI"):
        pytest.fail(what_to_install, pytrace=False)
    pytest.skip(what_to_install)


def require_tool(name: str) -> str:
    """The path of a program, from the virtual environment, the tool cache or PATH."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-mil/bin"
    folders = [str(Path(sys.executable).parent), str(cache), os.environ.get("PATH", "")]
    found = shutil.which(name, path=os.pathsep.join(folders))
    return found or unavailable(f"{name} is not installed: run .ci/install-tools.")
