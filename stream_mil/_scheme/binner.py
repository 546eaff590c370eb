"""Applying bins to a record."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Hashable, Iterable, Mapping
from math import nan
from typing import Any

from stream_mil._errors import SchemeError
from stream_mil._scheme.encoder import Encoder
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.values import COMMON_NUMBERS, as_number
from stream_mil._settings import Settings

_NO_BINS = Feature()


class Binner:
    """Bins the named features of a record and copies the rest.

    With `claims_numbers`, a numeric feature that is not named is one that waits for its cuts,
    and gets "no bin". `known_text` names the features whose None is not a missing number.
    """

    def __init__(
        self,
        features: Mapping[Hashable, Feature],
        settings: Settings,
        *,
        claims_numbers: bool = False,
        known_text: Collection[Hashable] = (),
    ) -> None:
        self.settings = settings
        self.encoders = {name: Encoder(name, bins, settings) for name, bins in features.items()}
        self.parents = frozenset(path_prefixes(features))
        self._claims_numbers = claims_numbers
        self._known_text = frozenset(known_text)
        self._missing_values = frozenset(settings.missing_values or ())
        self._onehot = settings.encode == "onehot"
        self._waiting = Encoder(None, _NO_BINS, settings)  # Shared by all that wait for cuts
        self._shortcuts = {name: _shortcut(encoder) for name, encoder in self.encoders.items()}
        self._other_shortcut = _shortcut(self._waiting) if claims_numbers else None
        plain = not self._onehot and not self._missing_values
        self._plain = {name: way for name, way in self._shortcuts.items() if way and plain}

    def encoder_for(self, name: Hashable, *, has_numbers: bool) -> Encoder | None:
        """The rule for a feature, or None if it passes through."""
        encoder = self._rule(name, has_numbers)
        return Encoder(name, _NO_BINS, self.settings) if encoder is self._waiting else encoder

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """What `_put` gives for each key, with the usual values handled without a call."""
        out: dict[Any, Any] = {}
        plain = self._plain
        for key, value in x.items():
            if type(value) is not float:  # NaN sends whatever is unusual to `_put`.
                if type(value) is str or type(value) is bool:
                    out[key] = value
                    continue
                try:
                    value = float(value) if type(value) in COMMON_NUMBERS else nan
                except OverflowError:
                    value = nan
            if key in plain and value == value:
                cuts, outputs = plain[key]
                out[key] = outputs[bisect_right(cuts, value)]
            elif value != value or value in self._missing_values:
                self._put(out, key, key, x, x)
            elif (shortcut := self._shortcuts.get(key, self._other_shortcut)) is None:
                # A number that waits for its midpoint is a float, and any other is untouched.
                out[key] = value if self._claims_numbers or key in self.encoders else x[key]
            elif self._onehot:
                out[_unless_taken(f"{key}={shortcut[1][bisect_right(shortcut[0], value)]}", x)] = 1
            else:
                out[key] = shortcut[1][bisect_right(shortcut[0], value)]
        return out

    def _rule(self, name: Hashable, has_numbers: bool) -> Encoder | None:
        encoder = self.encoders.get(name)
        if encoder or not self._claims_numbers or (name in self._known_text and not has_numbers):
            return encoder
        return self._waiting

    def _put(
        self,
        out: dict[Any, Any],
        key: Hashable,
        name: Hashable,
        source: Mapping[Any, Any],
        record: Mapping[Any, Any],
    ) -> None:
        """Write to `out` what stands for `source[key]`, whose dotted path is `name`."""
        value = source[key]
        number = as_number(value)
        if number is None:
            if name in self.parents and isinstance(value, dict):
                inner: dict[Any, Any] = {}
                for inner_key in value:
                    self._put(inner, inner_key, f"{name}.{inner_key}", value, record)
                value = inner
            out[key] = value
            return
        # The step learns a nested number only when it is named, so no other waits for cuts.
        nested = source is not record
        encoder = self.encoders.get(name) if nested else self._rule(name, number == number)
        if encoder is None:
            out[key] = value
            return
        slot = encoder.slot(number, lambda: record)
        if slot == encoder.absent:
            return
        if encoder.onehot:
            out[onehot_key(encoder, slot, key, source)] = 1
        else:
            out[key] = number if encoder.passes_raw else encoder.outputs[slot]


def onehot_key(encoder: Encoder, slot: int, key: Hashable, taken: Collection[Any]) -> str:
    """The key that replaces `key`, which is the last part of a dotted path in a nested record."""
    return _unless_taken(f"{key}={encoder.outputs[slot].rpartition('=')[2]}", taken)


def _unless_taken(hot: str, taken: Collection[Any]) -> str:
    if hot in taken:
        raise SchemeError(f"The one-hot key {hot!r} is already a field; rename that field.")
    return hot


def _shortcut(encoder: Encoder) -> tuple[list[float], list[Any]] | None:
    """The cuts and what each bin gives, or None if numbers stay as they are."""
    if encoder.onehot:
        return encoder.cuts, [key.rpartition("=")[2] for key in encoder.outputs[:-1]]
    return None if encoder.passes_raw else (encoder.cuts, encoder.outputs)


def path_prefixes(names: Iterable[Hashable]) -> Iterable[str]:
    """The objects that dotted paths lead through: `a.b.c` gives `a` and `a.b`."""
    for name in names:
        if isinstance(name, str):
            yield from (name[:at] for at, letter in enumerate(name) if letter == ".")
