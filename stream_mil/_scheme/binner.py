"""Applying bins to a record."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

from stream_mil._errors import SchemeError
from stream_mil._scheme.encoder import Encoder
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.values import as_number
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
        self._plain = {
            name: (encoder.cuts, encoder.outputs)
            for name, encoder in self.encoders.items()
            if not encoder.onehot and not encoder.passes_raw
        }

    def encoder_for(self, name: Hashable, *, has_numbers: bool) -> Encoder | None:
        """The rule for a feature, or None if it passes through."""
        encoder = self.encoders.get(name)
        if encoder or not self._claims_numbers or (name in self._known_text and not has_numbers):
            return encoder
        return Encoder(name, _NO_BINS, self.settings)

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        out: dict[Any, Any] = {}
        plain, missing_values = self._plain, self._missing_values
        for key, value in x.items():
            # The usual case, a float in a fitted feature, is handled without a further call.
            if (
                type(value) is float
                and value == value
                and key in plain
                and not (missing_values and value in missing_values)
            ):
                cuts, outputs = plain[key]
                out[key] = outputs[bisect_right(cuts, value)]
            else:
                self._put(out, key, key, x, x)
        return out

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
        encoder = self.encoder_for(name, has_numbers=number == number)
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
    hot = f"{key}={encoder.outputs[slot].rpartition('=')[2]}"
    if hot in taken:
        raise SchemeError(f"The one-hot key {hot!r} is already a field; rename that field.")
    return hot


def path_prefixes(names: Iterable[Hashable]) -> Iterable[str]:
    """The objects that dotted paths lead through: `a.b.c` gives `a` and `a.b`."""
    for name in names:
        if isinstance(name, str):
            yield from (name[:at] for at, letter in enumerate(name) if letter == ".")
