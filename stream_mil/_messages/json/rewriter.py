"""Applying a scheme to JSON messages. Fields that are not binned keep their exact value."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._errors import SchemeError
from stream_mil._messages.codec import KEY_CLASH, BadRecord, MessageBatch
from stream_mil._messages.codec import Observer as Observer
from stream_mil._messages.codec import Rewritten as _Rewritten
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.json.batches import decode_learning, number_in
from stream_mil._messages.json.sampling import sampled
from stream_mil._messages.json.shape import Shape
from stream_mil._messages.json.text import read_exact, read_record, write_exact
from stream_mil._scheme.binner import onehot_key, path_prefixes
from stream_mil._scheme.encoder import Encoder
from stream_mil._scheme.scheme import Scheme

Rewritten = Any


class JsonRewriter:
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
        self.lessons: list[dict[str, Any]] = []
        # A struct has fixed keys, and a one-hot key depends on the value.
        self._shape = None if scheme.settings.encode == "onehot" else Shape(self._encoders)

    def rewrite(self, messages: MessageBatch) -> _Rewritten:
        values = messages.values
        if self._shape is None:
            return self.rewrite_plainly(values)
        (structs, misfits), unfamiliar = decode_learning(self._shape, values)
        self.lessons = unfamiliar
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

        result = _Rewritten(
            self._shape.encode(structs, outputs), unfamiliar=Sample(list(map(sampled, unfamiliar)))
        )
        self._rewrite_rows(values, sorted(left), result)
        return result

    def rewrite_plainly(self, values: Sequence[bytes | None]) -> _Rewritten:
        """One message at a time. This defines the result, and the fast path must match it."""
        result = _Rewritten([None] * len(values))
        self._rewrite_rows(values, range(len(values)), result)
        return result

    def _rewrite_rows(
        self, values: Sequence[bytes | None], rows: Sequence[int], result: _Rewritten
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
                result.bad[row] = BadRecord(KEY_CLASH, str(error))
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


class Rewriter:
    """The former interface, until the Kafka layer calls the codec."""

    def __init__(self, scheme: Scheme, observer: Observer | None = None) -> None:
        self._new = JsonRewriter(scheme, observer)
        self.rewrite_plainly = self._new.rewrite_plainly

    def rewrite(self, values: Sequence[bytes | None]) -> Any:
        result: Any = self._new.rewrite(MessageBatch(values))
        result.unfamiliar = self._new.lessons
        return result
