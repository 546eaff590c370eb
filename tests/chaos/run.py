"""The long round: `python -m tests.chaos.run` kills workers at random, then checks every record."""

import argparse
import signal
import sys
import time
from collections import Counter

from devtools import topics
from devtools.kafka_jars import KafkaUnavailable
from devtools.local_kafka import LocalKafka
from tests.chaos.round import Round

WORKERS = 3


def kill_one(round: Round) -> str:
    """Kill a worker and start another. Returns the moment of the kill."""
    moments = ["at random"] * 3 + ["produced", "fitting"]
    if round.delivery == "exactly-once":
        moments.append("committing")
    moment = round.random.choice(moments)
    if moment == "at random":
        time.sleep(round.random.uniform(0, 2))
        round.kill(round.random.choice(round.workers))
    else:
        round.set_trap(moment)
        round.caught(moment)
    round.start_worker()
    return moment


def play(round: Round, kills: int, records: int, deadline: float) -> Counter[str]:
    moments: Counter[str] = Counter()
    share = -(-records // kills)
    # A share takes about as long to write as the group takes to recover from a kill.
    round.start_traffic(rate=max(share // 7, 200), limit=10 * records)
    for _ in range(WORKERS):
        round.start_worker()
    for kill in range(1, kills + 1):
        round.wait(lambda kill=kill: consumed(round) >= kill * share, "the group to recover", 180)
        moments[moment := kill_one(round)] += 1
        print(f"kill {kill} ({moment}), {round.traffic.written:,} records in", file=sys.stderr)
        if time.monotonic() > deadline:
            raise TimeoutError(f"out of time after {kill} kills")
    return moments


def consumed(round: Round) -> int:
    return sum(topics.committed_offsets(round.brokers, round.group, round.input).values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--records", type=int, default=1_000_000, help="at least this many")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--delivery", choices=["exactly-once", "at-least-once"])
    parser.add_argument("--protocol", choices=["classic", "consumer"], default="classic")
    parser.add_argument("--minutes", type=float, default=30, help="give up after this long")
    parser.set_defaults(delivery="exactly-once")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    began = time.monotonic()
    try:
        cluster = LocalKafka()
    except KafkaUnavailable as error:
        sys.exit(str(error))
    shape = {"seed": args.seed, "partitions": 6, "refit_every": 10_000}
    with cluster, Round(cluster.brokers, args.delivery, args.protocol, **shape) as round:
        moments = play(round, args.kills, args.records, began + 60 * args.minutes)
        verdict = round.verdict()
        aborted = round.uncommitted_outputs()
    print(f"{args.delivery}, {args.protocol} protocol, seed {args.seed}")
    print(f"{moments.total()} kills: " + ", ".join(f"{n} {m}" for m, n in moments.most_common()))
    print(f"{aborted:,} output records in aborted transactions")
    print(verdict)
    print(f"{'FAILED' if verdict.faults else 'No faults'} after {time.monotonic() - began:.0f} s")
    sys.exit(bool(verdict.faults))


if __name__ == "__main__":
    main()
