"""The fast path: a batch of messages as columns, and back, with no Python code for each message.

Only the wanted values are decoded, and the bytes of all others are copied. A message that does not
fit is left to the plain path, which decides what it means.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, repeat, starmap
from operator import attrgetter, ior, is_not, ne, setitem
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, Raw

from stream_mil._binning.arrays import Floats, Ints
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.levels import Level, Wanted
from stream_mil._messages.json.numbers import Scales, numbers_in, values_in
from stream_mil._messages.json.text import BARE_NAN, doubtful_rows, read_record, with_null_for_nan

_LESSONS = 16
_TOLERATED = 1 / 64  # So few misfits cost less on the plain path than a wider shape would.
_BATCHES_REMEMBERED = 500  # Then the shape is learned anew, so that odd messages leave no trace.

_Rebuild = Callable[[], Iterable[Any]]

_NULL = Raw(b"null")
_NOT_NONE, _NOT_UNSET = partial(is_not, None), partial(is_not, UNSET)
_encoder = msgspec.json.Encoder()
_decode_dict = msgspec.json.Decoder(dict[str, Raw]).decode
# No JSON holds a bare NUL, so one can mark the place where a key is to go on.
_KEY_GOES_ON = b'":\0'


def longer_key(ending: str) -> Raw:
    """An output that adds `ending` to its key, and has the value 1."""
    return Raw(b'\0%b":1' % ending.encode())


@dataclass
class Column:
    """The numbers under one key of some objects. `rows` has the message of each.

    `raws` has their bytes, unless all are plain numbers or null. `absent` and `text` list the
    positions that lack the key, and those that hold no number. Set `outputs` to what is to replace
    the values, or to follow them under a `bin_key`, with `UNSET` for nothing.
    """

    path: str
    rows: Ints
    numbers: Floats
    raws: list[Any] | None
    absent: list[int]
    text: list[int]
    outputs: list[Any] = field(default_factory=list)


class Shape:
    """Reads batches into `Table`s, and learns from the messages that do not fit."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._batches = 0

    def read(self, values: Sequence[bytes | None], scales: Scales) -> Table:
        novel: list[int] = []
        if self._batches % _BATCHES_REMEMBERED == 0:
            self._root, self._expects_nan = Level(self._wanted), False
            self._learn(values, novel := _some(range(len(values))))
        self._batches += 1
        table = self._table(values, scales)
        if misfits := [row for row in sorted(table.misfits) if values[row]]:
            novel += _some(misfits)
            lessons = novel + _some(range(len(values)))
            if len(misfits) > _TOLERATED * len(values) and self._learn(values, lessons):
                table = self._table(values, scales)
        table.novel = novel
        return table

    def _table(self, values: Sequence[bytes | None], scales: Scales) -> Table:
        return Table(self._root, with_null_for_nan(values) if self._expects_nan else values, scales)

    def _learn(self, values: Sequence[bytes | None], rows: Iterable[int]) -> bool:
        records, expected_nan = [], self._expects_nan
        for value in filter(None, map(values.__getitem__, sorted(set(rows)))):
            self._expects_nan |= bool(BARE_NAN.search(value))
            with suppress(BadRecord):
                records.append(read_record(value))
        return (bool(records) and self._root.learn(records)) or self._expects_nan != expected_nan


class Table:
    """A batch as `columns` of numbers and as tags. It knows nothing of the rows in `misfits`.

    `novel` has a few rows that may show something new about the stream.
    """

    def __init__(self, root: Level, values: Sequence[bytes | None], scales: Scales) -> None:
        self.columns: list[Column] = []
        self.misfits = doubtful_rows(values)
        self.novel: list[int] = []
        self._scales, self._size = scales, len(values)
        self._tags: dict[str, list[Any]] = {}
        self._spelled: dict[str, list[tuple[Ints, Callable[[], list[int]]]]] = {}
        if self.misfits:
            values = [None if row in self.misfits else value for row, value in enumerate(values)]
        rows = np.arange(len(values))
        self._rebuild = self._read_texts(root, values, rows)
        self._reject_twice_spelled()

    def tag(self, path: str) -> list[Any]:
        """The value at a path in each row, or None."""
        return self._tags.get(path) or [None] * self._size

    def blank_misfits(self) -> None:
        """Make their numbers missing, as the plain path will read those."""
        if self.misfits:
            is_misfit = np.zeros(self._size, bool)
            is_misfit[list(self.misfits)] = True
            for column in self.columns:
                column.numbers[is_misfit[column.rows]] = np.nan

    def encode(self, *, has_longer_keys: bool) -> list[Any]:
        """The messages again, with the `outputs` of the columns."""
        joined = _encoder.encode_lines(self._rebuild())
        lines = (joined.replace(_KEY_GOES_ON, b"") if has_longer_keys else joined).split(b"\n")
        if len(lines) == self._size + 1:
            return lines[:-1]
        # A field that is kept as it came holds a line break of its own.
        return [_encoder.encode(one).replace(_KEY_GOES_ON, b"") for one in self._rebuild()]

    def _read_texts(self, level: Level, texts: Sequence[Any], rows: Ints) -> _Rebuild:
        structs: list[Any] = []
        fitting = list(texts) if level.open else []
        rest = map(level.decode, texts)
        while len(structs) < len(texts):
            try:
                structs.extend(rest)  # After an error, it keeps its items and `rest` resumes.
            except (msgspec.DecodeError, TypeError, ValueError):
                self.misfits.add(int(rows[len(structs)]))
                if level.open:
                    fitting[len(structs)] = b"{}"
                structs.append(level.kind())
        return self._read(level, structs, rows, fitting)

    def _read(
        self, level: Level, structs: list[Any], rows: Ints, texts: Sequence[Any] = ()
    ) -> _Rebuild:
        """Take the wanted values out of some objects. Gives the function that rebuilds those."""
        wanted = level.wanted
        floats = _floats(level, structs)
        getters: dict[str, _Rebuild] = {}
        kept: dict[str, list[Any] | None] = {}
        for key in level.attributes:
            path = level.prefix + key
            if path in wanted.numbers:
                column = self._numbers(level, key, structs, rows, floats.get(key))
                getters[key] = partial(getattr, column, "outputs")
                kept[key] = column.raws
            elif path in wanted.tags:
                self._read_tag(path, _items(level, key, structs), rows)
            elif inner := level.inner.get(key):
                getters[key] = self._enter(inner, _items(level, key, structs), rows)

        def rebuild() -> Iterable[Any]:
            outputs = {key: get() for key, get in getters.items()}
            if level.open:
                return _updated_texts(level, texts, {key: list(outputs[key]) for key in outputs})
            return _new_structs(level, structs, outputs, kept)

        return rebuild

    def _numbers(
        self, level: Level, key: str, objects: list[Any], rows: Ints, numbers: Floats | None
    ) -> Column:
        path, raws, text = level.prefix + key, None, list[int]()
        if numbers is None:
            raws = _items(level, key, objects)
            numbers, text = numbers_in(raws, self._scales(path))
        gaps = np.isnan(numbers).nonzero()[0].tolist()
        if raws is None:
            get = attrgetter(level.attributes[key])
            absent = [at for at in gaps if get(objects[at]) is not None]
        else:
            absent = [at for at in gaps if raws[at] is UNSET]
            if path in level.wanted.parents:  # An object here is entered, even if it is a decimal.
                entered = (type(value) is dict for value in values_in(raws))
                self.misfits.update(compress(rows.tolist(), entered))
        self.columns.append(column := Column(path, rows, numbers, raws, absent, text))
        self._spelled.setdefault(path, []).append((rows, lambda: absent))
        return column

    def _read_tag(self, path: str, raws: list[Any], rows: Ints) -> None:
        values = values_in(raws)
        if not {list, dict}.isdisjoint(map(type, values)):  # A NaN in one is part of its name.
            self.misfits.update(compress(rows.tolist(), (type(v) in (list, dict) for v in values)))
        if len(rows) == self._size and path not in self._tags:
            self._tags[path] = values
        else:
            tags = self._tags[path] = self.tag(path)
            for row, value in zip(rows.tolist(), values, strict=True):
                if value is not None:
                    tags[row] = value
        self._spelled.setdefault(path, []).append(
            (rows, lambda: [at for at, raw in enumerate(raws) if raw is UNSET])
        )

    def _enter(self, level: Level, items: list[Any], rows: Ints) -> _Rebuild:
        """Read the objects among the items under one key. The others are null or absent."""
        objects, places = items, np.arange(len(items))
        for is_object in (partial(ne, _NULL) if level.open else _NOT_NONE, _NOT_UNSET):
            if not all(map(is_object, objects)):
                kept = bytes(map(is_object, objects))
                objects, places = list(compress(objects, kept)), places[np.frombuffer(kept, bool)]
        rebuild = (self._read_texts if level.open else self._read)(level, objects, rows[places])

        def in_their_places() -> Iterable[Any]:
            if len(objects) == len(items):
                return rebuild()
            deque(map(setitem, repeat(items), places.tolist(), rebuild()), maxlen=0)
            return items

        return in_their_places

    def _reject_twice_spelled(self) -> None:
        """{"a.b": 1} and {"a": {"b": 2}} spell one path, and one message may have both."""
        for spellings in self._spelled.values():
            if len(spellings) > 1:
                present = np.concatenate([np.delete(rows, absent()) for rows, absent in spellings])
                self.misfits.update(np.flatnonzero(np.bincount(present) > 1).tolist())


def _some(rows: Sequence[int]) -> list[int]:
    return list(rows[:: len(rows) // _LESSONS + 1 | 1])  # An odd step, as kinds often alternate


def _items(level: Level, key: str, objects: list[Any]) -> list[Any]:
    return list(map(attrgetter(level.attributes[key]), objects))


def _floats(level: Level, structs: list[Any]) -> dict[str, Floats]:
    """The numbers that are decoded already. All keys at once is three times as fast."""
    keys = level.attributes
    if 3 * len(level.floats) > len(level.kind.__struct_fields__):
        layout = ["d" if key in level.floats else "?7x" for key in keys]
        layout += ["?7x"] * (len(level.kind.__struct_fields__) - len(keys))
        pack = struct.Struct("".join(layout)).pack
        with suppress(struct.error):  # Raised for a null
            packed = b"".join(starmap(pack, map(msgspec.structs.astuple, structs)))
            table = np.frombuffer(packed).reshape(-1, len(layout)).T[: len(keys)].copy()
            return {key: row for key, row in zip(keys, table, strict=True) if key in level.floats}
    return {
        key: np.fromiter(map(attrgetter(keys[key]), structs), np.float64, len(structs))
        for key in level.floats
    }


def _new_structs(
    level: Level,
    structs: list[Any],
    outputs: Mapping[str, Iterable[Any]],
    raws: Mapping[str, list[Any] | None],
) -> Iterable[Any]:
    """They are made as they are encoded, so that each is freed at once."""
    columns: list[Iterable[Any]] = []
    for key, attribute in level.attributes.items():
        if key not in outputs or level.bin_key(key):
            columns.append(raws.get(key) or map(attrgetter(attribute), structs))
        if key in outputs:
            columns.append(outputs[key])
    return map(level.output, *columns) if columns else structs


def _updated_texts(
    level: Level, texts: Sequence[Any], outputs: Mapping[str, list[Any]]
) -> list[Any]:
    """Each object is decoded, updated and encoded in one go, while it is still cached."""
    dicts: Iterable[dict[str, Any]] = map(_decode_dict, texts)
    if outputs:
        keys = [level.bin_key(key) or key for key in outputs]
        dicts = map(ior, dicts, map(zip, repeat(keys), zip(*outputs.values(), strict=True)))
    if any(UNSET in column for column in outputs.values()):
        dicts = ({key: item for key, item in one.items() if item is not UNSET} for one in dicts)
    return list(map(Raw, map(_encoder.encode, dicts)))
