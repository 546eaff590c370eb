"""Feed a topic with river's image-segment records, over and over, with an injected drift."""

import argparse
import itertools
import json
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic
from river import datasets

DRIFTING = ("intensity-mean", "value-mean")
DRIFT = 100.0


def readings(drift_every: int) -> Iterator[dict]:
    for number, (features, label) in enumerate(itertools.cycle(datasets.ImageSegments())):
        shift = DRIFT * (number // drift_every % 2)
        drifted = {name: features[name] + shift for name in DRIFTING}
        yield {"id": number, **features, **drifted, "label": label}


def create_topic(brokers: str, topic: str, partitions: int) -> None:
    admin = AdminClient({"bootstrap.servers": brokers, "log_level": 0})
    try:
        admin.create_topics([NewTopic(topic, partitions)], request_timeout=30)[topic].result()
    except KafkaException as error:
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            sys.exit(f"Cannot create {topic} at {brokers}: {error.args[0].str()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brokers", required=True)
    parser.add_argument("--topic", required=True, help="created if it does not exist")
    parser.add_argument("--partitions", type=int, default=6)
    parser.add_argument("--rate", type=float, default=200, help="records a second")
    parser.add_argument("--drift-every", type=int, default=20_000, metavar="RECORDS")
    parser.add_argument("--count", type=int, help="stop after this many records")
    parser.add_argument("--ready-file", type=Path, help="made once a record has been delivered")
    args = parser.parse_args()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    create_topic(args.brokers, args.topic, args.partitions)
    producer = Producer({"bootstrap.servers": args.brokers, "partitioner": "murmur2_random"})

    def delivered(error: KafkaError | None, _: object) -> None:
        if error:
            sys.exit(f"Cannot write to {args.topic}: {error.str()}")
        if args.ready_file and not args.ready_file.exists():
            args.ready_file.touch()

    print(
        f"Feeding {args.topic}. Every {args.drift_every:,} records, {' and '.join(DRIFTING)} "
        f"move up by {DRIFT:g} or back.",
        file=sys.stderr,
    )
    start = time.monotonic()
    try:
        for record in itertools.islice(readings(args.drift_every), args.count):
            time.sleep(max(0, start + record["id"] / args.rate - time.monotonic()))
            key = f"camera-{record['id'] % 50}"
            producer.produce(args.topic, json.dumps(record), key, on_delivery=delivered)
            producer.poll(0)
    except KeyboardInterrupt:
        pass
    if unsent := producer.flush(10):
        sys.exit(f"{unsent} records did not reach {args.brokers}.")


if __name__ == "__main__":
    main()
