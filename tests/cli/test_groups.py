"""`schemes show` and `diff` on schemes with many groups."""

import json

import pytest

from devtools.processes import run
from stream_mil import Feature, Scheme
from stream_mil._settings import Settings


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups")
    for name, shift in (("old", 0), ("new", 0.5)):
        features = {
            ("x", f"s{n}"): Feature((n + shift,), (1, 2), counts=(n, 1)) for n in range(300)
        }
        features["x", "\x1b[2J"] = Feature((1 + shift,), (1, 2), counts=(999, 1))
        Scheme(features=features, settings=Settings(by="g")).save(folder / name)
    return folder / "old", folder / "new"


def test_all_groups_fit_on_a_screen_and_their_names_stay_text(files):
    for words in (["show", files[1]], ["diff", *files]):
        text = run("schemes", *words, check=True).stdout
        assert len(text.splitlines()) < 50
        assert "--only-group NAME" in text
        assert "\x1b" not in text


def test_one_group_is_shown_in_full(files):
    shown = run("schemes", "show", files[1], "--only-group", "s7", check=True).stdout
    assert (shown.count("x[s"), "[7.5, inf)" in shown) == (1, True)
    differs = run("schemes", "diff", *files, "--only-group", "s7", "--json", check=True).stdout
    assert [one["name"] for one in json.loads(differs)["features"]] == [["x", "s7"]]


def test_an_unknown_group_is_refused_with_those_that_there_are(files):
    result = run("schemes", "diff", *files, "--only-group", "nope")
    assert result.returncode == 1
    assert "no bins for the group 'nope'; it has 's0', 's1'" in result.stderr
