"""What is read from the client's statistics."""

import json

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.worker.consuming.consumer_statistics import ConsumerStatistics
from stream_mil._kafka.worker.state import WorkerState


def test_a_broker_that_restarts_is_not_taken_for_compression():
    statistics = ConsumerStatistics(Cluster("unused"), WorkerState().loop)

    def compression(second, connected_at, received, unpacked):
        broker = {"stateage": 10**6 * (second - connected_at), "rxbytes": received}
        report = {"ts": 10**6 * second, "rx_bytes": received, "rxmsg_bytes": unpacked}
        report |= {"brokers": {"one": broker}, "cgrp": {"join_state": "steady"}}
        statistics.settings["stats_cb"](json.dumps(report))
        return statistics.compression

    assert compression(3, 0, 4_000_000, 4_000_000) == 1
    assert compression(6, 5, 10_000, 4_000_000) == 1  # The client's count has begun again.
    assert compression(9, 5, 1_010_000, 9_000_000) == 5
