"""Where the records are in a line of a log, and the same line with other records in their place.

There is one rule. A record is a JSON object, and text may stand around it. An object that has no
quantity of its own, and holds objects in an array or as JSON text, is an envelope: those are the
records. An object of a kind that only ever stands before another, as a key does, is just text.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from stream_mil._files.input.source import Source
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.text import Digits, read_exact, read_record, write_exact
from stream_mil._messages.picking import listing, reason_to_leave
from stream_mil._scheme.values import leaves, parse_number, value_at

ITSELF = "."

Record = Mapping[str, Any]
# Is given each record, or None for a tombstone. Gives what takes its place, or `DROPPED`.
Change = Callable[[bytes | None], Any]
DROPPED: Any = object()

_OBJECT_START = re.compile(r'\{\s*["}]')
_TOMBSTONE = re.compile(r"(^|\t|\}[^\w}]{1,3})null\s*$")
_KAFKA_KEYS = frozenset({"topic", "partition", "offset"})
_KAFKA_VALUES = frozenset({"payload", "value"})
_OF_THE_TRANSPORT = re.compile(r"(?i)(^|[._])(partition|offset|key|broker|ts|pid)$|^headers?\b")
_RECORDS_JUDGED = 100
_extent = json.JSONDecoder(parse_int=len, parse_float=len)  # The values do not matter here.


class NoRecord(Exception):
    """The text holds nothing like a record, as a banner does not."""


class Layout(NamedTuple):
    """How a log holds its records.

    `path` leads from each object in a line to them. `keys` has the names in each kind of object
    that is a record's key.
    """

    path: str = ITSELF
    keys: Collection[frozenset[str]] = ()


def split_line(text: str, keys: Collection[frozenset[str]] = ()) -> list[str]:
    """The text in parts, of which every second is a record. A line with a tombstone is one part.

    >>> split_line('12:00 {"id":1}|{"x":2}', [frozenset({"id"})])
    ['12:00 {"id":1}|', '{"x":2}', '']
    """
    edges, end = [0], 0
    while found := _OBJECT_START.search(text, end):
        try:
            names, end = _extent.raw_decode(text, found.start())
        except (json.JSONDecodeError, RecursionError):
            return [text[: found.start()], text[found.start() :], ""]  # Its reader names the fault.
        if not (keys and len(edges) == 1 and end < len(text) and frozenset(names) in keys):
            edges += found.start(), end
    if len(edges) == 1:
        if _TOMBSTONE.search(text[-100:]) and not re.search(r'\{|":', text[end:]):
            return [text]
        is_words = re.search(r"[^\W\d]|[-=*#]{3}", text) and not re.search(r'[{}]|":', text)
        if is_words or not text.strip():
            raise NoRecord
        return [text[:end], text[end:], ""]
    parts = [text[start:end] for start, end in pairwise([*edges, len(text)])]
    is_fragment = "}" in parts[-1] or re.search(r'"\s*:\s*\[?\s*$', parts[0][-100:])
    return ["", text, ""] if is_fragment else parts


class Surroundings:
    """One line, or one object of a file, that holds `records` and more.

    Raises `NoRecord` or `BadRecord`.
    """

    def __init__(self, text: str, layout: Layout, *, is_document: bool = False) -> None:
        self.is_document = is_document  # Whether it is all that its file holds
        self._path = path = layout.path
        self._parts = split_line(text, layout.keys)
        self._envelopes = [] if path == ITSELF else [*map(read_exact, _bytes(self._parts[1::2]))]
        self.records: list[bytes | None] = []

        def collect(record: bytes | None) -> Any:
            self.records.append(record)
            return DROPPED

        self.with_records(collect)

    @property
    def has_text(self) -> bool:
        """Whether anything but JSON stands around the records."""
        return bool("".join(self._parts[::2]).strip())

    def with_records(self, change: Change, *, as_json: bool = False) -> bytes | None:
        """The line again, changed. None if no record is left. `as_json` leaves the text out."""
        parts = self._parts
        if self._envelopes:
            changed = _each_changed(self._envelopes, self._path, change)
            objects = [one if one is DROPPED else write_exact(one) for one in changed]
        elif len(parts) == 1:
            return None if change(None) is DROPPED or as_json else parts[0].encode(errors="replace")
        else:
            objects = list(map(change, _bytes(parts[1::2])))
        if as_json or not self.has_text:
            kept = [one for one in objects if one is not DROPPED]
            return (b",\n" if as_json else b"\n").join(kept) or None
        return _joined(parts, objects)

    def fields(self) -> Iterator[dict[str, Any]]:
        """For each record, what stands around it, as fields of a table."""
        for at, texts in enumerate(_texts_around(self._parts)):
            line = {f"line.{side}": text for side, text in texts.items()}
            if not self._envelopes:
                yield line
                continue
            outer = self._envelopes[at]
            prefix = "kcat" if outer.keys() >= {*_KAFKA_KEYS, "payload"} else "envelope"
            for rest in _around(outer, self._path):
                yield {f"{prefix}.{key}": item for key, item in rest.items()} | line


def find_layout(
    texts: Sequence[str], wanted: Collection[str], source: Source, *, is_lone: bool
) -> Layout:
    """Going by the first lines. `wanted` names fields that the records have.

    An object that `is_lone` in its file is an envelope even if it has quantities, such as a count.
    """
    stated = source.options.records
    keys = set() if stated == ITSELF else _kinds_of_keys(texts)
    if keys:
        names = listing(sorted(frozenset().union(*keys)))
        source.note(f"reading the objects with {names} as keys; --records . makes them records")
    objects = [record for text in texts for record in _objects_in(text, keys)]
    return Layout(stated or _find_path(objects, wanted, source, is_lone=is_lone), keys)


def _kinds_of_keys(texts: Sequence[str]) -> set[frozenset[str]]:
    """A key has no fractions, and text parts it from a record. Its kind never ends a line."""
    keys: set[frozenset[str]] = set()
    others: set[frozenset[str]] = set()
    for text in texts:
        with suppress(NoRecord, BadRecord):
            parts = split_line(text)
            objects = list(map(read_record, _bytes(parts[1::2])))
            for one, after in zip(objects[:-1], parts[2::2], strict=False):
                is_whole = float not in (type(value) for _, value in leaves(one))
                is_key = is_whole and after and objects[-1] and not parts[0].endswith("[")
                (keys if is_key else others).add(frozenset(one))
            # The last object may be a key too, if a tombstone or a broken value follows it.
            kinds = list(map(frozenset, objects))
            if kinds and (not parts[-1] or kinds[-1] in kinds[:-1]):
                others.add(kinds[-1])
    return keys - others


def _find_path(
    objects: Sequence[Record], wanted: Collection[str], source: Source, *, is_lone: bool
) -> str:
    inner: dict[str, list[Record]] = {}
    for outer in objects:
        for path, records in _holders(outer):
            inner.setdefault(path, []).extend(records)
    is_kafka = bool(inner) and objects[0].keys() >= _KAFKA_KEYS
    for key in _KAFKA_VALUES if is_kafka else ():
        if any(type(outer.get(key)) in (int, float) for outer in objects):
            inner.pop(key, None)  # A reading that has its place in Kafka beside it
    if not inner:
        return ITSELF
    counts = {path: _count_wanted(records, wanted) for path, records in inner.items()}
    own, most = _count_wanted(objects, wanted), max(counts.values())
    is_record = not is_kafka and _has_quantity(objects, of_its_own=True)
    if most:
        paths = [path for path in inner if counts[path] == most]
        is_record = bool(own) and not is_kafka and (own >= most or (is_record and not is_lone))
    elif own:
        return ITSELF
    else:
        is_bare = is_kafka or (is_lone and not _has_quantity(objects))
        paths = [path for path in inner if _has_quantity(inner[path])] or [*inner] * is_bare
        paths = [path for path in paths if not _OF_THE_TRANSPORT.search(path)]
        is_record &= not (is_lone and any(len(inner[path]) > 1 for path in paths))
    paths = [path for path in paths if not any(path.startswith(f"{up}.") for up in paths)]
    if paths and is_record:
        source.note(f"reading each object as a record; --records {paths[0]} reads those in it")
        return ITSELF
    if len(paths) > 1:
        raise source.error(f"its records may be in {listing(paths)}; name one with --records")
    if paths:
        source.note(f"reading the records in {paths[0]!r:.80}; --records overrides this")
    return paths[0] if paths else ITSELF


def _count_wanted(records: Sequence[Record], wanted: Collection[str]) -> int:
    """How many of the fields hold a number in some record."""

    def is_number(value: Any) -> bool:
        return parse_number(value) is not None if type(value) is str else value is not None

    first = records[:_RECORDS_JUDGED]
    return sum(any(is_number(value_at(record, name)) for record in first) for name in wanted)


def _objects_in(text: str, keys: Collection[frozenset[str]] = ()) -> Iterator[dict[str, Any]]:
    with suppress(NoRecord, BadRecord):
        yield from map(read_record, _bytes(split_line(text, keys)[1::2]))


def _holders(outer: Record) -> Iterator[tuple[str, list[Record]]]:
    """Each path at which an object may hold records, with those."""
    for path, value in leaves(outer):
        if isinstance(value, str) and "{" in value and (records := list(_objects_in(value))):
            yield str(path), [*records]
        elif isinstance(value, list) and value and all(type(item) is dict for item in value):
            yield str(path), value
            for item in value[:_RECORDS_JUDGED]:  # Each may be an envelope in its turn.
                yield from ((f"{path}.{rest}", records) for rest, records in _holders(item))
    if outer.keys() >= _KAFKA_KEYS:  # Here a plain object is a record too, and null a tombstone.
        for key in outer.keys() & _KAFKA_VALUES:
            if isinstance(outer[key], dict | None):
                yield key, [outer[key] or {}]


def _has_quantity(records: Sequence[Record], *, of_its_own: bool = False) -> bool:
    columns: dict[str, list[Any]] = {}
    for record in records[:_RECORDS_JUDGED]:
        for name, value in leaves(record):
            columns.setdefault(str(name), []).append(value)
    return any(
        reason_to_leave(name, values) is None
        for name, values in columns.items()
        if not (of_its_own and _OF_THE_TRANSPORT.search(name) and float not in map(type, values))
    )


def _each_changed(nodes: Sequence[Any], path: str, change: Change) -> list[Any]:
    try:
        return [_changed(node, path, change) for node in nodes]
    except NoRecord:
        if len(nodes) == 1:
            raise
        # Skipping the line would lose the records beside this text.
        raise BadRecord("not-object", "It holds text among its records.") from None


def _changed(node: Any, path: str, change: Change) -> Any:
    """The node with each record at `path` changed. Arrays on the way are gone through."""
    if type(node) is list:
        return [item for item in _each_changed(node, path, change) if item is not DROPPED]
    if not path:
        if type(node) is str:
            parts = split_line(node)
            if len(parts) == 1:
                return DROPPED if change(None) is DROPPED else node
            text = _joined(parts, list(map(change, _bytes(parts[1::2]))))
            return DROPPED if text is None else text.decode()
        if node is None or type(node) is dict:
            record = change(node if node is None else write_exact(_with_infinities(node)))
            return record if record is None or record is DROPPED else read_exact(record)
        raise BadRecord("not-object", "It is not an envelope around a JSON object.")
    if _lacks_its_value(node, path):
        return DROPPED if change(None) is DROPPED else node
    key, rest = _first_step(node, path)
    inner = _changed(node[key], rest, change)
    return DROPPED if inner is DROPPED else {**node, key: inner}


def _with_infinities(node: Any) -> Any:
    """Strict JSON would write them as null, and they belong in the first and the last bin."""
    if type(node) is dict:
        return {key: _with_infinities(value) for key, value in node.items()}
    is_infinite = type(node) is Digits and node.endswith("Infinity")
    return Digits(node.replace("Infinity", "1e999")) if is_infinite else node


def _first_step(node: Any, path: str) -> tuple[str, str]:
    """The key that a dotted path starts with, which may have dots itself, and the rest."""
    for end in [len(path), *(dot.start() for dot in re.finditer(r"\.", path))]:
        if type(node) is dict and path[:end] in node:
            return path[:end], path[end + 1 :]
    raise BadRecord("not-object", f"It has no {path!r:.80} to hold a record (see --records).")


def _lacks_its_value(node: Any, path: str) -> bool:
    """As rpk writes a tombstone."""
    is_kafka = path in _KAFKA_VALUES and type(node) is dict and node.keys() >= _KAFKA_KEYS
    return is_kafka and _KAFKA_VALUES.isdisjoint(node)


def _around(node: Any, path: str) -> Iterator[dict[str, Any]]:
    """For each record at `path`, all that is on the way to it."""
    if type(node) is list:
        for item in node:
            yield from _around(item, path)
    elif not path:
        yield from _texts_around(split_line(node)) if type(node) is str else [{}]
    elif _lacks_its_value(node, path):
        yield node
    else:
        key, rest = _first_step(node, path)
        others = {name: value for name, value in node.items() if name != key}
        yield from ({**node, key: inner} if inner else others for inner in _around(node[key], rest))


def _texts_around(parts: Sequence[str]) -> Iterator[dict[str, str]]:
    """For each record of a line, or for its tombstone."""
    after = parts[-1].strip() if len(parts) > 1 else ""
    for before in parts[:-1:2] or parts:
        texts = {"before": (before if before.strip(" ,") else parts[0]).strip(), "after": after}
        yield {side: text for side, text in texts.items() if text}


def _joined(parts: Sequence[str], records: Sequence[Any]) -> bytes | None:
    *before, after = _bytes(parts[::2])
    kept = [
        part
        for pair in zip(before, records, strict=True)
        if pair[1] is not DROPPED
        for part in pair
    ]
    return b"".join([before[0], *kept[1:], after]) if kept else None


def _bytes(texts: Sequence[str]) -> list[bytes]:
    return [text.encode(errors="replace") for text in texts]
