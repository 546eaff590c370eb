"""What only a process of its own can show: pipes, a terminal, signals and memory."""

import contextlib
import gzip
import os
import pty
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from devtools.processes import STREAM_MIL, run, wait_until
from stream_mil import Scheme
from tests.files.samples import RECORDS, by_river, save, tens, text_table

PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_fit_and_apply_work_in_a_pipe_under_any_locale():
    env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "STREAM_MIL_LABEL": "kind"}
    fitted = run("fit", "-", "-o", "-", input=text_table(";"), env=env, check=True)
    assert Scheme.from_json(fitted.stdout) == by_river(RECORDS, "kind")
    applied = run("apply", tens("x"), "-", input="x\ty\n15\tZoë\n", env=env, check=True)
    assert applied.stdout == "x\ty\n2\tZoë\n"


def test_packed_parquet_can_come_through_a_pipe():
    pq.write_table(pa.table({"x": [5, 25]}), "t.parquet")
    packed = gzip.compress(Path("t.parquet").read_bytes())
    command = [STREAM_MIL, "apply", tens("x"), "-", "--out-format", "jsonl"]
    assert subprocess.check_output(command, input=packed) == b'{"x":7}\n{"x":9}\n'


def test_long_text_files_need_no_extra():
    for package in ("pyarrow", "openpyxl", "pandas"):
        save(f"{package}.py", "raise ImportError")
    path = save("t.csv", "x,y\n" + "5e0,a\n25e0,\n" * 100_000)
    result = run("apply", tens("x"), path, env={"PYTHONPATH": "."}, check=True)
    assert result.stdout == "x,y\n" + "7,a\n9,\n" * 100_000


def test_a_terminal_shows_progress_and_a_stop_leaves_no_output():
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    command = [STREAM_MIL, "apply", tens("x"), "-", "-o", "out.csv"]
    env = {**os.environ, "TERM": "xterm"}
    shown = bytearray()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=terminal, env=env) as process:

        def watch():
            # A terminal that nobody reads fills up, and blocks the command.
            with contextlib.suppress(BlockingIOError):
                shown.extend(os.read(screen, 2**16))
            return shown

        def shows_a_bar():
            process.stdin.write(b"5,some text\n" * 6000)
            return b"Reading standard input" in watch()

        process.stdin.write(b"x,y\n")
        wait_until(shows_a_bar, "a progress bar")
        process.stdin.flush()
        process.terminate()
        wait_until(lambda: watch() and process.poll() is not None, "the command to stop")
        assert process.returncode == 1
    os.close(screen)
    os.close(terminal)
    assert os.listdir() == ["tens.json"]


@pytest.mark.parametrize("command", [["fit"], ["apply", "tens.json"]], ids=lambda words: words[0])
def test_memory_does_not_grow_with_the_file(command):
    def peak(rows):
        path = save("t.csv", "x,y,z,w,note\n" + "1.5,22.5,3,4,text\n" * rows)
        words = [sys.executable, "-c", PEAK, STREAM_MIL, *command, path, "-o", "out.csv"]
        return int(subprocess.check_output(words))

    tens(*"xyzw")
    # Holding the longer file's numbers alone would take a further 48 MB.
    assert peak(1_800_000) < 1.2 * peak(300_000)


def test_standard_output_may_not_be_a_file_that_is_being_read():
    Path("logs").mkdir()
    save("logs/a.jsonl", '{"x": 5}\n')
    with open("logs/z.jsonl", "wb") as out:
        command = [STREAM_MIL, "apply", tens("x"), "logs"]
        result = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, "z.jsonl is also an input" in result.stderr) == (2, True)
