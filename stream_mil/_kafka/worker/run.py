"""Starting a worker's three threads, and stopping them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from threading import Thread

from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import Stopping
from stream_mil._kafka.client.offsets import require_partitions
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.consuming.consumer import GroupConsumer
from stream_mil._kafka.worker.fitter_thread import FitterThread
from stream_mil._kafka.worker.loop import BatchLoop
from stream_mil._kafka.worker.producing.delivery import AtLeastOnce, ExactlyOnce
from stream_mil._kafka.worker.start import prepare
from stream_mil._kafka.worker.state import Lifecycle, WorkerState
from stream_mil._kafka.worker.watcher_thread import WatcherThread

log = logging.getLogger("stream_mil")

_ENTRIES_KEPT = 8


def run_worker(job: Job, cluster: Cluster, state: WorkerState) -> None:
    """Work until the lifecycle is stopped or, with `until_idle`, until there is nothing to do."""
    lifecycle = state.lifecycle
    cluster.stop = lifecycle.stop
    with suppress(Stopping), ExitStack() as parts:
        require_partitions(cluster, job.input)
        schemes = parts.enter_context(SchemesTopic(cluster, job.output, keep=_ENTRIES_KEPT))
        prepare(job, cluster, schemes, lifecycle)
        log.info("Reading %s and writing %s, %s.", job.input, job.output, job.delivery)
        watcher = WatcherThread(job, cluster, schemes, state)
        watcher.follow()  # So that the loop starts with the scheme in force
        state.watcher.hand_over()
        kind = ExactlyOnce if job.delivery == "exactly-once" else AtLeastOnce
        delivery = parts.enter_context(closing(kind(job, cluster, lifecycle)))
        for thread in (watcher, FitterThread(job, cluster, schemes, state)):
            parts.enter_context(_in_background(thread.run, lifecycle))
        consumer = parts.enter_context(closing(GroupConsumer(cluster, job.input, state.loop)))
        BatchLoop(job, cluster, state, consumer, delivery).run()
    if lifecycle.failure:
        raise lifecycle.failure
    log.info("Stopped after %s.", state.loop.now.counts)


@contextmanager
def _in_background(work: Callable[[], None], lifecycle: Lifecycle) -> Iterator[None]:
    def guarded() -> None:
        try:
            work()
        except Stopping:
            pass
        except BaseException as error:
            lifecycle.fail(error)

    thread = Thread(target=guarded, daemon=True)
    thread.start()
    try:
        yield
    finally:
        lifecycle.stop.set()
        thread.join()
