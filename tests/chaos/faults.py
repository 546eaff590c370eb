"""The kinds of fault that the long round deals. Each lasts for as long as its `with` block."""

import contextlib
import signal
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from confluent_kafka import KafkaException

from devtools import topics
from devtools.local_kafka import LocalKafka
from devtools.processes import Host, Process, Worker
from tests.chaos.network import Link, Network, both_ways
from tests.chaos.round import Round


class Stage:
    """What the faults act on. Faults that overlap each take a worker of their own."""

    def __init__(
        self, round: Round, kafka: LocalKafka, network: Network | None, registry: Process | None
    ) -> None:
        self.round, self.kafka, self.network, self.registry = round, kafka, network, registry
        self.taken: set[Worker] = set()
        self.dropped: dict[str, list[int]] = defaultdict(list)

    def take_worker(self) -> Worker:
        worker = self.round.random.choice([w for w in self.round.workers if w not in self.taken])
        self.taken.add(worker)
        return worker

    def replace(self, dead: Worker) -> None:
        self.taken.add(self.round.start_worker(host=dead.host))

    def leader(self) -> int:
        """The node that leads a random partition of the input or the output."""
        topic = self.round.random.choice([self.round.input, self.round.output])

        def leaders() -> list[int]:
            with topics.admin(self.kafka.brokers) as admin:
                partitions = admin.list_topics(topic, timeout=10).topics[topic].partitions
            return [partition.leader for partition in partitions.values() if partition.leader >= 0]

        return self.round.random.choice(self.round.wait(leaders, "a leader"))

    def coordinator(self) -> Host:
        """By a bare FindCoordinator request, as the admin client crashes while one moves."""
        group = self.round.group.encode()
        request = struct.pack(">hhihh", 10, 0, 0, -1, len(group)) + group

        def found() -> Host | None:
            with socket.create_connection((self.kafka.hosts[0].address, self.kafka.ports[0])) as to:
                to.sendall(struct.pack(">i", len(request)) + request)
                error, node = struct.unpack(">8xhi", to.recv(14, socket.MSG_WAITALL))
            return None if error else self.kafka.hosts[node]

        return self.round.wait(found, "the group's coordinator")

    def has_all_replicas(self) -> bool:
        with topics.admin(self.kafka.brokers) as admin:
            found = admin.list_topics(timeout=10).topics.values()
        return all(len(p.isrs) == len(p.replicas) for t in found for p in t.partitions.values())


class Kind(NamedTuple):
    name: str
    strikes: str  # "worker", "broker" or "registry"
    deal: Callable[[Stage], contextlib.AbstractContextManager]
    lasts: bool = True
    is_cut: bool = False


def _kill(name: str, *moments: str) -> Kind:
    """The worker is replaced at once, as a supervisor would."""

    def deal(stage: Stage) -> contextlib.AbstractContextManager:
        round = stage.round
        if moments:
            usable = [m for m in moments if m != "committing" or round.delivery == "exactly-once"]
            round.set_trap(moment := round.random.choice(usable))
            worker = round.caught(moment)
        else:
            round.kill(worker := stage.take_worker())
        stage.replace(worker)
        return contextlib.nullcontext()

    return Kind(name, "worker", deal, lasts=False)


@contextlib.contextmanager
def _pause_worker(stage: Stage) -> Iterator[None]:
    worker = stage.take_worker()
    worker.signal(signal.SIGSTOP)
    yield
    worker.signal(signal.SIGCONT)


@contextlib.contextmanager
def _pause_registry(stage: Stage) -> Iterator[None]:
    """Workers remember schemas, so the input changes to one that they have to ask for."""
    round = stage.round
    write = round.traffic.next_version()
    stage.registry.signal(signal.SIGSTOP)
    round.traffic.switch_to(write)
    ends = round.wait(lambda: topics.end_offsets(round.brokers, round.input), "the input's end")
    yield
    # With a broker away there may be no answer. The outage that comes alone always has one.
    with contextlib.suppress(KafkaException):
        assert not round.has_committed(ends, timeout=1), "the registry's outage held nothing back"
    stage.registry.signal(signal.SIGCONT)


@contextlib.contextmanager
def _kill_broker(stage: Stage) -> Iterator[None]:
    stage.kafka.kill(node := stage.leader())
    yield
    stage.kafka.start(node)


@contextlib.contextmanager
def _pause_broker(stage: Stage) -> Iterator[None]:
    stage.kafka.signal(node := stage.leader(), signal.SIGSTOP)
    yield
    stage.kafka.signal(node, signal.SIGCONT)


def _cut(name: str, strikes: str, links: Callable[[Stage], list[Link]]) -> Kind:
    def deal(stage: Stage) -> contextlib.AbstractContextManager:
        return stage.network.cut(links(stage), stage.dropped[name])

    return Kind(name, strikes, deal, is_cut=True)


def _worker_from_brokers(stage: Stage) -> list[Link]:
    return both_ways(stage.take_worker().host, stage.kafka.hosts)


def _worker_from_coordinator(stage: Stage) -> list[Link]:
    return both_ways(stage.take_worker().host, [stage.coordinator()])


def _requests(stage: Stage) -> list[Link]:
    worker = stage.take_worker().host
    return [Link(worker, broker) for broker in stage.kafka.hosts]


def _replies(stage: Stage) -> list[Link]:
    return [Link(broker, worker) for worker, broker, _ in _requests(stage)]


def _leader_from_followers(stage: Stage) -> list[Link]:
    """Clients still reach it, and it goes on believing that it leads."""
    leader = stage.kafka.hosts[stage.leader()]
    return both_ways(leader, set(stage.kafka.hosts) - {leader})


def _replication(stage: Stage) -> list[Link]:
    """The controllers still hear from it, so it stays the leader, with too few replicas."""
    node = stage.leader()
    leader, port = stage.kafka.hosts[node], stage.kafka.ports[node]
    return [Link(follower, leader, port) for follower in set(stage.kafka.hosts) - {leader}]


# Overlapping faults begin in this order, as the earlier ones need a cluster that works.
KINDS = [
    _kill("kill-in-fit", "fitting"),
    _kill("kill-in-commit", "produced", "committing"),
    Kind("pause-registry", "registry", _pause_registry),
    _cut("cut-coordinator", "worker", _worker_from_coordinator),
    _cut("cut-worker", "worker", _worker_from_brokers),
    _cut("cut-requests", "worker", _requests),
    _cut("cut-replies", "worker", _replies),
    Kind("pause-worker", "worker", _pause_worker),
    _cut("cut-leader", "broker", _leader_from_followers),
    _cut("cut-replication", "broker", _replication),
    Kind("pause-broker", "broker", _pause_broker),
    Kind("kill-broker", "broker", _kill_broker),
    _kill("kill-worker"),
]


def deal_together(stage: Stage, kinds: list[Kind], seconds: float) -> None:
    """Begin the faults a moment apart, hold them all for `seconds`, and end them in any order."""
    draw = stage.round.random
    stage.taken.clear()
    begun = []
    for kind in sorted(kinds, key=KINDS.index):
        time.sleep(draw.uniform(0, 0.5))
        begun.append(contextlib.ExitStack())
        begun[-1].enter_context(kind.deal(stage))
    if any(kind.lasts for kind in kinds):
        time.sleep(seconds)
    for fault in draw.sample(begun, len(begun)):
        fault.close()
