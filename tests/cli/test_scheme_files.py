import contextlib
import json
import sqlite3

import pytest

from devtools.processes import run
from stream_mil import Scheme
from tests.kafka.history.history import assert_refused, saved
from tests.report.written import written

PRICE = written(
    {
        "price": {"cuts": [10, 20], "codes": [4, 1, 2], "counts": [1, 3, 4]},
        "empty": {"cuts": [], "codes": []},
    },
    notes={"reason": "first fit", "label": "sold"},
    method="mil",
)


@pytest.fixture
def file(tmp_path):
    return saved(PRICE, tmp_path / "scheme.json")


def test_show_gives_the_bins_the_settings_and_the_warnings(file):
    lines = [" ".join(line.split()) for line in run("schemes", "show", file).stdout.splitlines()]
    assert lines[:4] == [
        f"Scheme {PRICE.id}",
        "Why: first fit",
        "Label: sold",
        "Settings: method=mil",
    ]
    assert "1 [10, 20) 3 37.5% " + "#" * 15 in lines
    assert lines[-1].startswith("Warning: 'empty' had no finite values")


def test_show_as_json_is_a_scheme_file_even_from_standard_input(file):
    shown = run("schemes", "show", "-", "--json", input=file.read_text(), check=True)
    assert json.loads(shown.stdout) == json.loads(file.read_text())


def test_users_text_cannot_steer_or_break_the_terminal(tmp_path):
    text = "é\x1b[2J\nforged"
    notes = {"reason": text, "label": text, "source": {"files": ["é\x9b"]}}
    file = saved(written({text: {"cuts": [], "codes": []}}, notes=notes), tmp_path / "s.json")
    shown = run("schemes", "show", file, env={"PYTHONIOENCODING": "ascii"}, check=True).stdout
    assert shown.count(r"\xe9\x1b[2J\nforged") == 4
    assert shown.replace("\n", "").isprintable()


def test_a_file_named_like_an_id_is_read_as_a_file(tmp_path):
    saved(PRICE, tmp_path / "beef")
    assert PRICE.id in run("schemes", "show", "beef", cwd=tmp_path, check=True).stdout


def test_diff_compares_two_files(file, tmp_path):
    new = written({"price": {"cuts": [10], "codes": [4, 1]}}, method="mil")
    shown = run("schemes", "diff", file, saved(new, tmp_path / "new.json"), "--json", check=True)
    price, empty = json.loads(shown.stdout)["features"]
    assert [(b["code"], b["state"]) for b in price["bins"]] == [
        (4, "same"),
        (1, "moved"),
        (2, "retired"),
    ]
    assert empty["state"] == "removed"


def test_exported_sql_runs_on_the_named_table(file, tmp_path):
    out = tmp_path / "bins.sql"
    run(
        "schemes",
        "export",
        file,
        "--sql",
        "--table",
        "my sales",
        "--keep",
        "id",
        "-o",
        out,
        check=True,
    )
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        db.execute('CREATE TABLE "my sales" (id, price, empty)')
        db.execute("INSERT INTO \"my sales\" VALUES ('a', 9.9, 1), ('b', 20, 1), ('c', NULL, NULL)")
        rows = db.execute(out.read_text()).fetchall()
    assert rows == [("a", 4, 0), ("b", 2, 0), ("c", None, None)]


def test_export_without_sql_writes_a_scheme_file(file, tmp_path):
    run("schemes", "export", file, "-o", tmp_path / "copy.json", check=True)
    assert Scheme.load(tmp_path / "copy.json").features == PRICE.features


def test_a_refused_export_leaves_no_file(tmp_path):
    drawn = written({"x": {"cuts": [1], "codes": [1, 2], "min": 0, "max": 2}}, missing="random")
    file = saved(drawn, tmp_path / "scheme.json")
    result = run("schemes", "export", file, "--sql", "-o", tmp_path / "bins.sql")
    assert_refused(result, 1, 'missing="random"')
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("schemes list", 2, "Give --brokers and --output"),
        ("schemes list --output a/b", 2, "cannot name a topic"),
        ("schemes show 3f9a", 2, "no file '3f9a'"),
        ("schemes show absent.json", 1, "no file 'absent.json'"),
        ("schemes show .", 1, "Is a directory"),
        ("schemes diff scheme.json", 2, "or name a scheme file"),
        ("schemes export scheme.json -o bins.sql", 2, "add --sql"),
        ("schemes export scheme.json --sql --json", 2, "not both"),
        ("schemes export scheme.json --sql -o ./scheme.json", 2, "would be lost"),
        ("report scheme.json --output page.html", 2, "with -o"),
        ("report scheme.json -o absent/page.html", 1, "absent/page.html: No such file"),
        ("report data.csv", 1, "data.csv cannot be read as a scheme"),
    ],
)
def test_a_mistake_gets_one_sentence_and_changes_no_file(file, line, code, words):
    (file.parent / "data.csv").write_text("a,b\n1,2\n")
    before = {path: path.read_bytes() for path in file.parent.iterdir()}
    assert_refused(run(*line.split(), cwd=file.parent), code, words)
    assert {path: path.read_bytes() for path in file.parent.iterdir()} == before
