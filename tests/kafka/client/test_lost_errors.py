import pytest
from confluent_kafka import KafkaError, KafkaException

from devtools import topics
from stream_mil._kafka.client.cluster import Cluster


def clears_the_pending_error(error, message):
    """Does every time what the interpreter does when a lookup misses its type cache."""
    try:  # noqa: SIM105
        error.code()
    except SystemError:
        pass


def notices_the_pending_error(error, message):
    error.code()


@pytest.mark.parametrize(
    ("on_delivery", "code", "says"),
    [
        (clears_the_pending_error, KafkaError._FATAL, "lost the reason"),
        (notices_the_pending_error, KafkaError._GAPLESS_GUARANTEE, "too large"),
    ],
)
def test_a_fatal_error_that_a_callback_disturbs_is_still_raised(brokers, on_delivery, code, says):
    topic = topics.create_topic(brokers, 1, config={"max.message.bytes": "1000"})
    producer = Cluster(brokers).producer({"enable.gapless.guarantee": True})
    producer.produce(topic, b"x" * 2000, on_delivery=on_delivery)
    with pytest.raises(KafkaException, match=says) as raised:
        producer.flush(60)
    error = raised.value.args[0]
    assert (error.code(), error.fatal()) == (code, True)
