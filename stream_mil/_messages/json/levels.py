"""How the objects at one path of a stream's messages are decoded, as learned from some of them."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Raw

from stream_mil._scheme.names import path_prefixes

_MOST_LEVELS = 16
_MOST_KEYS = 20_000
_NEVER = Annotated[int, msgspec.Meta(gt=0, lt=0)]  # No value is of this type.
_FLOATS = frozenset({float, int, type(None)})


@dataclass(frozen=True)
class Wanted:
    """The paths to read: `numbers` as floats, and `tags` as whatever they hold.

    The numbers at `verbatim` keep their bytes too. `bin_key` gives the key that is written after a
    number's. A message with a `reserved` path does not fit.
    """

    numbers: Collection[str]
    tags: Collection[str] = ()
    verbatim: Collection[str] = ()
    bin_key: Callable[[str], str] | None = None
    reserved: Collection[str] = ()

    @cached_property
    def paths(self) -> frozenset[str]:
        return frozenset([*self.numbers, *self.tags])

    @cached_property
    def parents(self) -> frozenset[str]:
        return frozenset(path_prefixes(self.paths))


class Level:
    """Decodes the objects under `prefix` into msgspec structs, with an attribute for each key.

    The keys in `floats` are decoded at once, as are the levels inside. All others keep their bytes.
    Where keys are data, such as user names, no struct could list them. The level is then `open`:
    its struct skips the keys that are not wanted, and writing must decode each object again.
    """

    def __init__(self, wanted: Wanted, prefix: str = "", depth: int = 0) -> None:
        self.wanted, self.prefix, self._depth = wanted, prefix, depth
        self.attributes: dict[str, str] = {}
        self.floats: set[str] = set()
        self.inner: dict[str, Level] = {}
        self.open = False
        self._numbering = itertools.count()

    def learn(self, objects: Sequence[Mapping[str, Any]]) -> bool:
        """Make room for these objects, and say whether that changed anything."""
        before = len(self.attributes), len(self.floats), self.open
        columns: dict[str, list[Any]] = {}
        for one in objects:
            for key, value in one.items():
                columns.setdefault(key, []).append(value)
        # Each attribute costs time in every message, whether or not that has the key.
        is_sparse = len(self.attributes | columns) > 16 + 2 * statistics.median(map(len, objects))
        if is_sparse and not self.open and all(map(_can_name, self._special_keys)):
            self.open = True
            self.attributes = {k: a for k, a in self.attributes.items() if k in self._special_keys}
        changed = False
        for key, values in columns.items():
            if key not in self.attributes and self._admits(key):
                self._add(key)
            if not _FLOATS.issuperset(map(type, values)):
                self.floats.discard(key)
            if key in self.inner and (nested := [v for v in values if type(v) is dict]):
                changed |= self.inner[key].learn(nested)
        if changed := changed or before != (len(self.attributes), len(self.floats), self.open):
            for built in ("kind", "decode", "output"):
                vars(self).pop(built, None)
        return changed

    @cached_property
    def _special_keys(self) -> frozenset[str]:
        """Those that must not be skipped, as they spell a path that matters."""
        paths = (*self.wanted.paths, *self.wanted.parents, *self.wanted.reserved)
        return frozenset(p.removeprefix(self.prefix) for p in paths if p.startswith(self.prefix))

    def _admits(self, key: str) -> bool:
        wanted, path = self.wanted, self.prefix + key
        if key not in self._special_keys:
            return not self.open and len(self.attributes) < _MOST_KEYS and _can_name(key)
        return not (
            path in wanted.reserved
            or (path in wanted.tags and (path in wanted.parents or path in wanted.numbers))
            or (path in wanted.parents and self._depth >= _MOST_LEVELS)
            or not _can_name(key + (self.bin_key(key) or ""))
        )

    def _add(self, key: str) -> None:
        wanted, path = self.wanted, self.prefix + key
        self.attributes[key] = f"f{next(self._numbering)}"
        if path in wanted.numbers:
            if path not in wanted.verbatim:
                self.floats.add(key)
        elif path in wanted.parents:
            self.inner[key] = Level(wanted, f"{path}.", self._depth + 1)

    def bin_key(self, key: str) -> str | None:
        bin_key = self.wanted.bin_key
        return bin_key(key) if bin_key and self.prefix + key in self.wanted.numbers else None

    @cached_property
    def kind(self) -> Any:
        """The type of a decoded object."""
        fields: list[tuple[str, Any, Any]] = []
        for key, attribute in self.attributes.items():
            if key in self.floats:  # Strict JSON has no NaN, so that can stand for an absent key.
                fields.append((attribute, float | None, math.nan))
            elif (inner := self.inner.get(key)) and not inner.open:
                fields.append((attribute, inner.kind | None, UNSET))
            else:
                fields.append((attribute, Raw, UNSET))
        rename = {attribute: key for key, attribute in self.attributes.items()}
        for at, key in enumerate(self._special_keys - self.attributes.keys() if self.open else ()):
            fields.append((f"never{at}", _NEVER, UNSET))
            rename[f"never{at}"] = key
        strict = not self.open
        return msgspec.defstruct(
            "In", fields, rename=rename, forbid_unknown_fields=strict, gc=False
        )

    @cached_property
    def decode(self) -> Callable[[Any], Any]:
        return msgspec.json.Decoder(self.kind).decode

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
