"""What a pipe's schemes topic holds, read and verified in this process."""

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.fitting.replay import fit_again
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._messages.json.codec import JsonCodec


def history(pipe):
    with SchemesTopic(Cluster(pipe.brokers), pipe.output) as topic:
        return topic.catch_up()


def assert_all_verify(pipe):
    stored, cluster = history(pipe), Cluster(pipe.brokers)
    for id in {entry.id for entry in stored.entries}:
        assert fit_again(cluster, JsonCodec(), stored, id, lambda *_: None)[1].id == id
