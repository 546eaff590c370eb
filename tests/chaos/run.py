"""The long round: `python -m tests.chaos.run` deals faults to a job, then checks every record."""

import argparse
import contextlib
import gc
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from devtools.kafka_jars import KafkaUnavailable, jars
from devtools.local_kafka import LocalKafka
from devtools.processes import LOOPBACK, Host
from devtools.registry import LocalRegistry, registry_jars
from tests.chaos import plan
from tests.chaos.faults import KINDS, Kind, Stage, deal_together
from tests.chaos.network import Network, NoNamespaces
from tests.chaos.round import Round
from tests.support.verifier import Verdict, judge_parts, read_partitions

WORKERS = 3
_PATIENCE = 300
_SECONDS_A_WAVE = 15  # A first guess, to spread the records over the faults.
_MOST_RECORDS_A_SECOND = 20_000
_BROKER_SETTINGS = {"replica.lag.time.max.ms": 4000, "leader.imbalance.check.interval.seconds": 20}


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add, names = parser.add_argument, [kind.name for kind in KINDS]
    add("--faults", type=int, default=104, help="how many to deal")
    add("--records", type=int, default=3_000_000, help="at least this many")
    add("--kinds", nargs="+", choices=names, default=names, metavar="KIND", help="of fault")
    add("--overlap", type=int, default=3, help="the most faults at a time")
    add("--hold", type=float, default=8, help="seconds that a fault lasts alone")
    add("--format", choices=["avro", "json"], default="avro", help="of the records")
    add("--delivery", choices=["exactly-once", "at-least-once"], default="exactly-once", help=" ")
    add("--protocol", choices=["classic", "consumer"], default="classic", help="of the group")
    add("--nodes", type=int, choices=[1, 3], default=3, help="of Kafka")
    add("--seed", type=int, default=0, help="of the records and the faults")
    add("--minutes", type=float, default=40, help="deal no fault after this long, and fail")
    return parser.parse_args()


def possible_kinds(args: argparse.Namespace, network: Network | None) -> list[Kind]:
    return [
        kind
        for kind in KINDS
        if kind.name in args.kinds
        and (network or not kind.is_cut)
        and (args.format == "avro" or kind.strikes != "registry")
        and (args.nodes == 3 or kind.strikes != "broker")
    ]


@contextlib.contextmanager
def staged(args: argparse.Namespace, network: Network | None) -> Iterator[Stage]:
    """Servers, traffic and working workers. After a failure, their logs and data are kept."""

    def host() -> Host:
        return network.add_host() if network else LOOPBACK

    with contextlib.ExitStack() as stack:
        hosts = [host() for _ in range(args.nodes)]
        kafka = LocalKafka(args.nodes, heap="384m", settings=_BROKER_SETTINGS, hosts=hosts)
        stack.enter_context(kafka)
        registry = None
        if args.format == "avro":
            registry = stack.enter_context(LocalRegistry(host=host()))
        round = Round(
            kafka.brokers,
            args.delivery,
            args.protocol,
            seed=args.seed,
            partitions=2 * WORKERS,
            refit_every=max(1500, args.records // 300),
            registry=registry and registry.url,
            patience=_PATIENCE,
        )
        stack.enter_context(round)
        try:
            round.start_traffic()
            for _ in range(WORKERS):
                round.start_worker(host=host())
            round.wait_until_all_work()
            yield Stage(round, kafka, network, registry and registry.process)
        except Exception:
            evidence = Path(tempfile.mkdtemp(prefix="stream-mil-chaos-"))
            round.keep_logs(evidence)
            kafka.keep(evidence)
            print(f"FAILED. The logs and Kafka's data are in {evidence}", flush=True)
            raise


def play(stage: Stage, kinds: list[Kind], args: argparse.Namespace) -> list[plan.Recovery]:
    round, began, recoveries = stage.round, time.monotonic(), []
    waves = plan.waves(kinds, args.faults, args.overlap, round.random)
    for done, wave in enumerate(waves):
        if time.monotonic() - began > 60 * args.minutes:
            print(f"Out of time after {done} of {len(waves)} waves of faults.")
            break
        # Aim to have written all the records one wave before the last.
        seconds_a_wave = (time.monotonic() - began + _SECONDS_A_WAVE) / (done + 1)
        seconds_left = seconds_a_wave * max(1, len(waves) - done - 1)
        rate = int((args.records - round.traffic.written) / seconds_left)
        round.traffic.rate = min(max(rate, 1000), _MOST_RECORDS_A_SECOND)

        share = 1 if len(wave) == 1 else round.random.uniform(0.25, 1.25)
        deal_together(stage, wave, share * args.hold)
        ended = time.monotonic()
        round.wait_until_all_work()
        round.wait_until_caught_up()
        recoveries.append(plan.Recovery(wave, time.monotonic() - ended))
        print(
            f"{time.strftime('%X')} {' + '.join(kind.name for kind in wave)}: recovered in "
            f"{recoveries[-1].seconds:.1f} s, {round.traffic.written:,} records in",
            file=sys.stderr,
        )
        round.wait(stage.has_all_replicas, "every replica to be in sync")
    return recoveries


def finish(round: Round, records: int) -> Verdict:
    """Refits still flow, the workers finish the input and stop cleanly, and all is judged."""
    round.wait(lambda: round.traffic.written >= records, "the last records", timeout=3600)
    round.wait_for_refit()
    round.traffic.stop()
    round.wait_until_caught_up()
    for worker in list(round.workers):
        round.stop(worker)
    gc.disable()  # It would scan millions of records again and again, and they hold no cycles.
    parts = read_partitions(round.brokers, round.input, round.output)
    return judge_parts(parts, round.delivery, round.parse)


def main() -> None:
    args, began = options(), time.monotonic()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:  # Now, as nothing can be fetched from inside the namespaces.
        jars()
        if args.format == "avro":
            registry_jars()
    except KafkaUnavailable as error:
        sys.exit(str(error))
    try:
        network = Network()
    except NoNamespaces as why:
        network = None
        print(f"No network namespaces ({why}). Running on loopback, with no cuts.", flush=True)
    if not (kinds := possible_kinds(args, network)):
        sys.exit("None of those kinds of fault can be dealt here.")

    with staged(args, network) as stage:
        recoveries = play(stage, kinds, args)
        faults = sum(len(recovery.kinds) for recovery in recoveries)
        print(f"{args.format}, {args.delivery}, {args.protocol} protocol, seed {args.seed}")
        print(f"{faults} faults in {time.monotonic() - began:.0f} s")
        print(plan.table(kinds, recoveries, stage.dropped), flush=True)
        verdict = finish(stage.round, args.records)
        print(verdict)
        print(f"{stage.round.uncommitted_outputs():,} output records in aborted transactions")
        assert not verdict.faults, "the verifier found faults"
        assert verdict.records == stage.round.traffic.written, "Kafka lost or doubled input"
        assert faults == args.faults, "not every fault was dealt"
    print(f"Nothing lost, doubled, reordered or wrong, after {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
