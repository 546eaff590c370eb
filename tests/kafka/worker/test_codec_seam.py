"""What the worker owes to any codec, shown with one that does more than JSON's does."""

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.worker.run import run_worker
from stream_mil._kafka.worker.state import WorkerState
from stream_mil._messages.codec import TryAgainLater
from stream_mil._messages.json.codec import JsonCodec


class UnsteadyCodec(JsonCodec):
    """Fails its first call of each kind, and gives each output a header."""

    def __init__(self):
        super().__init__()
        self.failed = set()

    def columns(self, *args):
        self._fail_once("columns")
        return super().columns(*args)

    def rewriter(self, *args):
        self._rewriter = super().rewriter(*args)
        return self

    def rewrite(self, messages):
        self._fail_once("rewrite")
        result = self._rewriter.rewrite(messages)
        result.headers = {row: [("key", key)] for row, key in enumerate(messages.keys)}
        return result

    def _fail_once(self, call):
        if call not in self.failed:
            self.failed.add(call)
            raise TryAgainLater("The registry is down.")


def test_a_codec_that_must_wait_loses_nothing_and_may_set_headers(pipe):
    pipe.feed(100)
    codec, state = UnsteadyCodec(), WorkerState()
    job = Job(input=pipe.input, output=pipe.output, codec=codec, until_idle=0.5)
    run_worker(job, Cluster(pipe.brokers, group=pipe.group), state)
    assert codec.failed == {"columns", "rewrite"}
    assert state.loop.now.retried_batches >= 1
    outputs = pipe.read()
    assert sorted(output.json()["id"] for output in outputs) == list(range(100))
    assert all(output.header("key") == output.key.decode() for output in outputs)
    assert pipe.read(".dlq") == []
