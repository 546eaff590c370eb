"""Seeded input that keeps flowing, and drifting, while faults are dealt."""

import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from devtools.processes import wait_until
from devtools.topics import Record, producer, send, unique_name
from tests.support import avro

_TICK = 0.2
_AVRO_FIELDS = [
    {"name": "id", "type": "long"},
    {"name": "drifting", "type": "double"},
    {"name": "steady", "type": ["null", "double"]},
    {"name": "label", "type": "string"},
]


class Traffic:
    """Writes `rate` records a second, up to `limit`. With `aborts`, in transactions that may fail.

    One record in 200 is a tombstone and one in 100 has to become a dead letter. The records are
    JSON, or Avro if there is a `registry`. What a fault holds back is written afterwards.
    """

    def __init__(
        self,
        brokers: str,
        topic: str,
        seed: int,
        *,
        rate: int,
        limit: int,
        drift_every: int,
        aborts: bool = False,
        registry: str | None = None,
    ) -> None:
        self.rate = rate
        self.limit = limit
        self.written = 0
        self.aborted = 0
        self._topic = topic
        self._random = random.Random(seed)
        self._registry = registry
        self._avro_fields = list(_AVRO_FIELDS)
        self._to_avro = self.next_version() if registry else None
        self._drift_every = drift_every
        self._aborts = aborts
        config = {"topic.metadata.refresh.interval.ms": 500, "reconnect.backoff.max.ms": 500}
        if aborts:
            config["transactional.id"] = unique_name("traffic")
        self._producer = producer(brokers, config)
        self._stopping = threading.Event()
        self._thread = ThreadPoolExecutor(1)
        self._flow = self._thread.submit(self._run)

    def stop(self) -> None:
        """Stop writing, and raise whatever went wrong in the background."""
        self._stopping.set()
        self._thread.shutdown()
        self._flow.result()

    def next_version(self) -> Callable[[dict], bytes]:
        """Register a schema with one field more, and return its writer."""
        name = f"note{len(self._avro_fields)}"
        self._avro_fields.append({"name": name, "type": "string", "default": "new"})
        schema = {"type": "record", "name": "Reading", "fields": self._avro_fields}
        return avro.writer(self._registry, self._topic, schema)

    def switch_to(self, to_avro: Callable[[dict], bytes]) -> None:
        """Returns once the topic holds records by that writer."""
        self._to_avro = to_avro
        for _ in range(2):  # The batch in hand may be of the old version.
            wait_until(lambda before=self.written: self.written > before, "new records", 120)

    def _run(self) -> None:
        if self._aborts:
            self._producer.init_transactions(60)
        due = time.monotonic()
        while not self._stopping.wait(max(0, due - time.monotonic())):
            # One batch makes up for the ticks that the last one took.
            ticks = 1 + int((time.monotonic() - due) / _TICK)
            due += ticks * _TICK
            size = int(self.rate * ticks * _TICK)
            numbers = range(self.written, min(self.written + size, self.limit))
            if numbers:
                self._write([self._record(number) for number in numbers])
                self.written = numbers.stop

    def _write(self, records: list[Record]) -> None:
        if not self._aborts:
            send(self._producer, self._topic, records)
            return
        self._producer.begin_transaction()
        send(self._producer, self._topic, records)
        if self._random.random() < 0.3:
            self._producer.abort_transaction(60)
            self.aborted += len(records)
        else:
            self._producer.commit_transaction(60)

    def _record(self, number: int) -> Record:
        draw = self._random
        side = draw.choice([-1, 1])
        value = {
            "id": number,
            "drifting": round(draw.gauss(side + 3 * number / self._drift_every), 4),
            "steady": round(draw.expovariate(1), 4) if draw.random() < 0.95 else None,
            "label": "up" if side > 0 else "down",
        }
        luck = draw.randrange(200)
        if self._to_avro:
            value = self._to_avro(value)
            odd = [None, value[:9], value[:-1]]
        else:
            odd = [None, b'{"cut off": ', {**value, "drifting": "high"}]
        key = b"key-%d" % draw.randrange(64)
        return Record(odd[luck] if luck < len(odd) else value, key, (("id", b"%d" % number),))
