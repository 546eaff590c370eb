"""Options from the command line, from variables and from a TOML file."""

import json

import pytest

from devtools.processes import run
from stream_mil._cli.options.fit_settings import parse_seconds


@pytest.fixture
def fit(tmp_path):
    (tmp_path / "data.csv").write_text("x,y\n" + "".join(f"{n},{n % 7}\n" for n in range(50)))

    def settings_of_fit(*options, toml="", env=None):
        (tmp_path / "options.toml").write_text(toml)
        files = "data.csv", "-o", "s.json", "--config", "options.toml"
        result = run("fit", *files, *options, env=env, cwd=tmp_path)
        if result.returncode:
            return result.returncode, result.stderr
        return json.loads((tmp_path / "s.json").read_text())["settings"]

    return settings_of_fit


def test_an_option_wins_over_a_variable_and_that_over_the_file(fit):
    toml = (
        'c = 5\nk = 5\nseed = 5\nn-bins = 5\nbrokers = "unused"\n[fit]\nn_bins = 6\nfields = ["y"]'
    )
    settings = fit("--c", 7, toml=toml, env={"STREAM_MIL_C": "8", "STREAM_MIL_K": "8"})
    assert [settings[name] for name in ("c", "k", "seed", "n_bins")] == [7, 8, 5, 6]
    assert settings["fields"] == ["y"]


@pytest.mark.parametrize(
    ("toml", "sentence"),
    [
        ("metod = 'mil'", "sets 'metod', and there is no such option"),
        ("[fit]\nbrokers = 'x'", "sets 'brokers', and there is no such option"),
        ("c = 1.5", "'1.5' is not a valid integer"),
        ("c = ", "is not TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named(fit, toml, sentence):
    code, error = fit(toml=toml)
    assert (code, error.count("\n")) == (2, 1)
    assert sentence in error


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *{"90": 90, "0.5": 0.5, "250ms": 0.25, "10m": 600, "1h30m": 5400, "2 d": 172_800}.items(),
        *dict.fromkeys(["", "-1", "nan", "inf", "1e3", "h", "1y", "9" * 400]).items(),
    ],
)
def test_lengths_of_time(text, seconds):
    assert parse_seconds(text) == seconds


def test_a_warning_names_the_options_that_cure_it(tmp_path):
    rows = "".join(f"{value}\n" for value in [*range(500), 10**9])
    (tmp_path / "data.csv").write_text(f"raw_fields\n{rows}")
    shown = run("fit", "data.csv", "-o", "s.json", cwd=tmp_path, check=True).stderr
    assert "Warning: 'raw_fields' has" in shown
    assert "in --missing-values, or set --trim 0.01." in shown


def test_the_settings_of_fields_add_up_from_the_file_a_variable_and_options(fit):
    toml = "round-cuts = true\n[per_field.x]\ncuts = [1]\nmissing_values = [-1]\n"
    toml += "[fit.per_field.a.b]\ntrim = 0.1"
    env = {"STREAM_MIL_PER_FIELD": "y.method=quantile; y.n-bins=3"}
    settings = fit("--cuts", "x=18,65", toml=toml, env=env)
    assert settings["round_cuts"] is True
    assert settings["per_field"] == {
        "x": {"cuts": [18, 65], "missing_values": [-1]},
        "a.b": {"trim": 0.1},
        "y": {"method": "quantile", "n_bins": 3},
    }
    assert "no setting 'bins'" in fit("--per-field", "x.bins=3")[1]
