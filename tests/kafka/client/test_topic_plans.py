"""The cases that a test's broker cannot show: tiered storage, and a hosted service's policy."""

import pytest
from confluent_kafka import KafkaError

from stream_mil._kafka.client.topic_plans import Topic, output_plan, schemes_plan, shortfalls
from stream_mil._kafka.client.topics import refused_settings

TIERED = {"remote.storage.enable": "true", "local.retention.ms": "3600000"}
A_YEAR = {"retention.ms": "31536000000"}


def test_tiering_is_inherited_with_retention_and_only_if_it_is_on():
    plan = output_plan(Topic(4, 3, TIERED | A_YEAR))
    assert (TIERED | A_YEAR).items() <= {**plan.needed, **plan.wanted}.items()
    off = output_plan(Topic(4, 3, TIERED | {"remote.storage.enable": "false"}))
    assert not TIERED.keys() & off.wanted.keys()


def test_an_output_that_would_fill_the_disks_is_reported():
    source = Topic(1, 1, TIERED | A_YEAR | {"compression.type": "zstd"})
    tiering, compression = shortfalls(Topic(1, 1, A_YEAR), source, is_output=True)
    assert "set its remote.storage.enable" in tiering
    assert "set its compression.type to zstd" in compression
    assert not list(shortfalls(source, source, is_output=True))


def test_an_input_of_one_replica_leaves_the_count_to_the_broker():
    assert schemes_plan(Topic(1, 1, {"min.insync.replicas": "2"})).replicas == -1


@pytest.mark.parametrize("names_the_setting", [True, False])
def test_only_the_settings_that_a_policy_forbids_are_dropped(names_the_setting):
    def policy(settings):
        for key in ("b.forbidden", "d.forbidden"):
            if key in settings:
                text = f"Cannot set '{key}'." if names_the_setting else "Not on this plan."
                return KafkaError(KafkaError.POLICY_VIOLATION, text)
        return None

    wanted = dict.fromkeys(["a.fine", "b.forbidden", "c.fine", "d.forbidden", "e.fine"], "1")
    assert list(refused_settings(wanted, policy)) == ["b.forbidden", "d.forbidden"]
