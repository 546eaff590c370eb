"""The README's commands run as typed, and give what it shows."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

from devtools.topics import read_topic, unique_name
from tests.docs.pages import ROOT, blocks
from tests.support.tools import require_tool

BLOCKS = list(blocks(ROOT / "README.md"))


def commands(note=""):
    return "".join(block.code for block in BLOCKS if (block.language, block.note) == ("sh", note))


def run_shell(script, folder):
    """As in a shell where the virtual environment is active. The first failure ends it."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("STREAM_MIL_")}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_commands_on_a_file_give_the_bins_and_the_record_shown(tmp_path):
    printed = run_shell(commands(), tmp_path)

    record, bins = (block.code for block in BLOCKS if block.language == "text")
    assert bins in printed
    before, after = map(json.loads, re.findall(r"{.*}", record))
    with (tmp_path / "chicks.csv").open() as file:
        rows = [{name: int(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    binned = (tmp_path / "binned.jsonl").read_text().splitlines()
    assert json.loads(binned[rows.index(before)]) == after
    assert "weight" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_commands_on_kafka_bin_the_topic_and_refit(brokers):
    readings, binned = unique_name("readings"), unique_name("binned")
    ours = {"localhost:9092": brokers, "readings": readings, "binned": binned}
    script = re.sub("|".join(ours), lambda word: ours[word[0]], commands("needs Kafka"))
    run_shell(script, ROOT)

    assert len(read_topic(brokers, binned)) == len(read_topic(brokers, readings)) > 0
    history = [json.loads(entry.value) for entry in read_topic(brokers, f"{binned}.schemes")]
    assert [scheme["settings"]["method"] for scheme in history] == ["modified", "optimal"]


def test_no_command_is_left_out_but_the_make_targets_which_exist():
    notes = {block.note for block in BLOCKS if block.language == "sh"}
    assert notes == {"", "needs Kafka", "sets up"}
    named = re.findall(r"(?:^|`)make ([\w-]+)", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert "test" in named
    run_shell(f"{require_tool('make')} --dry-run {' '.join(named)}", ROOT)
