"""The fast path: msgspec structs that are built for the keys that the stream has shown.

A message that does not fit is left to the plain path, which decides what it means.
"""

from __future__ import annotations

import math
import struct
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat, starmap
from operator import attrgetter, is_
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET

from stream_mil._binning.arrays import Floats
from stream_mil._messages.json.text import (
    FEWEST_BYTES_OVER_MAX_FIELDS,
    MAX_DEPTH,
    may_be_too_deep,
)
from stream_mil._scheme.names import path_prefixes

_MOST_OTHER_KEYS = 1000  # Keys that are data, such as user names, must not grow it for ever.
_MOST_LEVELS = 16
_encoder = msgspec.json.Encoder()

Outputs = Callable[[str, Floats], list[Any]]


class Decoded(NamedTuple):
    """A struct per message. Those of the `misfits` are empty."""

    structs: list[Any]
    misfits: list[int]


class Shape:
    """Reads the fields in `numbers` as floats, and keeps the bytes of all others.

    `reached` names further fields that `raw_columns` must be able to give. With `bin_key`, which
    gives the key of the bin for the key of a number, `encode` keeps each number and writes its bin
    after it. A message with a field in `reserved` never fits.
    """

    def __init__(
        self,
        numbers: Collection[str],
        reached: Collection[str] = (),
        *,
        bin_key: Callable[[str], str] | None = None,
        reserved: Collection[str] = (),
    ) -> None:
        self.bin_key, self.reserved = bin_key, reserved
        self.numbers = frozenset(numbers)
        self.parents = frozenset(path_prefixes([*numbers, *reached]))
        self.room = _MOST_OTHER_KEYS
        self._root = _Level(self, "", 0)

    def learn(self, record: Mapping[str, Any]) -> bool:
        """Make room for the record's keys, and say whether any was new."""
        return self._root.learn(record)

    def decode(self, values: Sequence[bytes | None]) -> Decoded:
        doubtful = _doubtful(values)
        if doubtful:
            values = [None if row in doubtful else value for row, value in enumerate(values)]
        structs: list[Any] = []
        misfits: list[int] = []
        built = self._root.built
        rest = map(built.decode, values)
        while len(structs) < len(values):
            try:
                structs.extend(
                    rest
                )  # After an error, `structs` keeps its items and `rest` resumes.
            except (msgspec.DecodeError, TypeError, ValueError):
                misfits.append(len(structs))
                structs.append(built.empty)
        return Decoded(structs, misfits)

    def number_columns(self, structs: list[Any]) -> Iterator[tuple[str, Floats]]:
        for name, path in self._root.paths():
            if name in self.numbers:
                yield name, _floats(structs, path)

    def raw_columns(self, structs: list[Any], wanted: str) -> list[list[Any]]:
        """A field's bytes, or UNSET, for each way in which its dotted path can be spelled."""
        paths = (path for name, path in self._root.paths() if name == wanted)
        return [list(map(attrgetter(path), structs)) for path in paths]

    def encode(
        self, values: Sequence[bytes | None], decoded: Decoded, outputs: Outputs
    ) -> list[Any]:
        """The messages again, with `outputs(name, numbers)` for each number that was present."""
        if self.bin_key:
            # A float has lost its digits, so the messages are decoded again, as bytes.
            fitting = list(values)
            for row in decoded.misfits:
                fitting[row] = b"{}"
            rebuilt = list(map(self._root.with_bins.decode, fitting))
            self._root.set_bins(decoded.structs, rebuilt, outputs)
        else:
            rebuilt = list(self._root.rebuild(decoded.structs, outputs))
        lines = _encoder.encode_lines(rebuilt).split(b"\n")[:-1]
        # A field that is kept as it came may hold a line break of its own.
        return lines if len(lines) == len(rebuilt) else list(map(_encoder.encode, rebuilt))


class _Built(NamedTuple):
    decode: Callable[[Any], Any]
    struct: Any
    empty: Any


class _Level:
    """One object of a message. Its keys become the attributes f0, f1 and so on."""

    def __init__(self, shape: Shape, prefix: str, depth: int) -> None:
        self._shape, self._prefix, self._depth = shape, prefix, depth
        self._keys: dict[str, _Level | None] = {}

    def learn(self, record: Mapping[str, Any]) -> bool:
        grown = False
        for key, value in record.items():
            if key not in self._keys:
                grown |= self._add(key)
            if (inner := self._keys.get(key)) and isinstance(value, dict):
                grown |= inner.learn(value)
        if grown:
            vars(self).pop("built", None)
            vars(self).pop("with_bins", None)
        return grown

    def _add(self, key: str) -> bool:
        shape, name = self._shape, self._prefix + key
        if name in shape.reserved or not _can_name(key):
            return False
        if name in shape.numbers:
            if shape.bin_key and not _can_name(shape.bin_key(key)):
                return False
            self._keys[key] = None
        elif name in shape.parents:
            if self._depth < _MOST_LEVELS:
                self._keys[key] = _Level(shape, f"{name}.", self._depth + 1)
        elif shape.room:
            shape.room -= 1
            self._keys[key] = None
        return key in self._keys

    def _fields(self) -> Iterator[tuple[str, str, _Level | None]]:
        for at, (key, inner) in enumerate(self._keys.items()):
            yield f"f{at}", self._prefix + key, inner

    @cached_property
    def built(self) -> _Built:
        fields: list[tuple[str, Any, Any]] = []
        for attribute, name, inner in self._fields():
            if inner:
                fields.append((attribute, inner.built.struct, inner.built.empty))
            elif name in self._shape.numbers:
                # Strict JSON has no NaN, so that can stand for an absent key.
                fields.append((attribute, float | None, math.nan))
            else:
                fields.append((attribute, msgspec.Raw, UNSET))
        rename = {field[0]: key for field, key in zip(fields, self._keys, strict=True)}
        kind = msgspec.defstruct(
            "Message", fields, rename=rename, forbid_unknown_fields=True, frozen=True, gc=False
        )
        return _Built(msgspec.json.Decoder(kind).decode, kind, kind())

    @cached_property
    def with_bins(self) -> _Built:
        """A struct that keeps every field as bytes, with an attribute for a bin after a number."""
        fields: list[tuple[str, Any, Any]] = []
        rename = {}
        for key, (attribute, name, inner) in zip(self._keys, self._fields(), strict=True):
            fields.append((attribute, inner.with_bins.struct if inner else msgspec.Raw, UNSET))
            rename[attribute] = key
            if self._shape.bin_key and name in self._shape.numbers:
                fields.append((f"{attribute}_bin", Any, UNSET))
                rename[f"{attribute}_bin"] = self._shape.bin_key(key)
        kind = msgspec.defstruct("Output", fields, rename=rename, gc=False)
        return _Built(msgspec.json.Decoder(kind).decode, kind, kind())

    def paths(self) -> Iterator[tuple[str, str]]:
        """Each field's dotted name, and the dotted attributes that lead to it."""
        for attribute, name, inner in self._fields():
            if inner:
                yield from ((leaf, f"{attribute}.{path}") for leaf, path in inner.paths())
            else:
                yield name, attribute

    def rebuild(self, structs: list[Any], outputs: Outputs) -> Iterable[Any]:
        columns: list[Iterable[Any]] = []
        floats = self._number_table(structs)
        for attribute, name, inner in self._fields():
            column: Iterable[Any] = map(attrgetter(attribute), structs)
            if inner:
                olds, absent = list(column), inner.built.empty
                column = inner.rebuild(olds, outputs)
                if any(map(is_, olds, repeat(absent))):
                    pairs = zip(olds, column, strict=True)
                    column = [UNSET if old is absent else new for old, new in pairs]
            elif name in self._shape.numbers:
                numbers = floats[len(columns)] if len(floats) else _floats(structs, attribute)
                column = _bins(structs, attribute, numbers, outputs(name, numbers))
            columns.append(column)
        return map(self.built.struct, *columns) if columns else structs

    def set_bins(self, structs: list[Any], targets: list[Any], outputs: Outputs) -> None:
        """Fill in `targets`, which are the messages of `structs` decoded by `with_bins`."""
        floats = self._number_table(structs)
        for at, (attribute, name, inner) in enumerate(self._fields()):
            get = attrgetter(attribute)
            if inner:
                discarded = inner.with_bins.empty  # Takes the bins of an object that is absent.
                objects = [discarded if found is UNSET else found for found in map(get, targets)]
                inner.set_bins(list(map(get, structs)), objects, outputs)
            elif name in self._shape.numbers:
                numbers = floats[at] if len(floats) else _floats(structs, attribute)
                bins = _bins(structs, attribute, numbers, outputs(name, numbers))
                deque(map(setattr, targets, repeat(f"{attribute}_bin"), bins), maxlen=0)

    def _number_table(self, structs: list[Any]) -> Floats:
        """The numbers of all keys at once, a row for each: three times as fast as key by key.

        It is empty if a value is null, or if too few of the keys are numbers for this to pay.
        """
        is_number = [name in self._shape.numbers for _, name, _ in self._fields()]
        if 3 * sum(is_number) > len(is_number):
            pack = struct.Struct("".join("d" if number else "?7x" for number in is_number)).pack
            with suppress(struct.error):  # Raised for a null
                packed = b"".join(starmap(pack, map(msgspec.structs.astuple, structs)))
                return np.frombuffer(packed).reshape(-1, len(is_number)).T.copy()
        return np.empty(0)


def _can_name(key: str) -> bool:
    """Whether msgspec accepts this as the key of a struct's field."""
    return key.isprintable() and '"' not in key and "\\" not in key


def _bins(structs: list[Any], attribute: str, numbers: Floats, outputs: list[Any]) -> list[Any]:
    """The outputs, with UNSET where the key was absent rather than null."""
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if getattr(structs[row], attribute) is not None:
            outputs[row] = UNSET
    return outputs


def _floats(structs: list[Any], path: str) -> Floats:
    return np.fromiter(map(attrgetter(path), structs), np.float64, len(structs))


def _doubtful(values: Sequence[bytes | None]) -> set[int]:
    """The rows that may break a rule which msgspec does not check in the bytes that it skips."""
    present = list(filter(None, values))
    shallow = max(map(len, present), default=0) <= 2 * MAX_DEPTH
    if shallow and all(map(bytes.isascii, present)):
        return set()
    return {row for row, value in enumerate(values) if value and not _is_plain(value)}


def _is_plain(value: bytes) -> bool:
    if len(value) >= FEWEST_BYTES_OVER_MAX_FIELDS or may_be_too_deep(value):
        return False
    try:
        return value.isascii() or bool(value.decode())
    except UnicodeDecodeError:
        return False
