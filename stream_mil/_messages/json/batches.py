"""JSON messages as a batch to fit on."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from msgspec import UNSET

from stream_mil._messages.codec import NOT_A_NUMBER, BadRecord, Columns
from stream_mil._messages.fit_paths import FitPaths
from stream_mil._messages.json.shape import Decoded, Shape
from stream_mil._messages.json.text import Digits, read_record
from stream_mil._refit.batch import Batch, Labels, label_text
from stream_mil._scheme.values import as_number, parse_number, value_at
from stream_mil._settings import Settings

_LONGEST_LABEL = 200
_LESSONS_PER_BATCH = 32


def read_columns(
    values: Sequence[bytes | None],
    fields: Collection[str],
    label: str | None,
    settings: Settings | None = None,
) -> Columns:
    """The usable messages as columns, and why each other row is bad. Tombstones are neither."""
    paths = FitPaths(fields, label, settings)
    if not paths.groups and len(paths.numbers) == len(fields) and len(paths.labels) < 2:
        return _read_ungrouped(values, fields, label)
    numbers = {path: np.full(len(values), np.nan) for path in paths.numbers}
    tags: dict[str, list[Any]] = {path: [None] * len(values) for path in paths.tags}
    text: dict[str, list[int]] = {path: [] for path in paths.numbers}
    bad = {}
    for row, value in enumerate(values):
        try:
            record = {} if value is None else read_record(value)
            for path, column in tags.items():
                column[row] = value_at(record, path)
            for path in numbers:
                try:
                    numbers[path][row] = number_in(path, value_at(record, path))
                except BadRecord:
                    if not paths.groups:
                        raise
                    text[path].append(row)
        except BadRecord as error:
            bad[row] = error.stripped()
    return paths.columns(values, numbers, tags, text, bad)


def _read_ungrouped(
    values: Sequence[bytes | None], fields: Collection[str], label: str | None
) -> Columns:
    """The usable messages as columns, and why each other row is bad. Tombstones are neither."""
    shape = Shape(fields, [label] if label else [])
    structs, misfits = decode_learning(shape, values)[0]
    columns = {name: np.full(len(values), np.nan) for name in fields}
    for name, numbers in shape.number_columns(structs):
        # {"a.b": 1} and {"a": {"b": 2}} spell one name. A record with both gives the larger.
        np.fmax(columns[name], numbers, out=columns[name])
    labels = _labels(shape, structs, values, label)
    usable = np.ones(len(values), dtype=bool)
    bad: dict[int, BadRecord] = {}
    for row in misfits:
        usable[row] = False
        if (value := values[row]) is None:
            continue
        try:
            record = read_record(value)
            for name, item in _reachable(record, shape.parents):
                if name in columns and not (type(item) is dict and name in shape.parents):
                    columns[name][row] = np.fmax(columns[name][row], number_in(name, item))
        except BadRecord as error:
            bad[row] = error.stripped()
        else:
            usable[row], labels[row] = True, _label_of(record, shape.parents, label)
    if not usable.all():
        columns = {name: column[usable] for name, column in columns.items()}
        labels = [text for text, kept in zip(labels, usable.tolist(), strict=True) if kept]
    batch = Batch(dict(columns.items()), Labels.of(labels))
    return Columns(batch, np.flatnonzero(usable).tolist(), bad)


def decode_learning(
    shape: Shape, values: Sequence[bytes | None]
) -> tuple[Decoded, list[dict[str, Any]]]:
    """Decode, teaching the shape some of the messages that do not fit. Also gives those."""
    decoded = shape.decode(values)
    misfits = [value for row in decoded.misfits if (value := values[row])]
    lessons = []
    for value in misfits[:: len(misfits) // _LESSONS_PER_BATCH + 1]:
        try:
            record = read_record(value)
        except BadRecord:
            continue
        if shape.learn(record):
            lessons.append(record)
    return shape.decode(values) if lessons else decoded, lessons


def number_in(name: str, value: Any) -> float:
    """The number that a binned field holds, perhaps in quotes. NaN if it is missing."""
    if type(value) is Digits:
        return float(value)
    number = parse_number(value) if isinstance(value, str) else as_number(value)
    if number is None:
        kinds = {str: "text", bool: "true or false", list: "an array", dict: "an object"}
        # The value itself stays out of the logs, as it may be personal.
        raise BadRecord(NOT_A_NUMBER, f"The field {name!r} holds {kinds[type(value)]}.")
    return number


def _reachable(
    record: Mapping[str, Any], parents: Collection[str], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        yield prefix + key, value
        if type(value) is dict and prefix + key in parents:
            yield from _reachable(value, parents, f"{prefix}{key}.")


def _labels(
    shape: Shape, structs: list[Any], values: Sequence[bytes | None], label: str | None
) -> list[str | None]:
    if label is None:
        return [None] * len(structs)
    columns = shape.raw_columns(structs, label)
    if len(columns) == 1 and label not in shape.numbers:
        text_of = cache(lambda raw: _short(read_record(b'{"":%b}' % raw)[""]))
        return [None if raw is UNSET else text_of(bytes(raw)) for raw in columns[0]]
    if not columns and label not in shape.parents:
        return [None] * len(structs)
    return [_label_in(value, shape.parents, label) for value in values]


def _label_in(value: bytes | None, parents: Collection[str], label: str) -> str | None:
    try:
        return _label_of(read_record(value or b""), parents, label)
    except BadRecord:
        return None


def _label_of(record: Mapping[str, Any], parents: Collection[str], label: str | None) -> str | None:
    found = (item for name, item in _reachable(record, parents) if name == label)
    return _short(next(found, math.nan)) if label else None


def _short(label: Any) -> str | None:
    """A scheme names each class once per feature, so a long text is cut, and stays distinct."""
    text = label_text(label)
    if text is None or len(text) <= _LONGEST_LABEL:
        return text
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:12]
    return f"{text[:_LONGEST_LABEL]}...{digest}"
