"""Gathering the records of a warm-up: the first of the topic, or the first of each group."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from confluent_kafka import Message

from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import Positions
from stream_mil._kafka.client.reader import Range, offset_of
from stream_mil._kafka.fitting.bounded_sample import JUDGED, BoundedSample
from stream_mil._kafka.fitting.extraction import Extractor, Piece
from stream_mil._kafka.fitting.group_windows import GroupWindows, Rule, reach
from stream_mil._kafka.fitting.ranges import equal_shares, traffic_between
from stream_mil._messages.codec import BadRecord, Columns, MessageBatch, Sampled
from stream_mil._messages.field_sample import Sample
from stream_mil._messages.format_guard import WrongFormat
from stream_mil._refit.batch import NO_LABEL, Batch, Labels
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._refit.grouped import too_many_groups, values_by_group
from stream_mil._scheme.groups import Group, GroupedName

_LONGEST_READ = 20_000
_LONGEST_TAIL = 200
_SEARCHED_FOR_GROUPS = 50_000


class Gathering(ABC):
    """Reads forward from `starts`, and keeps the values that `extractor` asks for.

    With `samples`, it also keeps a bounded sample of all fields. A partition that turns to another
    format is read no further, and `wrong_format` says so.
    """

    def __init__(
        self, topic: str, extractor: Extractor, starts: Positions, *, samples: bool
    ) -> None:
        self.extractor, self.size = extractor, extractor.settings.warmup
        self.unusable, self.why_unusable = 0, ""
        self.wrong_format: WrongFormat | None = None
        self._topic = topic
        self._starts, self._next = defaultdict(int, starts), defaultdict(int, starts)
        self._sample = BoundedSample() if samples else None
        self._guard = extractor.codec.format_guard(topic)
        self._blocked: set[int] = set()
        # The bad records after each partition's last good one, by offset
        self._tails: defaultdict[int, dict[int, BadRecord]] = defaultdict(dict)

    @property
    @abstractmethod
    def count(self) -> int:
        """How near it is to `size`."""

    @property
    @abstractmethod
    def labelled(self) -> int:
        """How many of those records have a label."""

    @abstractmethod
    def ranges(self) -> list[Range]:
        """Where the records lie, one range per partition."""

    @abstractmethod
    def batches(self) -> Iterator[Batch]: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _wanted(self, ends: Positions) -> list[Range]: ...

    @abstractmethod
    def _keep(self, piece: Piece) -> None: ...

    @abstractmethod
    def _to_sample(self, read: Columns) -> list[int]:
        """The rows of a piece that fields should be judged by."""

    def sample(self) -> Sample:
        return self._sample.within(self.ranges()) if self._sample else Sample()

    def texts(self) -> dict[tuple[int, int], dict[str, str]]:
        return self._sample.texts() if self._sample else {}

    def gather(self, ends: Positions) -> None:
        while ranges := self._wanted({**ends, **{p: self._next[p] for p in self._blocked}}):
            for part, messages in self.extractor.reader.side_by_side(ranges):
                if part.partition not in self._blocked:
                    self._take(part, messages)
            self._next.update({p: stop for p, _, stop in ranges if p not in self._blocked})
        self._check_tails()

    def _take(self, part: Range, messages: Sequence[Message]) -> None:
        batch, partition = as_batch(messages), part.partition
        read, sampled = self._read(batch)
        try:
            self._guard.check(batch, read.bad)
        except WrongFormat as error:
            tail = self._tails[partition] if not error.row else {}
            start = min(tail, default=offset_of(messages[error.row]))
            self.wrong_format = self.wrong_format or error.at(partition, start)
            self._blocked.add(partition)
            if not (messages := messages[: error.row]):
                return
            read, sampled = self._read(batch := as_batch(messages))
        if self._sample and sampled:
            self._sample.add(partition, messages, sampled)
        elif self._sample and (rows := self._to_sample(read)):
            sampled = self.extractor.codec.sample(batch.take(rows))
            self._sample.add(partition, [messages[row] for row in rows], sampled)
        self._note_unusable(partition, messages, read.bad)
        self._next[partition] = offset_of(messages[-1]) + 1
        if read.rows:
            self._keep(Piece.of(part, messages, read))

    def _read(self, batch: MessageBatch) -> tuple[Columns, Sampled | None]:
        if self.extractor.fields or self.extractor.settings.by is not None:
            return self.extractor.columns(batch), None
        sampled = self.extractor.codec.sample(batch)
        no_values = Batch({}, Labels.of([None] * len(sampled.rows)))
        return Columns(no_values, sampled.rows, sampled.bad), sampled

    def _note_unusable(
        self, partition: int, messages: Sequence[Message], bad: Mapping[int, BadRecord]
    ) -> None:
        self.unusable += len(bad)
        self.why_unusable = self.why_unusable or str(next(iter(bad.values()), ""))
        backwards = reversed(range(len(messages)))
        last_good = next((row for row in backwards if row not in bad and len(messages[row])), -1)
        tail = self._tails[partition]
        if last_good >= 0:
            tail.clear()
        for row in sorted(bad):
            if row > last_good and len(tail) < _LONGEST_TAIL:
                tail[offset_of(messages[row])] = bad[row]

    def _check_tails(self) -> None:
        """A run in another format may be spread so thinly that no one partition shows it."""
        places = [(p, offset) for p, tail in sorted(self._tails.items()) for offset in tail]
        bad = {row: self._tails[p][offset] for row, (p, offset) in enumerate(places, 1)}
        try:  # Row 0 stands for the good records before.
            guard = self.extractor.codec.format_guard(self._topic)
            guard.check(MessageBatch([b""] * (1 + len(bad))), bad)
        except WrongFormat as error:
            self.wrong_format = self.wrong_format or error.at(*places[error.row - 1])


class FirstRecords(Gathering):
    """The first usable records, in equal shares from the partitions."""

    def __init__(
        self, topic: str, extractor: Extractor, starts: Positions, *, samples: bool
    ) -> None:
        super().__init__(topic, extractor, starts, samples=samples)
        self._pieces: defaultdict[int, list[Piece]] = defaultdict(list)
        self._kept: Counter[int] = Counter()

    @property
    def count(self) -> int:
        return min(self.size, self._kept.total())

    @property
    def labelled(self) -> int:
        return sum(int((batch.labels.positions != NO_LABEL).sum()) for batch in self.batches())

    def ranges(self) -> list[Range]:
        spans: dict[int, Range] = {}
        for piece in self.window():
            p, first = piece.place
            spans[p] = Range(p, spans[p].start if p in spans else first, int(piece.offsets[-1]) + 1)
        return list(spans.values())

    def batches(self) -> Iterator[Batch]:
        return (piece.batch for piece in self.window())

    def close(self) -> None:
        self._pieces.clear()

    def window(self) -> Iterator[Piece]:
        for partition, share in sorted(equal_shares(self.size, self._kept).items()):
            for piece in self._pieces[partition]:
                if share > 0:
                    yield piece.take(np.arange(len(piece.batch)) < share)
                share -= len(piece.batch)

    def _wanted(self, ends: Positions) -> list[Range]:
        hoped_for = {p: self._kept[p] + max(0, end - self._next[p]) for p, end in ends.items()}
        ranges = []
        for partition, share in equal_shares(self.size, hoped_for).items():
            start, kept = self._next[partition], self._kept[partition]
            if kept < share:
                # The more offsets have been of no use, the longer the next read.
                length = min(
                    _LONGEST_READ, max(share - kept, start - self._starts[partition] - kept)
                )
                ranges.append(Range(partition, start, min(ends[partition], start + length)))
        return ranges

    def _keep(self, piece: Piece) -> None:
        partition = piece.range.partition
        if (room := self.size - self._kept[partition]) > 0:
            self._pieces[partition].append(piece.take(np.arange(len(piece.batch)) < room))
            self._kept[partition] += min(room, len(piece.batch))

    def _to_sample(self, read: Columns) -> list[int]:
        return read.rows[:: self._kept.total() // JUDGED + 1]


class FirstOfEachGroup(Gathering):
    """The first records of each group. It counts those of the fullest group that has numbers.

    Once that one is full, it reads on through a backlog for the others, up to the limit.
    """

    def __init__(
        self, topic: str, extractor: Extractor, starts: Positions, *, samples: bool
    ) -> None:
        super().__init__(topic, extractor, starts, samples=samples)
        self.windows = GroupWindows(Rule(self.size, "first"))
        self._numbers: Counter[GroupedName] = Counter()
        self._sampled: Counter[Group] = Counter()

    @property
    def count(self) -> int:
        sizes, least = self.windows.sizes, min(ENOUGH_VALUES, self.size)
        if not self.extractor.fields:
            return max(sizes.values(), default=0)
        counts = (sizes[g] if n >= least else n for (_, g), n in self._numbers.items())
        return max(counts, default=0)

    @property
    def labelled(self) -> int:
        counts: Counter[Group] = Counter()
        for batch in self.batches():
            assert batch.groups
            rows = batch.groups.positions[batch.labels.positions != NO_LABEL]
            counts.update(dict(zip(batch.groups.names, np.bincount(rows).tolist(), strict=False)))
        return max(counts.values(), default=0)

    def ranges(self) -> list[Range]:
        return [Range(p, self._starts[p], stop) for p, stop in sorted(self._next.items())]

    def batches(self) -> Iterator[Batch]:
        return self.windows.replay()

    def close(self) -> None:
        self.windows.close()

    def _wanted(self, ends: Positions) -> list[Range]:
        read = sum(traffic_between(self._starts, self._next).values())
        length = max(self.size, read // 2)
        if self.count == self.size:
            limit = reach(self.extractor.message_bytes)
            if min(self.windows.sizes.values()) == self.size:
                limit = min(limit, _SEARCHED_FOR_GROUPS)
            length = min(length, limit - read)
        shares = equal_shares(max(0, length), traffic_between(self._next, ends))
        return [Range(p, self._next[p], self._next[p] + n) for p, n in shares.items() if n]

    def _keep(self, piece: Piece) -> None:
        self.windows.add(piece)
        if self.windows.is_overrun:
            raise too_many_groups(self.extractor.settings.by)
        numbers = replace(piece.batch, text_rows={})
        self._numbers.update(values_by_group(numbers, self.extractor.settings))

    def _to_sample(self, read: Columns) -> list[int]:
        """The first records, and after those enough of each group to judge its fields."""
        assert read.batch.groups
        share = self.size if self._sampled.total() < JUDGED else ENOUGH_VALUES
        chosen: list[int] = []
        for group, rows in read.batch.groups.rows():
            chosen += (more := rows[: max(0, share - self._sampled[group])].tolist())
            self._sampled[group] += len(more)
        return [read.rows[at] for at in sorted(chosen)]
