"""Kafka 3.5, which lacks some topic settings and the newer group protocol."""

from devtools.processes import wait_until
from tests.kafka.pipe import Pipe, config_of


def check_old_broker(brokers):
    kept = {"delete.retention.ms": "999999999", "min.compaction.lag.ms": "5000"}
    kept |= {"message.timestamp.type": "CreateTime", "retention.ms": "-1"}
    pipe, hanging = Pipe(brokers, config=kept), Pipe(brokers)
    with hanging.start("-X", "group.protocol=consumer") as worker:
        pipe.feed(100, timestamp=1234)
        log = pipe.drain().stderr
        assert log.count("Kafka refused") == 1
        assert "Kafka refused message.timestamp.before.max.ms=" in log
        assert kept.items() <= config_of(brokers, pipe.output).items()
        assert {record.timestamp for record in pipe.read()} == {1234}
        assert pipe.verify().records == 100

        worker.wait_for_log("group.protocol=consumer needs Kafka 4.0")
        wait_until(lambda: worker.get("/readyz") == (503, "cannot join the group\n"), "/readyz")
        assert worker.metric("join_overdue") == 1


def test_only_what_an_old_broker_refuses_is_dropped_and_a_join_that_hangs_is_told(local_kafka):
    # This would overwrite the output's timestamps, if the worker left it to the broker.
    settings = {"log.message.timestamp.type": "LogAppendTime"}
    with local_kafka(version="3.5.2", defaults=True, heap="256m", settings=settings) as kafka:
        check_old_broker(kafka.brokers)
