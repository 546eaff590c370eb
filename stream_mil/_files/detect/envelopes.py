"""Where the records are in a line of a log, and the same line with other records in their place.

There is one rule. A record is a JSON object, and text may stand around it. An object that has no
quantity of its own, and holds objects in an array or as JSON text, is an envelope: those are the
records.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Any

from stream_mil._files.input.source import Source
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.text import Digits, read_exact, read_record, write_exact
from stream_mil._messages.picking import listing, reason_to_leave
from stream_mil._scheme.values import leaves, value_at

ITSELF = "."

# Is given each record, or None for a tombstone. Gives what takes its place, or `DROPPED`.
Change = Callable[[bytes | None], Any]
DROPPED: Any = object()

_OBJECT_START = re.compile(r'\{\s*["}]')
_TOMBSTONE = re.compile(r"(^|\t)null\s*$")
_BETWEEN_RECORDS = re.compile(r"[ ,]*")
_KAFKA_KEYS = frozenset({"topic", "partition", "offset"})
_OF_THE_TRANSPORT = re.compile(
    r"(?i)(^|[._])(partition|offset|key|broker|ts|time(stamp)?|size|pid)$|^headers?\b"
)
_extent = json.JSONDecoder(parse_int=len, parse_float=len)  # The values do not matter here.


class NoRecord(Exception):
    """The text holds nothing like a record, as a banner does not."""


def split_line(text: str) -> list[str]:
    """The text in parts, of which every second is a record. A line with a tombstone is one part.

    Objects side by side are all records. Of others, such as a key and its value, the last is.

    >>> split_line('12:00 {"id":1}|{"x":2}')
    ['12:00 {"id":1}|', '{"x":2}', '']
    """
    if _TOMBSTONE.search(text[-100:]):
        return [text]
    spans: list[tuple[int, int]] = []
    while found := _OBJECT_START.search(text, spans[-1][1] if spans else 0):
        try:
            end = _extent.raw_decode(text, found.start())[1]
        except (json.JSONDecodeError, RecursionError):
            return [text[: found.start()], text[found.start() :], ""]  # Its reader names the fault.
        if spans and not _BETWEEN_RECORDS.fullmatch(text, spans[-1][1], found.start()):
            spans.clear()
        spans.append((found.start(), end))
    if not spans:
        if re.search(r'[{}]|":', text) or not re.search(r"[^\W\d]|[-=*#]{3}", text):
            return ["", text, ""]
        raise NoRecord
    edges = [0, *(edge for span in spans for edge in span), len(text)]
    parts = [text[start:end] for start, end in pairwise(edges)]
    is_fragment = "}" in parts[-1] or re.search(r'"\s*:\s*\[?\s*$', parts[0][-100:])
    return ["", text, ""] if is_fragment else parts


class Surroundings:
    """One line, or one object of a file, that holds `records` and more.

    `path` leads from each object in the text to its records. Raises `NoRecord` or `BadRecord`.
    """

    def __init__(self, text: str, path: str, *, is_document: bool = False) -> None:
        self.is_document = is_document  # Whether it is all that its file holds
        self._path = path
        self._parts = split_line(text)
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

    @cached_property
    def fields(self) -> dict[str, Any]:
        """What stands around the records, as fields of a table."""
        found: dict[str, Any] = {}
        if self._envelopes:
            outer = self._envelopes[0]
            prefix = "kcat" if outer.keys() >= {*_KAFKA_KEYS, "payload"} else "envelope"
            found = {f"{prefix}.{key}": item for key, item in _without(outer, self._path).items()}
        after = self._parts[-1] if len(self._parts) > 1 else ""
        texts = {"line.before": self._parts[0].strip(), "line.after": after.strip()}
        return found | {name: text for name, text in texts.items() if text}


def find_path(
    texts: Sequence[str], wanted: Collection[str], source: Source, *, is_lone: bool
) -> str:
    """Where the records are, going by the first lines. `wanted` names fields that they have.

    An object that `is_lone` in its file is an envelope even if it has quantities, such as a count.
    """
    if source.options.records:
        return source.options.records
    objects = [record for text in texts for record in _objects_in(text)]
    inner: dict[str, list[Mapping[str, Any]]] = {}
    for outer in objects:
        for path, records in _holders(outer):
            inner.setdefault(path, []).extend(records)
    if not inner:
        return ITSELF

    def has_wanted(records: Sequence[Mapping[str, Any]]) -> bool:
        return any(value_at(record, name) is not None for name in wanted for record in records[:5])

    paths = [path for path, records in inner.items() if has_wanted(records)]
    is_kafka = objects[0].keys() >= _KAFKA_KEYS
    if has_wanted(objects) and not (paths and is_kafka):
        return ITSELF
    if not paths:
        is_bare = is_kafka or (is_lone and not _has_quantity(objects))
        paths = [path for path in inner if _has_quantity(inner[path])] or [*inner] * is_bare
        paths = [path for path in paths if not _OF_THE_TRANSPORT.search(path)]
        is_lone = is_lone and any(len(inner[path]) > 1 for path in paths)
        if paths and not (is_lone or is_kafka) and _has_quantity(objects, of_its_own=True):
            source.note(f"reading each object as a record; --records {paths[0]} reads those in it")
            return ITSELF
    if len(paths) > 1:
        raise source.error(f"its records may be in {listing(paths)}; name one with --records")
    if paths:
        source.note(f"reading the records in {paths[0]!r:.80}; --records overrides this")
    return paths[0] if paths else ITSELF


def _objects_in(text: str) -> Iterator[dict[str, Any]]:
    with suppress(NoRecord, BadRecord):
        yield from map(read_record, _bytes(split_line(text)[1::2]))


def _holders(outer: Mapping[str, Any]) -> Iterator[tuple[str, list[Mapping[str, Any]]]]:
    """Each path at which an object may hold records, with those."""
    for path, value in leaves(outer):
        if isinstance(value, str) and "{" in value and (records := list(_objects_in(value))):
            yield str(path), [*records]
        elif isinstance(value, list) and value and all(type(item) is dict for item in value):
            yield str(path), value
    if outer.keys() >= _KAFKA_KEYS:  # Here a plain object is a record too, and null a tombstone.
        for key in outer.keys() & {"payload", "value"}:
            if isinstance(outer[key], dict | None):
                yield key, [outer[key] or {}]


def _has_quantity(records: Sequence[Mapping[str, Any]], *, of_its_own: bool = False) -> bool:
    columns: dict[str, list[Any]] = {}
    for record in records[:100]:
        for name, value in leaves(record):
            columns.setdefault(str(name), []).append(value)
    return any(
        reason_to_leave(name, values) is None
        for name, values in columns.items()
        if not (of_its_own and _OF_THE_TRANSPORT.search(name))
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


def _without(node: dict[str, Any], path: str) -> dict[str, Any]:
    key, rest = _first_step(node, path)
    if rest and type(node[key]) is dict:
        return {**node, key: _without(node[key], rest)}
    return {name: value for name, value in node.items() if name != key}


def _joined(parts: Sequence[str], records: Sequence[Any]) -> bytes | None:
    before, *between, after = _bytes(parts[::2])
    kept = [record for record in records if record is not DROPPED]
    return before + (between[0] if between else b"").join(kept) + after if kept else None


def _bytes(texts: Sequence[str]) -> list[bytes]:
    return [text.encode(errors="replace") for text in texts]
