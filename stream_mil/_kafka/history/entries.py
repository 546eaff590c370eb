"""The history that the messages of a schemes topic make. No I/O."""

from __future__ import annotations

import hashlib
import json
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Any

import msgspec

from stream_mil._errors import SchemeError
from stream_mil._kafka.history.stored_scheme import StoredScheme
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.stored.document import FORMAT

_SHORTEST_PREFIX = 4


@dataclass(frozen=True, eq=False)
class Entry:
    """One message of the schemes topic: a scheme that was put in force, and how.

    `follows` is the offset of the entry before. `next_codes` is each feature's lowest code that
    the whole history has not used. `positions` are the group's offsets at the last fit.
    """

    offset: int
    id: str
    stored: StoredScheme = field(repr=False)
    kind: str
    follows: int | None
    at: datetime
    pinned: bool
    positions: Mapping[int, int]

    @cached_property
    def scheme(self) -> Scheme:
        return self.stored.scheme()

    @cached_property
    def next_codes(self) -> Mapping[str, int]:
        return self.stored.next_codes()


class _EntryFields(msgspec.Struct):
    kind: str
    follows: int | None
    at: Annotated[datetime, msgspec.Meta(tz=True)]
    pinned: bool = False
    next_codes: dict[str, int] = {}
    positions: dict[int, int] = {}


class _Changes(msgspec.Struct):
    """Only whether an entry has this key matters here."""


class _Envelope(msgspec.Struct):
    format: int
    entry: _EntryFields
    id: str | None = None
    changes: _Changes | None = None


class History:
    """The entries of a schemes topic that took effect, in order. The last one is in force.

    An entry takes effect only if it names the entry in force as the one that it follows. Every
    reader applies that rule to the same messages, so all agree on who won a race.

    `start` is the first offset that the topic still holds. With `keep`, only that many of the
    latest entries stay in memory. Changes to a scheme that was deleted keep their place in the
    chain, but put nothing in force.
    """

    def __init__(self, start: int = 0, keep: int | None = None) -> None:
        self.start = start
        self._entries: deque[Entry] = deque(maxlen=keep)
        self._root_follows: int | None = None
        self._last: int | None = None  # The offset at the end of the chain
        self.too_new: str | None = None  # Why the history cannot be followed any further

    @property
    def entries(self) -> list[Entry]:
        """Oldest first."""
        return list(self._entries)

    @property
    def current(self) -> Entry | None:
        return self._entries[-1] if self._entries else None

    def add(self, offset: int, key: bytes | None, value: bytes | None) -> str | None:
        """Take the topic's next message. If it is foreign, say why."""
        if value is None or (envelope := _envelope(value)) is None:
            return "it is not an entry that stream-mil wrote"
        if self.too_new or not self._is_next(envelope.entry.follows):
            return None  # It lost a race, as its writer found on reading back.
        place = envelope.entry
        continues = self._last is not None and place.follows == self._last
        before = self.current if continues and envelope.changes else None
        if envelope.changes and not before and envelope.format <= FORMAT:
            self._extend_chain(offset, place.follows, continues)
            return "it holds changes to a scheme that was deleted"
        id = envelope.id or ""
        stored = StoredScheme(id, value, place.next_codes, before.stored if before else None)
        # The key holds a checksum. If it matches, the scheme is parsed only when it is needed.
        if not 1 <= envelope.format <= FORMAT or key != entry_key(id, value):
            try:
                id = Scheme.from_json(value).id if envelope.format > FORMAT else stored.checked_id()
            except SchemeError as error:
                why = str(error).partition(": ")[2].rstrip(".")
                self.too_new = why if envelope.format > FORMAT else None
                return why
        self._extend_chain(offset, place.follows, continues)
        notes = place.kind, place.follows, place.at, place.pinned, place.positions
        self._entries.append(Entry(offset, id, stored, *notes))
        return None

    def find(self, prefix: str) -> Entry:
        """The latest entry of the scheme whose id starts so."""
        found = {entry.id: entry for entry in self._entries if entry.id.startswith(prefix.lower())}
        if len(prefix) < _SHORTEST_PREFIX or not found:
            raise SchemeError(
                f"No scheme in the history has the id {prefix!r:.40}; "
                "'stream-mil schemes list' shows them."
            )
        if len(found) > 1:
            raise SchemeError(f"{prefix!r} starts several ids ({', '.join(found)}); give more.")
        return next(iter(found.values()))

    def replaced_scheme(self) -> Scheme:
        """The last scheme that was in force before the present one."""
        in_force = self._entries[-1]
        for entry in reversed(self._entries):
            if entry.id != in_force.id:
                return entry.scheme
        raise SchemeError(
            f"{in_force.id} is the only scheme so far; name a file to compare it with."
        )

    def _extend_chain(self, offset: int, follows: int | None, continues: bool) -> None:
        if not continues:
            self._entries.clear()
            self._root_follows = follows
        self._last = offset

    def _is_next(self, follows: int | None) -> bool:
        if follows is None:
            return self.current is None
        if self._last is None:
            return follows < self.start  # What it follows was deleted.
        # Once the start is deleted, the first entry left may be one that lost a race. That shows
        # when another entry follows a later offset among the deleted ones.
        root = self._root_follows
        outdoes_root = root is not None and root < follows < self.start
        return follows == self._last or outdoes_root


def _envelope(value: bytes) -> _Envelope | None:
    try:
        try:
            return msgspec.json.decode(value, type=_Envelope)
        except msgspec.DecodeError:  # A name may hold half a surrogate pair, which only json reads.
            return msgspec.convert(json.loads(value), _Envelope, str_keys=True)
    except (msgspec.ValidationError, ValueError, RecursionError):
        return None


def entry_key(id: str, value: bytes) -> bytes:
    """No two keys are alike, so that compaction, if someone turns it on, deletes nothing."""
    return f"{id}.{hashlib.sha256(value).hexdigest()[:16]}".encode(errors="replace")


def entry_value(
    kind: str,
    scheme: Scheme,
    after: Entry | None,
    *,
    follows: int | None,
    pinned: bool | None,
    positions: Mapping[int, int] | None,
) -> bytes:
    """The message for a new entry. What is None is inherited from `after`."""
    before = after.next_codes if after else {}
    next_codes = dict(before)
    for name, feature in scheme.features.items():
        next_codes[str(name)] = max(feature.next_code, next_codes.get(str(name), 1))
    changes = None
    if after and follows == after.offset and scheme.settings.by is not None:
        changes = after.stored.changes_to(scheme, after.scheme.features)
    if changes:
        next_codes = {name: code for name, code in next_codes.items() if code != before.get(name)}
    place: dict[str, Any] = {
        "kind": kind,
        "follows": follows,
        "pinned": bool(after and after.pinned) if pinned is None else pinned,
        "next_codes": next_codes,
        "at": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "positions": dict(positions or (after.positions if after else {})),
    }
    document = changes or scheme.to_json()
    return f'{document[:-1]},"entry":{json.dumps(place, separators=(",", ":"))}}}'.encode()
