"""How the objects at one path of a stream's messages are decoded, as learned from some of them."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec
from msgspec import UNSET, Raw

from stream_mil._scheme.names import path_prefixes

_MOST_LEVELS = 16
_FLOATS = frozenset({float, int, type(None)})


@dataclass(frozen=True)
class Wanted:
    """The paths to read: `numbers` as floats, and `tags` as whatever they hold.

    The numbers at `verbatim` keep their bytes too. `bin_key` gives the key that is written after a
    number's. A message with a path that `is_reserved` does not fit.
    """

    numbers: Collection[str]
    tags: Collection[str] = ()
    verbatim: Collection[str] = ()
    bin_key: Callable[[str], str] | None = None
    is_reserved: Callable[[str], bool] = lambda path: False

    @cached_property
    def paths(self) -> frozenset[str]:
        return frozenset([*self.numbers, *self.tags])

    @cached_property
    def parents(self) -> frozenset[str]:
        return frozenset(path_prefixes(self.paths))


class Level:
    """Decodes the objects under `prefix` into msgspec structs, with an attribute for each key.

    The keys in `floats` are decoded at once, as are the levels inside. All others keep their bytes.
    Where keys are data, such as user names, no struct would do: the level is then `open`, and
    decodes into dicts of bytes, which is slower.
    """

    def __init__(self, wanted: Wanted, prefix: str = "", depth: int = 0) -> None:
        self.wanted, self.prefix, self._depth = wanted, prefix, depth
        self.attributes: dict[str, str] = {}
        self.floats: set[str] = set()
        self.open = False
        self._inner: dict[str, Level] = {}

    def admits(self, key: str) -> bool:
        """Whether an object with this key can be read by column."""
        wanted, path = self.wanted, self.prefix + key
        if path in wanted.tags and (path in wanted.parents or path in wanted.numbers):
            return False
        too_deep = self._depth >= _MOST_LEVELS and path in wanted.parents
        return not (too_deep or wanted.is_reserved(path))

    def inner(self, key: str) -> Level | None:
        """The level under a key, if wanted paths lead through it."""
        path = self.prefix + key
        if key not in self._inner and path in self.wanted.parents and path not in self.wanted.paths:
            self._inner[key] = Level(self.wanted, f"{path}.", self._depth + 1)
        return self._inner.get(key)

    def learn(self, objects: Sequence[Mapping[str, Any]]) -> bool:
        """Make room for these objects, and say whether that changed anything."""
        before = len(self.attributes), len(self.floats), self.open
        columns: dict[str, list[Any]] = {}
        for one in objects:
            for key, value in one.items():
                columns.setdefault(key, []).append(value)
        changed = False
        for key in filter(self.admits, columns):
            if not self.open:
                self._add(key, columns[key])
            nested = [value for value in columns[key] if type(value) is dict]
            if nested and (inner := self.inner(key)):
                changed |= inner.learn(nested)
        # Each attribute costs time in every message, whether or not that has the key.
        if len(self.attributes) > 16 + 2 * statistics.median(map(len, objects)):
            self.open = True
        if self.open:
            self.attributes, self.floats = {}, set()
        if changed := changed or before != (len(self.attributes), len(self.floats), self.open):
            for built in ("kind", "decode", "output"):
                vars(self).pop(built, None)
        return changed

    def _add(self, key: str, values: Iterable[Any]) -> None:
        wanted, path = self.wanted, self.prefix + key
        if key not in self.attributes:
            self.attributes[key] = f"f{len(self.attributes)}"
            self.open |= not all(map(_can_name, (key, self.bin_key(key) or "")))
            if path in wanted.numbers and path not in wanted.verbatim:
                self.floats.add(key)
        if not _FLOATS.issuperset(map(type, values)):
            self.floats.discard(key)

    def bin_key(self, key: str) -> str | None:
        bin_key = self.wanted.bin_key
        return bin_key(key) if bin_key and self.prefix + key in self.wanted.numbers else None

    @cached_property
    def kind(self) -> Any:
        """The type of a decoded object."""
        if self.open:
            return dict[str, Raw]
        fields: list[tuple[str, Any, Any]] = []
        for key, attribute in self.attributes.items():
            if key in self.floats:  # Strict JSON has no NaN, so that can stand for an absent key.
                fields.append((attribute, float | None, math.nan))
            else:
                inner = self.inner(key)
                fields.append((attribute, inner.kind | None if inner else Raw, UNSET))
        rename = {attribute: key for key, attribute in self.attributes.items()}
        return msgspec.defstruct("In", fields, rename=rename, forbid_unknown_fields=True, gc=False)

    @cached_property
    def decode(self) -> Callable[[Any], Any]:
        return msgspec.json.Decoder(self.kind | None if self._depth else self.kind).decode

    @cached_property
    def output(self) -> Any:
        """The struct to write: each key, followed by that of its bin if it has one."""
        keys = [
            one for key in self.attributes for one in (key, self.bin_key(key)) if one is not None
        ]
        rename = {f"f{at}": key for at, key in enumerate(keys)}
        return msgspec.defstruct("Out", list(rename), rename=rename, gc=False)


def _can_name(key: str) -> bool:
    """Whether msgspec accepts this as the key of a struct's field."""
    return key.isprintable() and '"' not in key and "\\" not in key
