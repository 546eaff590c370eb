"""From ranges of a topic to the values that a fit needs. No message outlives its piece."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from stream_mil._binning.arrays import Ints
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.reader import Range, Reader, offset_of
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._messages.codec import Columns, MessageBatch
from stream_mil._refit.batch import NO_LABEL, Batch
from stream_mil._settings import Settings


class Piece(NamedTuple):
    """Some usable records of one range, in order, each with its offset."""

    range: Range
    offsets: Ints
    batch: Batch

    @classmethod
    def of(cls, part: Range, messages: Sequence[Message], read: Columns) -> Piece:
        offsets = np.fromiter(map(offset_of, messages), np.intp, len(messages))
        return cls(part, offsets[read.rows], read.batch)

    @property
    def place(self) -> tuple[int, int]:
        """Pieces arrive in no fixed order. Sorted by this, any two readings give the same."""
        return self.range.partition, int(self.offsets[0])

    def take(self, chosen: NDArray[np.bool_]) -> Piece:
        if chosen.all():
            return self
        return Piece(self.range, self.offsets[chosen], self.batch.take(chosen))


@dataclass
class Extractor:
    """Reads the fields, the label and the group of the records in some ranges."""

    reader: Reader
    codec: WaitingCodec
    fields: tuple[str, ...]
    label: str | None
    settings: Settings
    labelled_only: bool = False
    _messages: int = 0
    _bytes: int = 0

    @property
    def message_bytes(self) -> float:
        """The mean size of the messages so far."""
        return self._bytes / max(1, self._messages)

    def columns(self, messages: MessageBatch) -> Columns:
        self._messages += len(messages)
        self._bytes += sum(map(len, filter(None, messages.values)))
        read = self.codec.columns(messages, self.fields, self.label, self.settings)
        if not self.labelled_only:
            return read
        labelled = np.flatnonzero(read.batch.labels.positions != NO_LABEL)
        return Columns(read.batch.take(labelled), [read.rows[at] for at in labelled], read.bad)

    def pieces(self, ranges: Iterable[Range]) -> Iterator[Piece]:
        for part, messages in self.reader.side_by_side(ranges):
            if (read := self.columns(as_batch(messages))).rows:
                yield Piece.of(part, messages, read)
