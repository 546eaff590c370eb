from devtools.processes import run
from tests.kafka.pipe import scheme_file


def test_the_schema_is_printed_with_settings_from_both_the_file_and_the_options(fake, tmp_path):
    fake.add('syntax = "proto3"; message M { double x = 1; }', "PROTOBUF")
    fake.login = "Basic bWU6aHVudGVyMg=="
    options = ["--registry", fake.url, "--input", "in", "--scheme", str(scheme_file(tmp_path))]
    config = tmp_path / "settings.toml"
    config.write_text('registry_setting = ["basic.auth.user.info=me:hunter2"]')
    options += ["--config", config, "--registry-setting", "timeout=60"]

    printed = run("output-schema", *options, "--text", check=True).stdout

    assert "  optional int32 x = 1;" in printed.splitlines()
    assert list(fake.subjects) == ["in-value"]
