"""Checks a finished run against the worker's promises, using none of the worker's code.

Each input record must be told apart from the others by an `id` header or, failing that, an `id`
field. Records that cannot be processed need neither, as a dead letter names its offset.
"""

import bisect
import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from devtools.topics import Record, partition_count, read_topic, wait_until_stable

Place = tuple[int, int]  # An input record's partition and offset.
Parse = Callable[[bytes | None], dict[str, Any] | None]  # None: not a record of the format.


@dataclass
class Topics:
    """The committed records of a run, each list by partition and offset."""

    input: list[Record]
    output: list[Record]
    dead_letters: list[Record]
    schemes: list[Record]


@dataclass
class Verdict:
    records: int = 0
    dead_letters: int = 0
    repeats: int = 0
    chain: list[dict] = field(default_factory=list)
    schemes_used: Counter[str] = field(default_factory=Counter)
    faults: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def __str__(self) -> str:
        counts = (
            f"{self.records:,} records, {self.dead_letters:,} dead letters, "
            f"{self.repeats:,} repeats, {len(self.chain)} schemes in the chain, "
            f"{len(self.schemes_used)} used"
        )
        faults = (f"{kind}: {len(all):,}, first {all[0]}" for kind, all in self.faults.items())
        return "\n".join([counts, *faults])


def parse_json(value: bytes | None) -> dict[str, Any] | None:
    try:
        message = json.loads(value or b"")
    except ValueError:
        return None
    return message if isinstance(message, dict) else None


def read_run(brokers: str, input: str, output: str) -> Topics:
    names = input, output, f"{output}.dlq", f"{output}.schemes"
    for name in names:
        wait_until_stable(brokers, name)
    return Topics(*(read_topic(brokers, name) for name in names))


def read_partitions(brokers: str, input: str, output: str) -> Iterator[Topics]:
    """A run too large to hold, a partition at a time. Each key must keep its partition's number."""
    for name in input, output, f"{output}.dlq", f"{output}.schemes":
        wait_until_stable(brokers, name)
    schemes = read_topic(brokers, f"{output}.schemes")
    count = max(partition_count(brokers, input), partition_count(brokers, output))
    letters = defaultdict(list)
    for letter in read_topic(brokers, f"{output}.dlq"):
        letters[_place_of(letter)[0] % count].append(letter)
    for p in range(count):
        records = (read_topic(brokers, name, partition=p, timeout=600) for name in (input, output))
        yield Topics(*records, letters[p], schemes)


def verify(
    brokers: str, input: str, output: str, delivery: str = "exactly-once", parse: Parse = parse_json
) -> Verdict:
    """Read the four topics and raise AssertionError on any fault."""
    verdict = judge(read_run(brokers, input, output), delivery, parse)
    assert not verdict.faults, str(verdict)
    return verdict


def judge(topics: Topics, delivery: str = "exactly-once", parse: Parse = parse_json) -> Verdict:
    return judge_parts([topics], delivery, parse)


def judge_parts(parts: Iterable[Topics], delivery: str, parse: Parse) -> Verdict:
    """Each part has some of the input, all that came of it, and all the schemes."""
    verdict = Verdict()
    for number, topics in enumerate(parts):
        if number == 0:
            _follow_chain(topics.schemes, verdict)
        _check_records(topics, delivery, parse, verdict)
    return verdict


def _check_records(topics: Topics, delivery: str, parse: Parse, verdict: Verdict) -> None:
    verdict.records += len(topics.input)
    verdict.dead_letters += len(topics.dead_letters)
    schemes = {scheme["id"]: scheme for scheme in verdict.chain}
    seen = Counter(_check_output(topics, schemes, parse, verdict))
    seen.update(_check_dead_letters(topics, schemes, parse, verdict))
    for record in topics.input:
        times = seen[record.partition, record.offset]
        verdict.repeats += max(times - 1, 0)
        if times == 0:
            verdict.faults["lost"].append(_name(record))
        elif times > 1 and delivery != "at-least-once":
            verdict.faults["doubled"].append(f"{_name(record)}, {times} times")


def _follow_chain(entries: list[Record], verdict: Verdict) -> None:
    """An entry that lost a race is allowed: it follows one that was in force, and is ignored."""
    offsets: list[int | None] = [None]
    for record in entries:
        scheme = record.json()
        kind, follows = scheme["entry"]["kind"], scheme["entry"]["follows"]
        if follows not in offsets or record.partition != 0:
            verdict.faults["broken chain"].append(f"{_name(record)} follows {follows}")
        elif follows == offsets[-1]:
            if verdict.chain and kind == "fit":
                verdict.faults["broken chain"].append(f"{_name(record)} is a second warm-up")
            if kind == "refit" and [scheme["parent"]] != [s["id"] for s in verdict.chain[-1:]]:
                verdict.faults["broken chain"].append(f"{_name(record)} has the wrong parent")
            offsets.append(record.offset)
            verdict.chain.append(scheme)


def _check_output(
    topics: Topics, schemes: dict[str, dict], parse: Parse, verdict: Verdict
) -> Iterator[Place]:
    """Yield the place that each output record came from."""
    sources: dict[str, Record] = {}
    for record in topics.input:
        identity = _identity(record, parse)
        if identity and sources.setdefault(identity, record) is not record:
            raise ValueError(f"the input holds id {identity} twice")
    arrived: set[Place] = set()
    latest: dict[tuple[bytes, int], tuple[int, int]] = {}
    for record in topics.output:
        source = sources.get(_identity(record, parse))
        if source is None:
            verdict.faults["invented"].append(_name(record))
            continue
        place = source.partition, source.offset
        yield place
        scheme = record.header("mil-scheme")
        verdict.schemes_used[scheme] += record.value is not None
        if kind := _difference(source, record, schemes.get(scheme), parse):
            verdict.faults[kind].append(f"{source} became {record}")
        # A repeat is a replay of older records, so only first arrivals have an order.
        if source.key is not None and place not in arrived:
            lane = source.key, source.partition
            partition, offset = latest.get(lane, (record.partition, -1))
            if partition != record.partition or offset > source.offset:
                verdict.faults["out of order"].append(_name(source))
            latest[lane] = record.partition, source.offset
        arrived.add(place)
    verdict.schemes_used = +verdict.schemes_used


def _difference(source: Record, result: Record, scheme: dict | None, parse: Parse) -> str | None:
    if _envelope(source) != _envelope(result):
        return "wrong envelope"
    if source.value is None:
        return None if result.value is None else "wrong value"
    if scheme is None:
        return "unknown scheme"
    expected, actual = _binned(parse(source.value), scheme), parse(result.value)
    # As text, where 1 differs from 1.0 and from true. The keys are mostly in the same order.
    same = repr(expected) == repr(actual) or _sorted_text(expected) == _sorted_text(actual)
    return None if same and expected is not None else "wrong value"


def _sorted_text(message: dict | None) -> str:
    return json.dumps(message, sort_keys=True, default=repr)


def _check_dead_letters(
    topics: Topics, schemes: dict[str, dict], parse: Parse, verdict: Verdict
) -> Iterator[Place]:
    sources = {(record.partition, record.offset): record for record in topics.input}
    for letter in topics.dead_letters:
        place = _place_of(letter)
        source = sources.get(place)
        if source is None:
            verdict.faults["invented"].append(f"dead letter {_name(letter)}")
            continue
        yield place
        sound = source.value is None or all(
            _binned(parse(source.value), scheme) is not None for scheme in schemes.values()
        )
        intact = (letter.key, letter.value) == (source.key, source.value)
        if sound or not intact or not letter.header("mil-reason"):
            verdict.faults["wrong dead letter"].append(f"{source} became {letter}")


def _place_of(letter: Record) -> Place:
    return int(letter.header("mil-partition") or -1), int(letter.header("mil-offset") or -1)


def _binned(message: dict | None, scheme: dict) -> dict | None:
    """The message, changed as the scheme says, or None if it has to be a dead letter."""
    settings = scheme["settings"]
    if settings["encode"] not in ("code", "index") or settings["missing"] != "keep":
        raise ValueError("the verifier knows codes and indexes, with missing kept")
    if message is None:
        return None
    for name, feature in scheme["features"].items():
        holder, key = _locate(message, name)
        if holder.get(key) is None:
            continue
        try:
            number = float(holder[key])
        except (TypeError, ValueError):
            return None
        position = bisect.bisect_right(feature["cuts"], number)
        if math.isnan(number):
            holder[key] = None
        else:
            holder[key] = (
                position + 1 if settings["encode"] == "index" else feature["codes"][position]
            )
    return message


def _locate(holder: dict, path: str) -> tuple[dict, str]:
    head, _, rest = path.partition(".")
    if path not in holder and rest and isinstance(holder.get(head), dict):
        return _locate(holder[head], rest)
    return holder, path


def _identity(record: Record, parse: Parse) -> str:
    return record.header("id") or str((parse(record.value) or {}).get("id", ""))


def _envelope(record: Record) -> tuple:
    return record.key, record.timestamp, [h for h in record.headers if h[0] != "mil-scheme"]


def _name(record: Record) -> str:
    return f"partition {record.partition} offset {record.offset}"
