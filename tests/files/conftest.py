import logging
import signal
import sys
import warnings

import pytest

from stream_mil._cli.main import main
from tests.files.samples import Result


@pytest.fixture
def mil(tmp_path, monkeypatch, capfd):
    """Runs the command's entry point in an empty folder, without the cost of a new process."""
    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("stream_mil")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", log.propagate)
    level, on_sigterm = log.level, signal.getsignal(signal.SIGTERM)

    def run(*args, code=0):
        monkeypatch.setattr(sys, "argv", ["stream-mil", *map(str, args)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main()
        result = Result(*capfd.readouterr())
        assert ended.value.code == code, result.err
        return result

    yield run
    log.setLevel(level)
    signal.signal(signal.SIGTERM, on_sigterm)
