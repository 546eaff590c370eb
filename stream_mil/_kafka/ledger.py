"""The history that the messages of a schemes topic make. No I/O."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pydantic import AwareDatetime, BaseModel, ConfigDict, StrictBool, StrictInt

from stream_mil._errors import SchemeError
from stream_mil._scheme.document import FORMAT
from stream_mil._scheme.scheme import Scheme

_SHORTEST_PREFIX = 4


@dataclass(frozen=True)
class Entry:
    """A scheme's turn in force.

    `follows` is the offset of the entry before. `next_codes` is each feature's lowest code that
    the whole history has not used. `positions` are the group's offsets at the last fit.
    """

    offset: int
    scheme: Scheme
    kind: str
    follows: int | None
    pinned: bool
    next_codes: Mapping[str, int]
    at: datetime
    positions: Mapping[int, int]


class _EntryDocument(BaseModel):
    model_config = ConfigDict(defer_build=True)

    kind: str
    follows: StrictInt | None
    pinned: StrictBool = False
    next_codes: dict[str, StrictInt] = {}
    at: AwareDatetime
    positions: dict[int, StrictInt] = {}


class Ledger:
    """Every reader applies the same rule to the same messages, so all agree on what is in force.

    `start` is the first offset that the topic still holds. With `keep`, only that many of the
    latest entries stay in memory.
    """

    def __init__(self, start: int = 0, keep: int | None = None) -> None:
        self.start = start
        self._entries: deque[Entry] = deque(maxlen=keep)
        self.too_new: str | None = None  # Why the history cannot be followed any further

    @property
    def entries(self) -> list[Entry]:
        """Oldest first."""
        return list(self._entries)

    @property
    def current(self) -> Entry | None:
        return self._entries[-1] if self._entries else None

    def add(self, offset: int, value: bytes | None) -> str | None:
        """Take the topic's next message. If it is foreign, say why."""
        try:
            content = json.loads(value or b"")
            place = _EntryDocument.model_validate(content["entry"])
        except (ValueError, KeyError, TypeError, RecursionError):
            return "it is not an entry that stream-mil wrote"
        if self.too_new or not self._is_next(place.follows):
            return None  # It lost a race, as its writer found on reading back.
        try:
            scheme = Scheme.from_json(value or b"")
        except SchemeError as error:
            why = str(error).partition(": ")[2].rstrip(".")
            if type(content.get("format")) is int and content["format"] > FORMAT:
                self.too_new = why
            return why
        self._entries.append(Entry(offset, scheme, **dict(place)))
        return None

    def find(self, prefix: str) -> Entry:
        """The latest entry of the scheme whose id starts so."""
        found = {e.scheme.id: e for e in self._entries if e.scheme.id.startswith(prefix.lower())}
        if len(prefix) < _SHORTEST_PREFIX or not found:
            raise SchemeError(
                f"No scheme in the history has the id {prefix!r:.40}; "
                "'stream-mil schemes list' shows them."
            )
        if len(found) > 1:
            raise SchemeError(f"{prefix!r} starts several ids ({', '.join(found)}); give more.")
        return next(iter(found.values()))

    def _is_next(self, follows: int | None) -> bool:
        if self.current:
            return follows == self.current.offset
        return follows is None or follows < self.start  # What it follows was deleted.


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
    next_codes = dict(after.next_codes) if after else {}
    for name, feature in scheme.features.items():
        next_codes[str(name)] = max(feature.next_code, next_codes.get(str(name), 1))
    place: dict[str, Any] = {
        "kind": kind,
        "follows": follows,
        "pinned": bool(after and after.pinned) if pinned is None else pinned,
        "next_codes": next_codes,
        "at": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "positions": dict(positions or (after.positions if after else {})),
    }
    return f'{scheme.to_json()[:-1]},"entry":{json.dumps(place, separators=(",", ":"))}}}'.encode()
