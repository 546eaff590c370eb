"""What the client's errors mean."""

from __future__ import annotations

from confluent_kafka import KafkaError, KafkaException

from stream_mil._errors import StreamMILError

_DENIED = frozenset(
    {
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.GROUP_AUTHORIZATION_FAILED,
        KafkaError.CLUSTER_AUTHORIZATION_FAILED,
        KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    }
)
_UNKNOWN_TOPIC = frozenset(
    {KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION}
)
_PASSING = frozenset(
    {
        KafkaError._ALL_BROKERS_DOWN,
        KafkaError._ASSIGNMENT_LOST,
        KafkaError._MSG_TIMED_OUT,
        KafkaError._RESOLVE,
        KafkaError._TIMED_OUT,
        KafkaError._TIMED_OUT_QUEUE,
        KafkaError._TRANSPORT,
        KafkaError._WAIT_COORD,
        KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
        KafkaError.COORDINATOR_NOT_AVAILABLE,
        KafkaError.ILLEGAL_GENERATION,
        KafkaError.LEADER_NOT_AVAILABLE,
        KafkaError.NOT_COORDINATOR,
        KafkaError.NOT_ENOUGH_REPLICAS,
        KafkaError.NOT_ENOUGH_REPLICAS_AFTER_APPEND,
        KafkaError.NOT_LEADER_FOR_PARTITION,
        KafkaError.REBALANCE_IN_PROGRESS,
        KafkaError.REQUEST_TIMED_OUT,
        KafkaError.STALE_MEMBER_EPOCH,
        KafkaError.UNKNOWN_MEMBER_ID,
        KafkaError.UNSTABLE_OFFSET_COMMIT,
    }
)


class ClusterError(StreamMILError):
    """Kafka cannot be reached, or refuses what was asked."""


class Refused(ClusterError):
    """Trying again will not help."""


class NoSuchTopic(ClusterError):
    """The broker knows no topic of that name."""


class Expired(ClusterError):
    """Kafka no longer holds the records that were asked for."""


class Stopping(Exception):
    """Raised out of a wait, once the process has been asked to stop."""


def error_of(exception: KafkaException) -> KafkaError:
    cause = exception.args[0]
    return cause if isinstance(cause, KafkaError) else KafkaError(KafkaError._FAIL, str(cause))


def is_denied(error: KafkaError) -> bool:
    return error.code() in _DENIED


def is_unknown_topic(error: KafkaError) -> bool:
    return error.code() in _UNKNOWN_TOPIC


def will_pass(error: KafkaError) -> bool:
    """Whether an outage or a rebalance is the cause, so that waiting is the cure."""
    return error.code() in _PASSING or error.retriable()
