"""One cluster's address and settings. Every client is made here."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from threading import Event, Lock
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException

from stream_mil._errors import SettingsError
from stream_mil._kafka.client.errors import (
    ClusterError,
    Refused,
    Stopping,
    error_of,
    is_denied,
)
from stream_mil._kafka.client.log_limit import LogLimiter
from stream_mil._kafka.client.lost_errors import AdminClient, Consumer, Producer
from stream_mil._kafka.client.settings import checked, secrets_in

log = logging.getLogger("stream_mil")

Client = TypeVar("Client")
Config = Mapping[str, Any]

TIMEOUT = 10.0  # For one request, in seconds
_CONNECT_TRIES = (0.25, 0.5, 1, 1.25, 7)
_REFUSED_FOR = 3

_SHARED: Config = {
    "client.id": "stream-mil",
    "log_level": 0,  # What matters arrives through error_cb.
    "topic.metadata.refresh.interval.ms": 10_000,
    "socket.keepalive.enable": True,
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 2000,
}
_SAFE_CONSUMER: Config = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "allow.auto.create.topics": False,
}
_SAFE_PRODUCER: Config = {"enable.idempotence": True, "allow.auto.create.topics": False}
FETCH_BYTES, _LEAST_FETCH_BYTES = 256 * 2**10, 32 * 2**10  # From all brokers, and from each
_CLIENTS_LARGEST_REPLY = 100_000_000  # The default of receive.message.max.bytes
_OF_A_MEMBER = ("group.", "session.", "heartbeat.", "partition.assignment.", "max.poll.")


def usual_fetch(brokers: int) -> int:
    """The bytes to ask each broker for, unless `fetch_size.py` finds a better number."""
    return max(_LEAST_FETCH_BYTES, FETCH_BYTES // brokers)


class Cluster:
    """Makes every Kafka client, with the user's settings and those that the guarantees need.

    It also words the clients' errors, with secrets hidden. Only `group_consumer` joins `group`;
    readers give that name for the sake of ACLs. Once `stop` is set, waits raise `Stopping`.
    """

    def __init__(
        self, brokers: str, settings: Config | None = None, group: str = "stream-mil"
    ) -> None:
        self.brokers, self.group = brokers, group
        self.settings = checked(settings or {})
        self.settings.pop("bootstrap.servers", None)
        self._secrets = secrets_in(self.settings)
        self._errors: dict[int, KafkaError] = {}
        self.stop = Event()
        self.fetch_bytes: int | None = None
        self._connected = False
        self._broker_count = 1
        self._log_limiter = LogLimiter()
        self._offsets_clients: dict[bool, Consumer] = {}
        self._offsets_clients_lock = Lock()

    def group_consumer(self, defaults: Config) -> Consumer:
        fixed = {**_SAFE_CONSUMER, "group.id": self.group, "auto.offset.reset": "earliest"}
        return self._consumer({**defaults, **self.settings, **fixed})

    def reader(self, defaults: Config, overrides: Config | None = None) -> Consumer:
        own = {key: self.settings[key] for key in self.settings if not key.startswith(_OF_A_MEMBER)}
        fixed = {**_SAFE_CONSUMER, "group.id": self.group, "auto.offset.reset": "error"}
        return self._consumer({**defaults, **own, **fixed, **(overrides or {})})

    def producer(self, defaults: Config, fixed: Config | None = None) -> Producer:
        config = {**defaults, **self.settings, **_SAFE_PRODUCER, **(fixed or {})}
        return self._client(Producer, config)

    @contextmanager
    def offsets_client(self, *, read_committed: bool) -> Iterator[Consumer]:
        """A shared consumer that reads no records, for asking about offsets.

        The admin client will not do: its ListConsumerGroupOffsets crashes the process while a
        coordinator moves (librdkafka issue 5040). With `read_committed`, end offsets stop at
        the first open transaction.
        """
        with self._offsets_clients_lock:
            if read_committed not in self._offsets_clients:
                level = {} if read_committed else {"isolation.level": "read_uncommitted"}
                self._offsets_clients[read_committed] = self.reader({}, level)
            # A missing ACL on the group shows only in this queue; the request would just time out.
            for message in self._offsets_clients[read_committed].consume(100, 0):
                if (error := message.error()) and is_denied(error) and not read_committed:
                    raise KafkaException(error)
            yield self._offsets_clients[read_committed]

    @cached_property
    def admin(self) -> AdminClient:
        """The first use connects, and says why if it cannot."""
        admin = self._client(AdminClient, {**self.settings, "allow.auto.create.topics": False})
        started = time.monotonic()
        for timeout in _CONNECT_TRIES:
            try:
                # Any one name will do; all the topics of a large cluster would be slow.
                answer = admin.list_topics("__consumer_offsets", timeout=timeout)
            except KafkaException:
                admin.poll(0)
                down = KafkaError._ALL_BROKERS_DOWN in self._errors
                if self._login_error() or (down and time.monotonic() - started >= _REFUSED_FOR):
                    break
            else:
                self._connected, self._id = True, answer.cluster_id or ""
                self._broker_count = len(answer.brokers)
                return admin
        raise ClusterError(self._why_unreachable())

    def connect(self) -> None:
        self.admin.poll(0)

    @property
    def broker_count(self) -> int:
        """Those that were up when this process connected."""
        self.connect()
        return self._broker_count

    @property
    def embedded(self) -> bool:
        """Whether this is librdkafka's mock, which lacks transactions and most admin requests."""
        self.connect()
        return self._id.startswith("mockCluster")

    @contextmanager
    def trying(self, action: str) -> Iterator[None]:
        """Turn the client's exceptions into a sentence. `action` follows "Cannot"."""
        self.raise_if_stopping()
        try:
            yield
        except KafkaException as exception:
            raise self.failure(action, error_of(exception)) from None

    def raise_if_stopping(self) -> None:
        if self.stop.is_set():
            raise Stopping

    def failure(self, action: str, error: KafkaError) -> ClusterError:
        what = f"Cannot {action}: {self.text_of(error)}"
        if is_denied(error):
            return Refused(f"{what}; grant the ACLs that docs/security.md lists.")
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            return Refused(f"{what}; raise the topic's max.message.bytes.")
        return ClusterError(f"{what}.")

    def text_of(self, error: KafkaError) -> str:
        text = re.sub(r" \(after \d+ms in state .*", "", error.str(), flags=re.DOTALL)
        return self.without_secrets(text).rstrip(". ")

    def without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[hidden]")
        return text

    def _consumer(self, config: Config) -> Consumer:
        share = self.fetch_bytes or usual_fetch(self._broker_count)
        fetch = config.get("fetch.max.bytes", share)
        # The client wants message.max.bytes within a fetch, yet a broker always sends one whole
        # batch of records, however large.
        sizes = {"fetch.max.bytes": fetch, "message.max.bytes": max(1000, min(int(fetch), share))}
        largest = max(int(fetch), int(config.get("message.max.bytes", 0))) + 2**16
        room = {"receive.message.max.bytes": largest} if largest > _CLIENTS_LARGEST_REPLY else {}
        return self._client(Consumer, {**room, **config, **sizes})

    def _client(self, kind: Callable[[dict[str, Any]], Client], config: Config) -> Client:
        ours = {"bootstrap.servers": self.brokers, "error_cb": self._on_error}
        wanted = "debug" in config or "log_level" in config
        try:
            return kind({**_SHARED, "logger": _ClientLog(self, wanted), **config, **ours})
        except (KafkaException, TypeError, ValueError) as exception:
            cause = (
                error_of(exception).str() if isinstance(exception, KafkaException) else exception
            )
            why = self.without_secrets(str(cause)).rstrip(".")
            raise SettingsError(f"The Kafka client refuses its settings: {why}.") from None

    def _on_error(self, error: KafkaError) -> None:
        self._errors[error.code()] = error
        # A fatal error also fails the call in hand, which reports it.
        if self._connected and not error.fatal() and error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._log_limiter.warn(error.code(), f"Kafka: {self.text_of(error)}.")

    def _login_error(self) -> KafkaError | None:
        return self._errors.get(KafkaError._AUTHENTICATION) or self._errors.get(KafkaError._SSL)

    def _why_unreachable(self) -> str:
        if (error := self._login_error()) is None:
            error = self._errors.get(KafkaError._RESOLVE) or self._errors.get(KafkaError._TRANSPORT)
            why = "no answer" if error is None else self.text_of(error)
            return (
                f"Cannot reach Kafka at {self.brokers} ({why}); check --brokers, and "
                "security.protocol if the cluster needs TLS or SASL."
            )
        if error.code() == KafkaError._SSL:
            return (
                f"TLS to Kafka at {self.brokers} failed ({self.text_of(error)}); "
                "check security.protocol and ssl.ca.location."
            )
        return (
            f"Kafka at {self.brokers} refused the login ({self.text_of(error)}); "
            "check sasl.username, sasl.password and sasl.mechanism."
        )


class _ClientLog:
    """Takes librdkafka's own lines, which are wanted if the user sets `debug` or `log_level`."""

    def __init__(self, cluster: Cluster, wanted: bool) -> None:
        self._cluster, self._wanted = cluster, wanted

    def log(self, level: int, form: str, *parts: object) -> None:
        if self._wanted:
            log.log(max(level, logging.INFO), "%s", self._cluster.without_secrets(form % parts))
