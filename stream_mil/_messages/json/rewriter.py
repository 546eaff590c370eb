"""Applying a scheme to JSON messages. Fields that are not binned keep their exact value."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._errors import SchemeError
from stream_mil._messages.json.batches import decode_learning, number_in
from stream_mil._messages.json.shape import Shape
from stream_mil._messages.json.text import BadRecord, read_exact, read_record, write_exact
from stream_mil._scheme.binner import onehot_key, path_prefixes
from stream_mil._scheme.encoder import Encoder
from stream_mil._scheme.scheme import Scheme

# Is shown the numbers of a feature, with NaN or nothing for those that are missing.
Observer = Callable[[str, Floats], None]


@dataclass
class Rewritten:
    """An output per message: None for a tombstone, and for each row in `bad`.

    `unfamiliar` holds some of the records that brought keys not seen before.
    """

    values: list[bytes | None]
    bad: dict[int, BadRecord] = field(default_factory=dict)
    unfamiliar: list[dict[str, Any]] = field(default_factory=list)


class Rewriter:
    def __init__(self, scheme: Scheme, observer: Observer | None = None) -> None:
        self._encoders = {
            name: Encoder(name, feature, scheme.settings)
            for name, feature in scheme.features.items()
            if isinstance(name, str)
        }
        self._tables = {
            name: np.array(encoder.outputs, dtype=object)
            for name, encoder in self._encoders.items()
        }
        self._parents = frozenset(path_prefixes(self._encoders))
        self._observer = observer
        # A struct has fixed keys, and a one-hot key depends on the value.
        self._shape = None if scheme.settings.encode == "onehot" else Shape(self._encoders)

    def rewrite(self, values: Sequence[bytes | None]) -> Rewritten:
        if self._shape is None:
            return self.rewrite_plainly(values)
        (structs, misfits), unfamiliar = decode_learning(self._shape, values)
        left = set(misfits)

        @cache
        def record_at(row: int) -> Mapping[str, Any]:
            return {} if row in left else read_record(values[row] or b"")

        def outputs(name: str, numbers: Floats) -> list[Any]:
            encoder = self._encoders[name]
            if self._observer:
                self._observer(name, numbers)
            if encoder.passes_raw:
                left.update(np.flatnonzero(~np.isnan(numbers)).tolist())
            news: list[Any] = self._tables[name].take(encoder.slots(numbers, record_at)).tolist()
            return news

        result = Rewritten(self._shape.encode(structs, outputs), unfamiliar=unfamiliar)
        self._rewrite_rows(values, sorted(left), result)
        return result

    def rewrite_plainly(self, values: Sequence[bytes | None]) -> Rewritten:
        """One message at a time. This defines the result, and the fast path must match it."""
        result = Rewritten([None] * len(values))
        self._rewrite_rows(values, range(len(values)), result)
        return result

    def _rewrite_rows(
        self, values: Sequence[bytes | None], rows: Sequence[int], result: Rewritten
    ) -> None:
        seen: defaultdict[str, list[float]] = defaultdict(list)
        for row in rows:
            result.values[row] = None
            if (value := values[row]) is None:
                continue
            try:
                binned = self._binned(read_exact(value), "", partial(read_record, value), seen)
                result.values[row] = write_exact(binned)
            except BadRecord as error:
                result.bad[row] = error.stripped()
            except SchemeError as error:
                result.bad[row] = BadRecord("key-clash", str(error))
        if self._observer:
            for name, numbers in seen.items():
                self._observer(name, np.array(numbers))

    def _binned(
        self,
        source: dict[str, Any],
        prefix: str,
        record: Callable[[], Mapping[str, Any]],
        seen: defaultdict[str, list[float]],
    ) -> dict[str, Any]:
        out: dict[str, Any] = {}
        for key, value in source.items():
            name = prefix + key
            if type(value) is dict and name in self._parents:
                out[key] = self._binned(value, f"{name}.", record, seen)
            elif (encoder := self._encoders.get(name)) is None:
                out[key] = value
            else:
                number = number_in(name, value)
                slot = encoder.slot(number, record)
                if slot == encoder.absent:
                    out[key] = None
                elif encoder.onehot:
                    out[onehot_key(encoder, slot, key, source)] = 1
                elif encoder.passes_raw:
                    out[key] = number if math.isfinite(number) else None
                    continue  # The fast path has shown the observer this one.
                else:
                    out[key] = encoder.outputs[slot]
                seen[name].append(number)
        return out
