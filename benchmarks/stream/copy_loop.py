"""The ceiling: copy messages from topic to topic, at least once, with the worker's own tuning.

It keeps each timestamp and adds a header, as the worker must.
"""

import gc
import sys

from confluent_kafka import Consumer, Producer

brokers, input, output, group = sys.argv[1:]
consumer = Consumer(
    {
        "bootstrap.servers": brokers,
        "group.id": group,
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "fetch.queue.backoff.ms": 5,
    }
)
producer = Producer(
    {
        "bootstrap.servers": brokers,
        "enable.idempotence": True,
        "partitioner": "murmur2_random",
        "socket.nagle.disable": True,
    }
)
header = [("mil-scheme", b"copied, unbinned")]
gc.disable()
consumer.subscribe([input])
while True:
    if messages := consumer.consume(50_000, 0.02):
        for message in messages:
            value, key, (_, timestamp) = message.value(), message.key(), message.timestamp()
            producer.produce(output, value, key, -1, None, None, timestamp, header)
        producer.flush()
        consumer.commit(asynchronous=False)
