"""The demo: the real worker, on an embedded cluster and a data set that river ships."""

from __future__ import annotations

import json
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from itertools import chain, cycle, islice
from operator import eq
from typing import Any

from confluent_kafka import Message, Producer

from stream_mil._errors import StreamMILError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.embedded import embedded_cluster
from stream_mil._kafka.client.offsets import end_offsets
from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.client.topics import SCHEME_HEADER
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.run import run_worker
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.formats import message_codec
from stream_mil._scheme.scheme import Scheme
from stream_mil._transformer.discretizer import MILDiscretizer

Record = dict[str, Any]
Print = Callable[[str], None]

_INPUT, _OUTPUT = "segments", "segments-binned"
_FIELDS = {"intensity": "intensity-mean", "hue": "hue-mean", "saturation": "saturation-mean"}
_WINDOW = 1000
_DRIFT = 40
_PATIENCE = 60


def run_demo(say: Print, heading: Print) -> None:
    """Feed a worker, tell what it does, and check every record that it writes."""
    job = Job(
        input=_INPUT,
        output=_OUTPUT,
        codec=message_codec(),
        label="surface",
        given={"c": 2},  # Few enough bins to show them all
        delivery="at-least-once",
        refit_every=_WINDOW,
    )
    state = WorkerState()
    with embedded_cluster(_INPUT) as (brokers, producer), ThreadPoolExecutor(1) as thread:
        worker = thread.submit(run_worker, job, Cluster(brokers), state)
        try:
            _Demo(Cluster(brokers), producer, state, worker, say).play(heading)
        finally:
            state.lifecycle.stop.set()


class _Demo:
    def __init__(
        self,
        cluster: Cluster,
        producer: Producer,
        state: WorkerState,
        worker: Future[None],
        say: Print,
    ) -> None:
        self._cluster, self._producer = cluster, producer
        self._state, self._worker, self._say = state, worker, say
        self._records = _records()
        self._sent: list[Record] = []

    def play(self, heading: Print) -> None:
        self._say(
            f"A worker reads the topic {_INPUT} of a Kafka cluster in this process.\n"
            "The records describe patches of outdoor photos (UCI Image Segmentation, from river)."
        )
        heading(f"1. Warm-up: the worker waits for {_WINDOW:,} records")
        for fifth in range(1, 6):
            self._send(_WINDOW // 5)
            self._wait(lambda: self._state.warmup_progress >= len(self._sent) / _WINDOW)
            self._say(f"  [{'#' * 6 * fifth:<30}] {len(self._sent):>5,}")
        self._wait(lambda: self._state.watcher.now.entry)
        first = self._in_force()

        heading("2. The cuts freeze (modified MIL, c=2)")
        self._say(repr(first))

        heading("3. Every record is binned, those of the warm-up too")
        self._send(_WINDOW)
        self._wait(lambda: any(self._state.fitter.now.checks.values()))
        self._show(self._sent[:2])
        drift = max(self._state.fitter.now.psi.values())
        self._say(f"  A check {_WINDOW:,} records later finds a PSI of {drift:.2f}: no refit.")

        heading(f"4. The demo injects a drift: {_DRIFT} is added to intensity from here on")
        self._send(_WINDOW, _DRIFT)
        self._wait(lambda: self._in_force() != first)
        _show_refit(first, self._in_force(), self._say)
        self._send(_WINDOW // 4, _DRIFT)
        self._show(self._sent[-1:])

        heading("5. The check: each output against the scheme that its header names")
        self._say(f"  {self._check()}")

        heading("6. The refit of intensity under each --refit-mode")
        _compare_modes(first, self._sent[: 2 * _WINDOW], self._sent[2 * _WINDOW :], self._say)

    def _send(self, count: int, drift: float = 0) -> None:
        for record in islice(self._records, count):
            record["intensity"] = round(record["intensity"] + drift, 3)
            self._producer.produce(_INPUT, json.dumps(record), str(record["id"]))
            self._sent.append(record)
        self._producer.flush(_PATIENCE)

    def _wait(self, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not done():
            if self._worker.done():
                self._worker.result()
            if time.monotonic() > deadline:
                raise StreamMILError(f"The demo's worker made no progress for {_PATIENCE} seconds.")
            time.sleep(0.02)

    def _in_force(self) -> Scheme:
        entry = self._state.watcher.now.entry
        assert entry
        return entry.scheme

    def _outputs(self) -> list[tuple[Record, str]]:
        """Each output and the id in its header, once all that was sent has come through."""
        self._wait(lambda: self._state.loop.now.counts.records_in >= len(self._sent))
        ranges = [Range(p, 0, end) for p, end in end_offsets(self._cluster, _OUTPUT).items()]
        with closing(Reader(self._cluster, _OUTPUT)) as reader:
            return [_opened(message) for message in chain.from_iterable(reader.in_order(ranges))]

    def _show(self, records: list[Record]) -> None:
        outputs = {output["id"]: (output, scheme) for output, scheme in self._outputs()}
        for record in records:
            output, scheme = outputs[record["id"]]
            self._say(f"  in   {json.dumps(record)}")
            self._say(f"  out  {json.dumps(output)}  {scheme}")

    def _check(self) -> str:
        outputs = self._outputs()
        with SchemesTopic(self._cluster, _OUTPUT) as topic:
            schemes = {entry.scheme.id: entry.scheme for entry in topic.catch_up().entries}
        if sorted(output["id"] for output, _ in outputs) != list(range(len(self._sent))):
            raise StreamMILError("The demo's check failed: a record was lost or doubled.")
        for output, scheme in outputs:
            expected = dict(self._sent[output["id"]])
            for name in _FIELDS:
                feature = schemes[scheme].features[name]
                expected[name] = feature.codes[bisect_right(feature.cuts, expected[name])]
            if output != expected:
                raise StreamMILError(f"The demo's check failed: {output} should be {expected}.")
        counts = Counter(scheme for _, scheme in outputs)
        by_scheme = ", ".join(f"{counts[name]:,} by {name}" for name in schemes)
        return f"All {len(outputs):,} records came out once, and right: {by_scheme}."


def _records() -> Iterator[Record]:
    from river import datasets

    for number, (features, label) in enumerate(cycle(datasets.ImageSegments())):
        values = {name: round(features[column], 3) for name, column in _FIELDS.items()}
        yield {"id": number, **values, "surface": label}


def _opened(message: Message) -> tuple[Record, str]:
    headers: dict[str, Any] = dict(message.headers() or ())
    return json.loads(message.value() or b""), headers[SCHEME_HEADER].decode()


def _compare_modes(first: Scheme, earlier: list[Record], later: list[Record], say: Print) -> None:
    for mode in ("replace", "extend"):
        step = MILDiscretizer.from_scheme(first, refit_every=_WINDOW, refit_mode=mode)
        for record in later[:_WINDOW]:
            step.learn_one({name: record[name] for name in _FIELDS}, record["surface"])
        new = step.freeze()
        before, after = (
            [scheme.transform_one(record)["intensity"] for record in earlier]
            for scheme in (first, new)
        )
        same = sum(map(eq, before, after)) / len(earlier)
        codes = list(new.features["intensity"].codes)
        say(f"  {mode:<8} codes {codes}")
        say(f"  {'':<8} {same:.0%} of the values from before the drift would keep their code.")
    say("  extend keeps the old cuts and adds to them. --method auto refits that way.")


def _show_refit(old: Scheme, new: Scheme, say: Print) -> None:
    say(f"  Scheme {new.id} takes over, after {new.reason}.")
    for name, feature in new.features.items():
        if feature.refitted:
            say(f"  {name}: codes {list(old.features[name].codes)}")
            say(f"  {' ' * len(str(name))}  now   {list(feature.codes)}")
    kept = [str(name) for name, feature in new.features.items() if not feature.refitted]
    say(f"  New bins take the codes of those they overlap; {' and '.join(kept)} keep theirs.")
