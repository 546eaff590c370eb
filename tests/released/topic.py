"""The input topic behind the stored schemes topic, whose entries name it and its offsets."""

from devtools import topics
from devtools.processes import Worker, wait_until
from devtools.topics import Record
from tests.released.records import stream

INPUT = "released-readings"
OPTIONS = ["--label", "label", "--warmup", 500, "--refit-every", 500, "--c", 5]
OPTIONS += ["--missing-values=-999"]


def feed(brokers, topic, start, stop):
    pairs = enumerate(stream(start, stop), start)
    records = [Record(x | {"label": y}, b"%d" % at, partition=at % 2) for at, (x, y) in pairs]
    topics.produce(brokers, topic, records)


def run_through_a_refit(brokers, input, output):
    """Feed a worker until it has refitted, and give its /metrics page."""
    topics.create_topic(brokers, 2, name=input)
    feed(brokers, input, 0, 600)
    with Worker(brokers, input, output, *OPTIONS, metrics=True) as worker:
        topics.wait_until_consumed(brokers, f"stream-mil.{output}", input)
        feed(brokers, input, 600, 1200)
        wait_until(lambda: worker.metric("refits_total", outcome="published"), "a refit")
        wait_until(lambda: "stream_mil_feature_psi{" in worker.get("/metrics")[1], "the drift")
        page = worker.get("/metrics")[1]
        assert worker.stop() == 0
    return page
