"""confluent-kafka's clients, mended so that a fatal error always arrives as a `KafkaException`.

On a fatal error, `error_cb` in confluent_kafka.c sets the Python exception and jumps past
`CallState_fetch_exception`, so the exception stays pending while the call goes on. `flush`, for
one, then runs delivery callbacks, and the interpreter does one of two things:

- It notices the exception, and raises a `SystemError` that has it as its cause.
- It clears it, as any attribute lookup that misses the type cache does. The call still fails,
  with "SystemError: ... returned NULL without setting an exception", and the cause is gone.

Either way the client is unusable, which is what a fatal `KafkaException` tells the caller.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import confluent_kafka
import confluent_kafka.admin
from confluent_kafka import KafkaError, KafkaException

Client = TypeVar("Client", bound=type)

# `produce` is left out: it only queues a message, and it is called once for each record.
_MAY_RUN_CALLBACKS = (
    *("poll", "flush", "purge", "close", "list_topics"),
    *("consume", "commit", "committed", "offsets_for_times", "get_watermark_offsets"),
    *("init_transactions", "begin_transaction", "send_offsets_to_transaction"),
    *("commit_transaction", "abort_transaction"),
)


def _mended(client: Client) -> Client:
    for name in _MAY_RUN_CALLBACKS:
        if hasattr(client, name):
            setattr(client, name, _raising_kafka_errors(getattr(client, name)))
    return client


def _raising_kafka_errors(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except SystemError as error:
            raise _fatal_error_behind(error) from None

    return call


def _fatal_error_behind(error: SystemError) -> KafkaException:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KafkaException):
            return cause
        cause = cause.__cause__ or cause.__context__
    why = f"the client failed, and lost the reason ({error})"
    return KafkaException(KafkaError(KafkaError._FATAL, why, fatal=True))


@_mended
class Producer(confluent_kafka.Producer):
    """A producer whose calls never end in a `SystemError`."""


@_mended
class Consumer(confluent_kafka.Consumer):
    """A consumer whose calls never end in a `SystemError`."""


@_mended
class AdminClient(confluent_kafka.admin.AdminClient):
    """An admin client whose calls never end in a `SystemError`."""
