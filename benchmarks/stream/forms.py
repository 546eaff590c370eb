"""The same numbers in the shapes that real producers give them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Row = dict[str, Any]
GROUPS = 100


def _flat(number: int, row: Row) -> Row:
    return {"id": number, **row}


@dataclass(frozen=True)
class Form:
    """How a numbered row becomes a record, and what a scheme with `settings` must make of it.

    `binned(number, row, codes)` is that output. By default it is the record of the codes.
    """

    record: Callable[[int, Row], Row] = _flat
    binned: Callable[[int, Row, Row], Row] | None = None
    path: Callable[[str], str] = str
    shared_path: Callable[[str], str] | None = None
    number_in: Callable[[Row], int] = lambda record: record["id"]
    settings: Mapping[str, Any] = field(default_factory=dict)

    def output(self, number: int, row: Row, codes: Row) -> Row:
        return self.binned(number, row, codes) if self.binned else self.record(number, codes)


def _with_null_parent(number: int, row: Row) -> Row:
    others = {name: value for name, value in row.items() if name != "f0"}
    return {"id": number, "extra": {"f0": row["f0"]} if number % 2 else None, **others}


def _update(number: int, row: Row) -> Row:
    """With the keys that Debezium's connector for PostgreSQL writes."""
    now = 1_760_000_000_000 + number
    times = {"ts_ms": now, "ts_us": now * 10**3, "ts_ns": now * 10**6}
    source = {
        "version": "3.7.1.Final",
        "connector": "postgresql",
        "name": "shop",
        **times,
        "snapshot": "false",
        "db": "shop",
        "sequence": f'[null,"{number}"]',
        "schema": "public",
        "table": "readings",
        "txId": number,
        "lsn": 8 * number,
        "xmin": None,
    }
    rows = {"before": _flat(number, row), "after": _flat(number, row)}
    return {**rows, "source": source, "transaction": None, "op": "u", **times}


def _envelope(number: int, row: Row, kind: str = "double") -> Row:
    fields = [{"type": kind, "optional": True, "field": name} for name in row]
    fields.insert(0, {"type": "int64", "optional": False, "field": "id"})
    schema = {"type": "struct", "fields": fields, "optional": False, "name": "reading"}
    return {"schema": schema, "payload": _flat(number, row)}


def group_of(number: int) -> str:
    return f"s{number % GROUPS}"


PLAIN = Form()
FORMS = {
    "plain": PLAIN,
    "numbers in quotes": Form(
        record=lambda number, row: _flat(number, {name: str(row[name]) for name in row}),
        binned=lambda number, row, codes: _flat(number, codes),
    ),
    "onehot": Form(
        binned=lambda number, row, codes: _flat(number, {f"{n}={codes[n]}": 1 for n in codes}),
        settings={"encode": "onehot"},
    ),
    "a suffix": Form(
        binned=lambda number, row, codes: _flat(number, row | {f"{n}_bin": codes[n] for n in row}),
        settings={"suffix": "_bin"},
    ),
    "a null parent": Form(
        record=_with_null_parent, path=lambda name: "extra.f0" if name == "f0" else name
    ),
    "a key of its own": Form(record=lambda number, row: _flat(number, {**row, f"k{number}": 1})),
    "a Debezium update": Form(
        record=_update,
        path="after.{}".format,
        shared_path="before.{}".format,
        number_in=lambda record: record["after"]["id"],
    ),
    "a Connect envelope": Form(
        record=_envelope,
        binned=lambda number, row, codes: _envelope(number, codes, "int32"),
        path="payload.{}".format,
        number_in=lambda record: record["payload"]["id"],
    ),
    f"{GROUPS} groups": Form(
        record=lambda number, row: _flat(number, {"sensor": group_of(number), **row}),
        settings={"by": "sensor"},
    ),
}
