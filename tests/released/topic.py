"""The input topics behind the stored schemes topics, whose entries name them and their offsets."""

from devtools import topics
from devtools.processes import Worker, wait_until
from devtools.topics import Record
from tests.released.records import shop_stream, stream

INPUT = "released-readings"
OPTIONS = ["--label", "label", "--warmup", 500, "--refit-every", 500, "--c", 5]
OPTIONS += ["--missing-values=-999"]

# Enough shops for the scheme to be large, so that a refit is stored as its changes.
SHOPS_INPUT, SHOPS = "released-shops", 100
SHOPS_FITTED, SHOPS_RECORDS = 50 * SHOPS, 100 * SHOPS


def feed(brokers, topic, start, stop):
    source = shop_stream(start, stop, SHOPS) if topic == SHOPS_INPUT else stream(start, stop)
    pairs = enumerate(source, start)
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


def refit_one_shop(brokers, output):
    """Feed a worker with `--by` until it has refitted the shop that drifts."""
    topics.create_topic(brokers, 2, name=SHOPS_INPUT)
    feed(brokers, SHOPS_INPUT, 0, SHOPS_FITTED)
    options = ["--label", "label", "--by", "shop", "--suffix", "_bin", "--method", "auto"]
    options += ["--warmup", 50, "--refit-every", SHOPS_FITTED, "--missing-values=-999"]
    with Worker(brokers, SHOPS_INPUT, output, *options, metrics=True) as worker:
        topics.wait_until_consumed(brokers, f"stream-mil.{output}", SHOPS_INPUT)
        feed(brokers, SHOPS_INPUT, SHOPS_FITTED, SHOPS_RECORDS)
        wait_until(lambda: worker.metric("refits_total", outcome="published"), "a refit")
        assert worker.stop() == 0
