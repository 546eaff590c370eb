"""A cluster with Kafka's defaults: one replica unless asked for more, and slow to notice faults.

One test, as its cluster is costly to start and the steps take it apart.
"""

import signal

from confluent_kafka.admin import NewTopic

from devtools import topics
from devtools.processes import wait_until
from tests.kafka.pipe import Pipe, config_of, scheme_file

SAFE = {"min.insync.replicas": "2"}


def create(brokers, name, partitions, config=SAFE, **how):
    with topics.admin(brokers) as admin:
        admin.create_topics([NewTopic(name, partitions, config=config, **how)])[name].result()
    wait_until(lambda: topics.partition_count(brokers, name), name)
    return name


def safety_of(brokers, topic):
    with topics.admin(brokers) as admin:
        partitions = admin.list_topics(topic, timeout=30).topics[topic].partitions.values()
    in_sync = config_of(brokers, topic)["min.insync.replicas"]
    return {len(partition.replicas) for partition in partitions}, in_sync


def test_replicas_a_lost_broker_and_an_outage(local_kafka, tmp_path):
    with local_kafka(nodes=3, defaults=True, heap="256m") as kafka:
        brokers = kafka.brokers
        safe = Pipe(brokers, input=create(brokers, "safe", 3, replication_factor=3))
        # Node 2 has the only copy of one partition of this input.
        frail = Pipe(
            brokers, input=create(brokers, "frail", 3, {}, replica_assignment=[[0], [1], [2]])
        )
        for name in (frail.output, f"{frail.output}.dlq"):
            create(brokers, name, 1, replication_factor=3)
        frail.control("publish", scheme_file(tmp_path))
        assert safety_of(brokers, f"{frail.output}.schemes") == ({3}, "2")

        weak = Pipe(brokers, input=safe.input, output=create(brokers, "weak", 1, {}))
        with weak.start() as worker:
            worker.wait_for_log("'weak' has 1 of the input's 3 replicas")
            worker.wait_for_log("'weak' has min.insync.replicas=1 where the input has 2")

        with safe.start("--warmup", 100) as worker, frail.start("--refit-every", 200) as fitter:
            for pipe in (safe, frail):
                pipe.feed(150)
            for pipe in (safe, frail):
                pipe.wait_until_consumed()
            for suffix in ("", ".schemes", ".dlq"):
                assert safety_of(brokers, safe.output + suffix) == ({3}, "2")
            assert "replicas" not in worker.stderr

            kafka.stop(2)
            fitter.wait_for_log("Partition 2 of 'frail' has no leader")
            assert fitter.metric("leaderless_partitions") == 1
            safe.feed(150)
            frail.send([one._replace(partition=n % 2) for n, one in enumerate(frail.records(400))])

            def checks():
                return fitter.metric("refits_total") - fitter.metric(
                    "refits_total", outcome="failed"
                )

            wait_until(checks, "a check for drift", timeout=120)
            safe.wait_until_consumed()
            assert safe.verify().records == 300

            assert worker.metric("measurement_age_seconds", measurement="lag") < 15
            for node in (0, 1):
                kafka.signal(node, signal.SIGSTOP)
            wait_until(lambda: worker.get("/readyz")[0] == 503, "the outage to show")
            for measurement in ("lag", "scheme"):
                assert worker.metric("measurement_age_seconds", measurement=measurement) > 10
            assert worker.get("/healthz")[0] == 200
