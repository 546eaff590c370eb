"""Seeded input that keeps flowing, and drifting, while faults are dealt."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from devtools.topics import Record, producer, send, unique_name

_TICK = 0.2


class Traffic:
    """Writes `rate` records a second, up to `limit`. With `aborts`, in transactions that may fail.

    One record in 200 is a tombstone and one in 100 has to become a dead letter.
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
    ) -> None:
        self.limit = limit
        self.written = 0
        self.aborted = 0
        self._topic = topic
        self._random = random.Random(seed)
        self._batch = int(rate * _TICK)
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

    def _run(self) -> None:
        if self._aborts:
            self._producer.init_transactions(60)
        due = time.monotonic()
        while not self._stopping.wait(max(0, due - time.monotonic())):
            due = time.monotonic() + _TICK
            numbers = range(self.written, min(self.written + self._batch, self.limit))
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
        odd = [None, b'{"cut off": ', {**value, "drifting": "high"}]
        key = b"key-%d" % draw.randrange(64)
        return Record(odd[luck] if luck < len(odd) else value, key, (("id", b"%d" % number),))
