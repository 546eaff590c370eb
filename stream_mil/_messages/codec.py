"""The seam between a stream of messages and the format of their bytes.

A codec is called by batch, never by message. Each call has three outcomes:

- done: the row has its result;
- a dead letter: the row is in `bad` with a `BadRecord`, and the other rows go on;
- try again later: `TryAgainLater` is raised, and no row of the batch has a result.

A tombstone, whose value is None, is never bad and never a record to fit on.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

from stream_mil._errors import StreamMILError
from stream_mil._messages.field_sample import Sample

if TYPE_CHECKING:
    from stream_mil._messages.format_guard import FormatGuard
    from stream_mil._refit.batch import Batch
    from stream_mil._scheme.groups import Group
    from stream_mil._scheme.scheme import Scheme
    from stream_mil._settings import Settings

MAX_MESSAGE_BYTES = 16 * 2**20

NOT_A_NUMBER = "not-a-number"
KEY_CLASH = "key-clash"
MOVE_PAST = "move the group's offsets past these records"

Headers = Sequence[tuple[str, bytes | str | None]]

# Is shown a field's name and its numbers, with NaN or nothing for those that are missing. Under
# `by`, the `Groups` of those numbers follow. A path that shares another's bins is not shown.
Observer = Callable[..., None]


class ForeignFormat(NamedTuple):
    """What a bad record seems to be. A run of such records stops the reader: see `FormatGuard`.

    `complaint` follows "The records of 'topic'", and names the cure. A format that `may_be_stray`
    is a producer's slip, such as an array, so it stops only a reader that has seen nothing else.
    """

    complaint: str
    may_be_stray: bool = False


class BadRecord(StreamMILError):
    """A record that can never be processed. `reason` is one of a few fixed words."""

    def __init__(self, reason: str, detail: str, foreign: ForeignFormat | None = None) -> None:
        super().__init__(detail)
        self.reason, self.foreign = reason, foreign

    def stripped(self) -> BadRecord:
        """A copy to keep, with no traceback that would hold the record in memory."""
        return BadRecord(self.reason, str(self), self.foreign)


class TryAgainLater(StreamMILError):
    """Something that the codec depends on is unavailable. Give it the same batch again later."""


class MessageBatch:
    """Some messages. Their keys and headers are fetched only if a codec asks for them.

    `keys` and `headers` are functions that give an item for each value.
    """

    def __init__(
        self,
        values: Sequence[bytes | None],
        *,
        keys: Callable[[], Iterable[bytes | None]] | None = None,
        headers: Callable[[], Iterable[Headers | None]] | None = None,
    ) -> None:
        self.values = values
        self._keys, self._headers = keys, headers

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def keys(self) -> Sequence[bytes | None]:
        return list(self._keys()) if self._keys else [None] * len(self)

    @cached_property
    def headers(self) -> Sequence[Headers | None]:
        return list(self._headers()) if self._headers else [None] * len(self)

    def take(self, rows: Sequence[int]) -> MessageBatch:
        return MessageBatch(
            [self.values[row] for row in rows],
            keys=lambda: [self.keys[row] for row in rows],
            headers=lambda: [self.headers[row] for row in rows],
        )


@dataclass(frozen=True)
class Sampled:
    """Messages read before the fields are known. `rows` has the row of each record in `sample`."""

    sample: Sample
    rows: list[int]
    bad: dict[int, BadRecord]


@dataclass(frozen=True)
class Columns:
    """Messages read for a fit. `rows` has the row of each record in `batch`."""

    batch: Batch
    rows: list[int]
    bad: dict[int, BadRecord]


@dataclass
class Rewritten:
    """An output for each message: None for a tombstone, and for each row in `bad`.

    `headers` replaces the input's headers in the rows that it lists, as a format must that keeps
    its schema's id in one. `unfamiliar` holds some of the records that brought new fields.
    `warnings` has sentences about the scheme to log, each of which a rewriter gives only once.

    Under `by`, `without_bins` counts the records with a number whose group has no bins for it yet,
    and `groups_without_bins` counts them by group, for the commonest groups.
    """

    values: list[bytes | None]
    bad: dict[int, BadRecord] = field(default_factory=dict)
    headers: dict[int, Headers] = field(default_factory=dict)
    unfamiliar: Sample = field(default_factory=Sample)
    warnings: list[str] = field(default_factory=list)
    without_bins: int = 0
    groups_without_bins: Counter[Group] = field(default_factory=Counter)


class MessageRewriter(Protocol):
    """Applies one scheme, and changes nothing but the binned fields. It belongs to one thread."""

    def rewrite(self, messages: MessageBatch) -> Rewritten: ...


class MessageCodec(Protocol):
    """Reads and rewrites the messages of one format. Threads may share it.

    What `sample` and `columns` give holds no message, so it is small enough to keep.
    """

    @property
    def reasons(self) -> Sequence[str]:
        """Every `BadRecord.reason` that this codec can give."""

    def sample(self, messages: MessageBatch) -> Sampled:
        """Every field of each message, to pick fields by and to check the user's names against."""

    def columns(
        self,
        messages: MessageBatch,
        fields: Collection[str],
        label: str | None = None,
        settings: Settings | None = None,
    ) -> Columns:
        """The numbers in `fields` and the classes in `label`, for the usable messages.

        `settings` are the fit's. Their `by` and shared paths are read as `FitPaths` describes.
        """

    def rewriter(self, scheme: Scheme, observer: Observer | None = None) -> MessageRewriter:
        """Raises `SchemeError` if this format cannot hold the scheme's outputs."""

    def format_guard(self, topic: str) -> FormatGuard:
        """A new guard, for one reader of `topic`."""
