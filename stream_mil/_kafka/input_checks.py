"""Mistakes that show in the input's records, and that must stop the worker. No I/O."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from stream_mil._errors import FitError, StreamMILError
from stream_mil._records.json_text import SCHEMA_REGISTRY, BadRecord, read_record
from stream_mil._records.picking import listing
from stream_mil._scheme.values import leaves

_RUN_AFTER_JSON = 100
_RUN_FROM_THE_START = 5


class WrongFormat(StreamMILError):
    """The topic does not hold JSON at all."""


class FormatGuard:
    """Keeps a topic of Avro or Protobuf from draining into dead letters. Strays are let through."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._run = 0
        self._longest_run = _RUN_FROM_THE_START

    def check(self, values: Sequence[bytes | None], bad: Mapping[int, BadRecord]) -> None:
        run = 0
        for row in reversed(range(len(values))):
            if row in bad:
                run += bad[row].reason == SCHEMA_REGISTRY
            elif values[row] is not None:
                self._run, self._longest_run = 0, _RUN_AFTER_JSON
                break
        self._run += run
        if self._run >= self._longest_run:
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
        own = dict.fromkeys([*record, *(str(name) for name, _ in leaves(record))])
        if not own.keys().isdisjoint(names):
            return
        found |= own if len(found) < 1000 else {}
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
