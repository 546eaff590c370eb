"""An input topic, its output's name, and the commands that work on the two."""

import itertools
import json
import random

from confluent_kafka.admin import ConfigResource

from devtools import topics
from devtools.processes import Worker, run, wait_until
from devtools.topics import Record
from tests.support.verifier import verify

DELIVERIES = ["exactly-once", "at-least-once"]
# With --scheme, x goes to code 1 below 10, to 2 below 20, and to 3 from there on.
BY_TENS = {"format": 1, "features": {"x": {"cuts": [10, 20], "codes": [1, 2, 3]}}}


class Pipe:
    def __init__(self, brokers, partitions=4, config=None, *, input=None, output=None):
        self.brokers = brokers
        self.input = input or topics.create_topic(brokers, partitions, config=config)
        self.output = output or f"{self.input}-binned"
        self.group = f"stream-mil.{self.output}"
        self.where = ["--brokers", brokers, "--input", self.input, "--output", self.output]
        self._ids = itertools.count()
        self._random = random.Random(0)

    def records(self, count, shift=0, timestamp=0, **more):
        """`x` depends on the label and is moved by `shift`; `y` is uniform noise."""
        made = []
        for number in itertools.islice(self._ids, count):
            label = self._random.choice("ab")
            x = round(self._random.gauss(shift + (label == "b")), 4)
            value = {"id": number, "x": x, "y": round(self._random.random(), 4), "label": label}
            key = b"key-%d" % self._random.randrange(40)
            made.append(Record(value | more, key, timestamp=timestamp))
        return made

    def feed(self, count, shift=0, **more):
        return self.send(self.records(count, shift, **more))

    def send(self, records, config=None):
        topics.produce(self.brokers, self.input, records, config)
        return records

    def start(self, *options, **how):
        return Worker(self.brokers, self.input, self.output, *options, metrics=True, **how)

    def drain(self, *options, check=True):
        """Run a worker until it has caught up."""
        return run("worker", *self.where, "--until-idle", 0.5, *options, check=check)

    def refit(self, *options, check=True):
        return run("refit", *self.where, *options, check=check)

    def control(self, *words):
        where = ["--brokers", self.brokers, "--output", self.output]
        return run("schemes", *words, *where, check=True)

    def read(self, suffix=""):
        return topics.read_topic(self.brokers, self.output + suffix)

    def schemes(self):
        return [record.json() for record in self.read(".schemes")]

    def wait_for_schemes(self, count):
        found = topics.wait_for_records(self.brokers, f"{self.output}.schemes", count)
        return [record.json() for record in found]

    def wait_until_consumed(self):
        topics.wait_until_consumed(self.brokers, self.group, self.input)

    def committed(self):
        return topics.committed_offsets(self.brokers, self.group, self.input)

    def verify(self, delivery="exactly-once"):
        return verify(self.brokers, self.input, self.output, delivery)


def config_of(brokers, topic):
    resource = ConfigResource("topic", topic)
    with topics.admin(brokers) as admin:
        found = admin.describe_configs([resource])[resource].result()
    return {key: entry.value for key, entry in found.items()}


def scheme_file(folder, content=BY_TENS):
    path = folder / "scheme.json"
    path.write_text(json.dumps(content))
    return path


def wait_for_switch(worker, scheme_id):
    wait_until(lambda: worker.metric("scheme_info", id=scheme_id), f"scheme {scheme_id} in force")


def wait_for_refit(pipe, worker, beyond):
    """Until the worker serves a scheme that has seen an `x` over `beyond`. Several may come."""

    def serves_one():
        fitted = [one for one in pipe.schemes() if one["features"]["x"]["max"] > beyond]
        return any(worker.metric("scheme_info", id=one["id"]) for one in fitted)

    wait_until(serves_one, "a refit in force")


def last_error(result, code=1):
    """The one sentence that a failed command ends with."""
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr
    errors = [line for line in result.stderr.splitlines() if "Error: " in line]
    assert errors == result.stderr.splitlines()[-1:]
    return errors[0]
