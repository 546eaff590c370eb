"""Workers are killed, frozen and scaled while records and refits flow."""

import signal
import time

import pytest

from devtools import topics
from tests.chaos.round import ENDLESS, Round

EXACTLY, AT_LEAST = "exactly-once", "at-least-once"


def start(round, workers):
    round.start_traffic()
    for _ in range(workers):
        round.start_worker()
    round.wait_until_all_work()


@pytest.mark.parametrize(("delivery", "protocol"), [(EXACTLY, "classic"), (AT_LEAST, "consumer")])
def test_kills_at_random_moments(brokers, delivery, protocol):
    with Round(brokers, delivery, protocol, seed=1) as round:
        start(round, workers=2)
        for _ in range(3):
            time.sleep(round.random.uniform(0, 1.5))
            round.kill(round.random.choice(round.workers))
            round.start_worker()
        round.verify()


def test_kills_on_avro_while_its_schema_changes(brokers, registry):
    with Round(brokers, seed=14, registry=registry) as round:
        start(round, workers=2)
        round.set_trap("committing")
        round.caught("committing")
        round.traffic.switch_to(round.traffic.next_version())
        round.start_worker()
        round.wait_until_all_work()
        round.kill(round.random.choice(round.workers))
        round.verify()
        assert round.uncommitted_outputs() > 0


@pytest.mark.parametrize(
    ("moment", "protocol"), [("produced", "consumer"), ("committing", "classic")]
)
def test_a_kill_in_mid_transaction_leaves_nothing_of_its_batch(brokers, moment, protocol):
    with Round(brokers, EXACTLY, protocol, seed=2) as round:
        start(round, workers=2)
        round.set_trap(moment)
        round.caught(moment)
        round.verify()
        assert round.uncommitted_outputs() > 0


def test_a_named_instance_ends_the_transaction_that_its_crash_left_open(brokers):
    # Longer than the round would wait, so that only the restart can end the transaction.
    named = ("--instance", "pod-0", "-X", "transaction.timeout.ms=600000")
    with Round(brokers, seed=3) as round:
        round.start_traffic()
        round.start_worker(*named)
        round.wait_until_all_work()
        round.set_trap("committing")
        round.caught("committing")
        round.start_worker(*named)
        round.verify()


def test_at_least_once_repeats_the_batch_that_it_was_killed_before_committing(brokers):
    with Round(brokers, AT_LEAST, seed=4) as round:
        start(round, workers=1)
        round.set_trap("produced")
        round.caught("produced")
        round.start_worker()
        assert round.verify().repeats > 0


def test_the_verifier_catches_a_worker_that_commits_before_it_produces(brokers):
    with Round(brokers, AT_LEAST, seed=5) as round:
        start(round, workers=1)
        round.set_trap("careless")
        round.caught("careless")
        round.start_worker()
        round.wait_until_all_work()
        assert set(round.verdict().faults) == {"lost"}


def test_kills_during_the_warm_up_and_of_the_fitter_in_mid_fit(brokers):
    with Round(brokers, seed=6) as round:
        round.start_traffic(limit=200)
        worker = round.start_worker()
        round.wait(lambda: 0 < worker.metric("warmup_progress_ratio") < 1, "a warm-up")
        round.kill(worker)

        round.set_trap("fitting")
        round.traffic.limit = ENDLESS
        round.start_worker()
        round.caught("fitting")
        assert topics.read_topic(brokers, f"{round.output}.schemes") == []

        round.start_worker()
        round.start_worker()
        round.wait_until_all_work()
        round.set_trap("fitting")
        round.caught("fitting")
        round.verify()


@pytest.mark.parametrize(
    ("moment", "delivery", "protocol"),
    [
        ("consumed", EXACTLY, "classic"),
        ("consumed", EXACTLY, "consumer"),
        ("committing", EXACTLY, "classic"),
        ("consumed", AT_LEAST, "classic"),
        ("fitting", EXACTLY, "consumer"),
    ],
)
def test_a_worker_frozen_past_its_timeouts_does_no_harm_and_rejoins(
    brokers, moment, delivery, protocol
):
    with Round(brokers, delivery, protocol, seed=7) as round:
        start(round, workers=2)
        round.set_trap(moment, signal.SIGSTOP)
        frozen = round.caught(moment)
        # The other worker can catch up only once the frozen one has been given up for dead.
        round.wait_until_caught_up()
        round.wait_for_refit()
        frozen.signal(signal.SIGCONT)
        round.workers.append(frozen)
        round.wait_until_all_work()
        round.stop(round.workers[0])
        round.verify()


@pytest.mark.parametrize(("delivery", "protocol"), [(EXACTLY, "classic"), (EXACTLY, "consumer")])
def test_scaling_to_three_workers_and_back_with_partitions_added(brokers, delivery, protocol):
    with Round(brokers, delivery, protocol, seed=8, partitions=3) as round:
        start(round, workers=1)
        round.start_worker()
        round.start_worker()
        round.wait_until_all_work()
        topics.grow_topic(brokers, round.input, 6)
        round.wait(lambda: all(topics.end_offsets(brokers, round.input).values()), "new traffic")
        round.wait_until_caught_up()
        for _ in range(2):
            round.stop(round.random.choice(round.workers))
            round.wait_until_all_work()
        round.verify()


def test_aborted_input_reaches_no_output(brokers):
    with Round(brokers, seed=9) as round:
        round.start_traffic(aborts=True)
        round.start_worker()
        verdict = round.verify()
        assert 0 < round.traffic.aborted == round.traffic.written - verdict.records
