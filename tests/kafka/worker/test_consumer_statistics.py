"""What is read from the client's statistics."""

import json

import pytest

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.worker.consuming.consumer_statistics import ConsumerStatistics
from stream_mil._kafka.worker.state import WorkerState


@pytest.mark.parametrize("first_received", [4_000_000, 0], ids=["later", "before any report"])
def test_a_broker_that_restarts_is_not_taken_for_compression(first_received):
    statistics = ConsumerStatistics(Cluster("unused"), WorkerState().loop)

    def compression(second, connected_at, received, unpacked):
        broker = {"stateage": 10**6 * (second - connected_at), "rxbytes": received}
        broker |= {"source": "learned", "nodeid": 0}
        coordinator = {"source": "logical", "nodeid": 0, "rxbytes": 900, "stateage": 10**6 * second}
        report = {"ts": 10**6 * second, "rx_bytes": received, "rxmsg_bytes": unpacked}
        report |= {
            "brokers": {"one": broker, "group": coordinator},
            "cgrp": {"join_state": "steady"},
        }
        statistics.settings["stats_cb"](json.dumps(report))
        return statistics.compression

    assert compression(3, 0, first_received, 4_000_000) == 1
    assert compression(6, 5, 10_000, 4_000_000) == 1  # The client's count has begun again.
    assert compression(9, 5, 1_010_000, 9_000_000) == pytest.approx(5, rel=0.02)
