"""For consumers of the output: from a message to the scheme that binned it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from threading import Lock
from typing import Any, Self

from stream_mil._errors import SchemeError, SettingsError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.settings import checked
from stream_mil._kafka.client.topics import SCHEME_HEADER, check_names, default_group
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._scheme.groups import Group, group_of
from stream_mil._scheme.plan import NO_BIN, FieldPlan, OutputPlan
from stream_mil._scheme.scheme import Scheme

# The bins that each value can stand for. Only a weight of evidence can have several.
Intervals = Mapping[Any, list[tuple[float, float] | None]]

_NOT_GIVEN: Any = object()  # None is a group: that of the records without the field
_MOST_PLANS, _MOST_TABLES = 16, 50_000


class SchemeResolver:
    """Finds the scheme that binned a message, and the interval that a code stands for.

    It reads `<output>.schemes` when it meets an id that it has not seen, and otherwise answers
    from memory. Threads may share one. Close it, or use it in a `with` block.

    A message that passed a chain of workers has a header for each. A resolver answers for the
    stage that wrote its `output`, so use one for each stage.

    Parameters
    ----------
    brokers
        Where Kafka is, as `"host:port,..."`.
    output
        The workers' output topic.
    client_settings
        Settings of the Kafka client (librdkafka). Those of your own consumer will do: the
        resolver never joins their group or moves its offsets.
    """

    def __init__(
        self, brokers: str, output: str, *, client_settings: Mapping[str, Any] | None = None
    ) -> None:
        check_names(None, output)
        settings = client_settings or {}
        group = settings.get("group.id") or default_group(output)
        self._topic = SchemesTopic(Cluster(brokers, _for_reading(settings), group), output)
        self._entries: dict[str, Entry] = {}
        self._of_other_stages: set[str] = set()
        self._plan = lru_cache(_MOST_PLANS)(OutputPlan.of)
        self._intervals: dict[tuple[str, str, Group], Intervals] = {}
        self._lock = Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the connection. Schemes that were already read still resolve."""
        with self._lock:
            if not self._closed:
                self._closed = True
                self._topic.close()

    def scheme(self, message: Any) -> Scheme:
        """The scheme named by the `mil-scheme` header.

        `message` is a message of confluent-kafka, a record with a `headers` attribute, the
        headers alone, or the id itself.
        """
        ids = _scheme_ids(message)
        # A scheme is on its topic before a message names it, so an id that a look did not find is
        # another stage's. That spares a look for each message, unless no other id is ours.
        for spared in (self._of_other_stages, ()):
            for id in reversed(ids):
                if id not in self._entries and id not in spared:
                    self._catch_up(id)
                if id in self._entries:
                    return self._entries[id].scheme
        cure = self._topic.history.too_new or (
            "check that the message is from that output topic, and that no entry has expired"
        )
        named = " or ".join(f"{id!r:.40}" for id in ids[-5:])
        raise SchemeError(f"Cannot find the scheme {named} in {self._topic.name!r}: {cure}.")

    def interval(
        self, message: Any, field: str, code: Any, *, group: Any = _NOT_GIVEN
    ) -> tuple[float, float] | None:
        """The `(low, high)` of the bin behind a field's value, or None if it has no bin.

        `field` is the input's name or, under a `suffix`, also the name that holds the bin.
        `code` is the value in the message: a code, or under another encoding an index, a label,
        a midpoint or a weight. Under "onehot" it is the number after the `=` in the key.
        A scheme with `by` needs `group`: the record's value of that field, or None if it has none.
        """
        scheme = self.scheme(message)
        if (by := scheme.settings.by) is not None and group is _NOT_GIVEN:
            raise SchemeError(
                f"Scheme {scheme.id} has bins for each value of {by!r:.80}; "
                "pass the record's value as group=."
            )
        key = scheme.id, field, None if by is None else group_of(group)
        if (intervals := self._intervals.get(key)) is None:
            if (plan := self._plan(scheme).field_behind(field)) is None:
                raise SchemeError(
                    f"Scheme {scheme.id} does not bin {field!r:.80}; "
                    "look for a field in its features."
                )
            if len(self._intervals) >= _MOST_TABLES:
                self._intervals = {}
            intervals = self._intervals[key] = _intervals_of(plan, key[2])
        try:
            found, *others = intervals[code] if intervals else [None]
        except (KeyError, TypeError):
            raise SchemeError(
                f"No bin of {field!r} gives {code!r:.80} in scheme {scheme.id}; "
                "pass the value together with the message that it came in."
            ) from None
        if others:
            raise SchemeError(
                f"Several bins of {field!r} give {code!r:.80} in scheme {scheme.id}; "
                "to know the bin, keep the raw value with a suffix."
            )
        return found

    def _catch_up(self, id: str) -> None:
        with self._lock:
            if id in self._entries:
                return
            if self._closed:
                raise SchemeError(f"The resolver is closed, so it cannot look up {id!r:.40}.")
            for entry in self._topic.catch_up().entries:
                self._entries.setdefault(entry.id, entry)
            if id not in self._entries:
                self._of_other_stages.add(id)


def _for_reading(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A consumer's settings, less those about offsets and delivery, which a reader sets itself."""
    kept: dict[str, Any] = {}
    for key in settings.keys() - {"on_commit"}:
        with suppress(SettingsError):
            kept |= checked({key: settings[key]})
    return kept


def _scheme_ids(message: Any) -> list[str]:
    """The id of each stage that the message has passed, in order."""
    found = [message]
    if not isinstance(message, str | bytes):
        headers = getattr(message, "headers", message)
        try:
            headers = (headers() if callable(headers) else headers) or ()
            pairs = headers.items() if isinstance(headers, Mapping) else headers
            found = [value for name, value in pairs if name == SCHEME_HEADER]
        except (TypeError, ValueError):
            found = []
    texts = (one.decode(errors="replace") if isinstance(one, bytes) else one for one in found)
    if ids := [text for text in texts if isinstance(text, str)]:
        return ids
    raise SchemeError(
        f"The message has no {SCHEME_HEADER} header; pass a message of a worker's output topic."
    )


def _intervals_of(plan: FieldPlan, group: Group) -> Intervals:
    """Each value that the field can have in a group, with its bin. Empty if it has no bins."""
    bins = plan.bins_of(group)
    if not bins.feature.codes:
        return {}
    found: dict[Any, list[tuple[float, float] | None]] = {}
    for slot in (*bins.slots, bins.missing_slot):
        found.setdefault(plan.outputs[slot], []).append(plan.intervals[slot])
    return {None: [None], plan.outputs[NO_BIN]: [None], **found}
