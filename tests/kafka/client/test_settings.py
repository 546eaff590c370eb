"""Where the Kafka client's settings come from, and which are refused."""

import pytest

from stream_mil import SettingsError
from stream_mil._kafka.client import settings as settings


def test_a_properties_file_as_a_cloud_console_gives_it():
    text = """
        # Required
        bootstrap.servers = one:9092,\\
            two:9092
        ! also a comment
        key.serializer=org.example.Serializer
        sasl.jaas.config=org.example.PlainLoginModule required \\
            username='me' password="a=b\\"c;";
        ssl.ca.location: /etc/ca.pem
    """
    assert settings.from_properties(text, "f") == {
        "bootstrap.servers": "one:9092,two:9092",
        "sasl.username": "me",
        "sasl.password": 'a=b"c;',
        "ssl.ca.location": "/etc/ca.pem",
    }


def test_a_malformed_setting_is_refused_without_being_shown():
    for read in (settings.from_pairs, lambda lines: settings.from_properties(lines[0], "f")):
        with pytest.raises(SettingsError, match="KEY=VALUE") as caught:
            read(["hunter2"])
        assert "hunter2" not in str(caught.value)


def test_variables_and_toml_tables():
    variables = {
        "STREAM_MIL_KAFKA_SASL_PASSWORD": "a_b",
        "STREAM_MIL_KAFKA_LOG__LEVEL": "3",
        "X": "",
    }
    assert settings.from_variables(variables) == {"sasl.password": "a_b", "log_level": "3"}
    table = {"sasl": {"username": "me"}, "check.crcs": True, "debug": ["eos", "cgrp"]}
    expected = {"sasl.username": "me", "check.crcs": "true", "debug": "eos,cgrp"}
    assert settings.from_table(table) == expected


@pytest.mark.parametrize(
    "pair",
    [
        *("enable.auto.commit=true", "auto.commit.enable=1", "isolation.level=read_uncommitted"),
        *("enable.idempotence=false", "acks=1", "topic.request.required.acks=0"),
        *("transactional.id=shared", "group.id=other", "auto.offset.reset=latest"),
        *("partitioner=random", "test.mock.num.brokers=1"),
    ],
)
def test_what_would_break_a_guarantee_is_refused(pair):
    with pytest.raises(SettingsError, match=f"{pair} is refused"):
        settings.checked(settings.from_pairs([pair]))


def test_what_is_safe_passes():
    given = {"acks": "ALL", "enable.auto.commit": False, "partitioner": "fnv1a", "linger.ms": "9"}
    assert settings.checked(given) == {"partitioner": "fnv1a", "linger.ms": "9"}
