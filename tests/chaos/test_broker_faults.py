"""Brokers go away under running workers, which must carry on without being restarted."""

import time

import pytest

from devtools import topics
from tests.chaos.round import Round

pytestmark = pytest.mark.timeout(480)  # Each starts several brokers, beside the other tests.


def start(round):
    round.start_traffic()
    round.start_worker()


def test_the_only_broker_restarts_cleanly_and_after_a_kill(local_kafka):
    with (
        local_kafka() as kafka,
        Round(kafka.brokers, "exactly-once", "classic", seed=10) as exactly,
        Round(kafka.brokers, "at-least-once", "consumer", seed=11) as at_least,
    ):
        rounds = exactly, at_least
        for round in rounds:
            start(round)
        for fault in (kafka.stop, kafka.kill):
            for round in rounds:
                round.wait_until_all_work()
            time.sleep(exactly.random.random())
            fault()
            kafka.start(0)
        for round in rounds:
            round.verify()


def test_one_broker_of_three_is_lost(local_kafka):
    with (
        local_kafka(nodes=3) as kafka,
        Round(kafka.brokers, "exactly-once", "consumer", seed=12) as exactly,
        Round(kafka.brokers, "at-least-once", "classic", seed=13) as at_least,
    ):
        rounds = exactly, at_least
        for round in rounds:
            start(round)
        for round in rounds:
            round.wait_until_all_work()
        # The group's coordinator hurts most. Like each node, it also leads input and output.
        with topics.admin(kafka.brokers) as admin:
            group = admin.describe_consumer_groups([exactly.group])[exactly.group].result()
        kafka.kill(group.coordinator.id)
        for round in rounds:
            round.wait_until_caught_up()
        for round in rounds:
            round.verify()
