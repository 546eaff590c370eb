"""For consumers of the output: from a message to the scheme that binned it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from threading import Lock
from typing import Any, Self

from stream_mil._errors import SchemeError, SettingsError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.settings import checked
from stream_mil._kafka.client.topics import SCHEME_HEADER, check_names, default_group
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Scheme

Intervals = Mapping[Any, tuple[float, float] | None]


class SchemeResolver:
    """Finds the scheme that binned a message, and the interval that a code stands for.

    It reads `<output>.schemes` when it meets an id that it has not seen, and otherwise answers
    from memory. Threads may share one. Close it, or use it in a `with` block.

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
        self._intervals: dict[tuple[str, str], Intervals] = {}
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
        id = _scheme_id(message)
        return (self._entries.get(id) or self._read(id)).scheme

    def interval(self, message: Any, field: str, code: Any) -> tuple[float, float] | None:
        """The `(low, high)` of the bin behind a field's value, or None if it has no bin.

        `field` is the input's name or, under a `suffix`, also the name that holds the bin.
        `code` is the value in the message: a code, or under another encoding an index, a label
        or a midpoint. Under "onehot" it is the number after the `=` in the key.
        """
        scheme = self.scheme(message)
        intervals = self._intervals.get((scheme.id, field))
        if intervals is None:
            intervals = self._intervals[scheme.id, field] = _intervals_of(scheme, field)
        try:
            return intervals[code] if intervals else None
        except (KeyError, TypeError):
            raise SchemeError(
                f"No bin of {field!r} gives {code!r:.80} in scheme {scheme.id}; "
                "pass the value together with the message that it came in."
            ) from None

    def _read(self, id: str) -> Entry:
        with self._lock:
            if id not in self._entries:
                if self._closed:
                    raise SchemeError(f"The resolver is closed, so it cannot look up {id!r:.40}.")
                for entry in self._topic.catch_up().entries:
                    self._entries.setdefault(entry.id, entry)
        if id not in self._entries:
            cure = self._topic.history.too_new or (
                "check that the message is from that output topic, and that no entry has expired"
            )
            raise SchemeError(f"Cannot find the scheme {id!r:.40} in {self._topic.name!r}: {cure}.")
        return self._entries[id]


def _for_reading(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A consumer's settings, less those about offsets and delivery, which a reader sets itself."""
    kept: dict[str, Any] = {}
    for key in settings.keys() - {"on_commit"}:
        with suppress(SettingsError):
            kept |= checked({key: settings[key]})
    return kept


def _scheme_id(message: Any) -> str:
    found = message
    if not isinstance(message, str | bytes):
        headers = getattr(message, "headers", message)
        try:
            # Of a repeated header the last counts, which is that of the last worker in a chain.
            found = dict((headers() if callable(headers) else headers) or ()).get(SCHEME_HEADER)
        except (TypeError, ValueError):
            found = None
    if isinstance(found, bytes):
        return found.decode(errors="replace")
    if isinstance(found, str):
        return found
    raise SchemeError(
        f"The message has no {SCHEME_HEADER} header; pass a message of a worker's output topic."
    )


def _intervals_of(scheme: Scheme, field: str) -> Intervals:
    """Each value that the field can have, with its bin. Empty if the field has no bins yet."""
    if (plan := OutputPlan.of(scheme).field_behind(field)) is None:
        raise SchemeError(
            f"Scheme {scheme.id} does not bin {field!r:.80}; look for a field in its features."
        )
    if not any(plan.intervals):
        return {}
    return dict(zip(plan.outputs, plan.intervals, strict=True))
