"""Mistakes that show in the input's records, and that must stop the worker. No I/O."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import chain, islice
from typing import Any

from stream_mil._errors import FitError, StreamMILError
from stream_mil._messages.json.text import SCHEMA_REGISTRY, BadRecord, read_record
from stream_mil._messages.picking import listing, pickable
from stream_mil._scheme.values import leaves

_RUN_AFTER_JSON = 100
_RUN_FROM_THE_START = 5


class WrongFormat(StreamMILError):
    """The topic does not hold JSON at all."""


class FormatGuard:
    """Keeps a topic of Avro or Protobuf from draining into dead letters. Strays are let through."""

    def __init__(self, topic: str) -> None:
        self.run = 0  # Prefixed records since the last JSON one
        self._topic = topic
        self._seen_json = False

    def check(self, values: Sequence[bytes | None], bad: Mapping[int, BadRecord]) -> None:
        for row, value in enumerate(values):
            if row in bad:
                self.run += bad[row].reason == SCHEMA_REGISTRY
                if self.run >= _RUN_AFTER_JSON:
                    break
            elif value is not None:
                self.run, self._seen_json = 0, True
                if not bad:
                    break
        if self.run >= (_RUN_AFTER_JSON if self._seen_json else _RUN_FROM_THE_START):
            raise WrongFormat(
                f"The records of {self._topic!r} start with a Schema Registry prefix (Avro, "
                "Protobuf or JSON Schema), and stream-mil reads plain JSON; convert them to a "
                "topic of plain JSON, or move the group's offsets past them."
            )


def read_all(values: Iterable[bytes | None]) -> tuple[list[dict[str, Any]], dict[int, BadRecord]]:
    """The objects among some messages, and why each other row is bad. Tombstones are neither."""
    records, bad = [], {}
    for row, value in enumerate(values):
        try:
            if value is not None:
                records.append(read_record(value))
        except BadRecord as error:
            bad[row] = error.stripped()
    return records, bad


def require_any(
    names: Collection[str], option: str, records: Sequence[Mapping[str, Any]], topic: str
) -> None:
    """Refuse an option whose fields no record has."""
    found: dict[str, None] = {}
    for record in records:
        if any(name in names for name in chain(record, (name for name, _ in leaves(record)))):
            return
        found |= dict.fromkeys(name for name, _ in islice(pickable(record), 1000 - len(found)))
    by_lower = {name.lower(): name for name in found}
    close = get_close_matches(min(names).lower(), by_lower, n=1)
    hint = f"did you mean {by_lower[close[0]]!r}?" if close else f"they have {listing([*found])}."
    raise FitError(
        f"None of the {len(records):,} records read from {topic!r} has the field "
        f"{' or '.join(map(repr, list(names)[:5]))} that {option} names; {hint}"
    )


def of_usual_width(records: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Without the odd record of thousands of keys, whose names must not all become features."""
    widths = [sum(1 for _ in leaves(record)) for record in records]
    limit = 100 + 10 * sorted(widths)[len(widths) // 2] if widths else 0
    return [record for record, width in zip(records, widths, strict=True) if width <= limit]
