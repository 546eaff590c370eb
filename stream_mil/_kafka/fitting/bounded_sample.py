"""Records to pick fields by, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from sys import getsizeof
from typing import NamedTuple

from confluent_kafka import Message

from stream_mil._kafka.client.reader import Range, offset_of
from stream_mil._messages.codec import Sampled
from stream_mil._messages.field_sample import Sample, SampledRecord

JUDGED = 10_000  # The most records that fields are picked by
_MOST_BYTES = 48 * 2**20


class _Kept(NamedTuple):
    partition: int
    offset: int
    record: SampledRecord


class BoundedSample:
    """Keeps every record until they are too many or too large, then every second, and so on."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []
        self._names: dict[tuple[str, ...], tuple[str, ...]] = {}  # Most records have the same.
        self._bytes = 0
        self._seen, self._stride = 0, 1

    def add(self, partition: int, messages: Sequence[Message], sampled: Sampled) -> None:
        for row, record in zip(sampled.rows, sampled.sample.records, strict=True):
            self._seen += 1
            if not self._seen % self._stride:
                self._keep(_Kept(partition, offset_of(messages[row]), record))
            if len(self._kept) > 10 * JUDGED or (self._bytes > _MOST_BYTES and self._kept[1:]):
                self._thin()

    def within(self, ranges: Iterable[Range]) -> Sample:
        """The records in some ranges, one range per partition, in the order of their offsets."""
        spans = {part.partition: range(part.start, part.stop) for part in ranges}
        inside = (one for one in self._kept if one.offset in spans.get(one.partition, ()))
        return Sample([one.record for one in sorted(inside, key=lambda one: one[:2])])

    def texts(self) -> dict[tuple[int, int], dict[str, str]]:
        """The text fields of each record, by its partition and offset."""
        return {
            (partition, offset): {
                name: value
                for name, value in zip(record.names, record.values, strict=True)
                if type(value) is str
            }
            for partition, offset, record in self._kept
        }

    def _keep(self, one: _Kept) -> None:
        names, others = self._shared(one.record.names), self._shared(one.record.other_names)
        record = replace(one.record, names=names, other_names=others)
        self._kept.append(one._replace(record=record))
        present = [value for value in record.values if value is not None]
        self._bytes += 200 + sum(map(getsizeof, [record.values, record.ruled_out, *present]))

    def _shared(self, names: tuple[str, ...]) -> tuple[str, ...]:
        if (shared := self._names.get(names)) is None:
            shared = self._names[names] = names
            self._bytes += sum(map(getsizeof, [names, *names]))
        return shared

    def _thin(self) -> None:
        half, self._kept, self._names, self._bytes = self._kept[::2], [], {}, 0
        self._stride *= 2
        for one in half:
            self._keep(one)
