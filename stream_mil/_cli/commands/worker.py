"""`stream-mil worker`."""

from __future__ import annotations

import os
import signal
from contextlib import nullcontext
from threading import Event, Thread, Timer
from typing import Any

import click

from stream_mil._cli.logs import log, start_logging
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.fit_settings import Seconds, given_settings, setting_options
from stream_mil._cli.options.kafka import cluster_from, kafka_options
from stream_mil._cli.options.registry import registry_from, registry_options
from stream_mil._kafka.fitting import job as defaults
from stream_mil._kafka.fitting.job import Job
from stream_mil._messages.formats import message_codec
from stream_mil._scheme.scheme import Scheme

_STOP_WITHIN = 25  # Under Kubernetes' default grace period


@click.command("worker", cls=Command)
@kafka_options
@registry_options
@click.option("--input", required=True, metavar="TOPIC", help="The topic of records.")
@click.option("--output", required=True, metavar="TOPIC", help="The topic for the binned ones.")
@click.option("--group", metavar="NAME", help="The consumer group.  [default: stream-mil.OUTPUT]")
@click.option(
    "--delivery",
    type=click.Choice(["exactly-once", "at-least-once"]),
    default="exactly-once",
    show_default=True,
    help="Whether a batch is a transaction.",
)
@click.option("--scheme", metavar="FILE", help="Seeds an empty schemes topic: no warm-up.")
@click.option(
    "--start",
    type=click.Choice(["earliest", "latest"]),
    help="Where a group with no offsets begins.  [default: earliest, if the output is empty]",
)
@click.option(
    "--until-idle",
    type=Seconds(),
    help="Exit once caught up for this long, with any due refit done.",
)
@setting_options(without={"refit_every"})
@click.option(
    "--refit-every",
    type=click.IntRange(min=0),
    default=defaults.REFIT_EVERY,
    show_default=True,
    help="Records between checks for drift. 0: none, unless --refit-interval is given.",
)
@click.option(
    "--refit-interval",
    type=Seconds(),
    help=f"The longest time between checks. 0: no limit.  [default: {defaults.REFIT_INTERVAL}]",
)
@click.option(
    "--warmup-timeout",
    type=Seconds(),
    default=defaults.WARMUP_TIMEOUT,
    show_default=True,
    help="Fit on what there is, given 30 records, this long after the first.",
)
@click.option(
    "--batch-size",
    type=click.IntRange(1, 1_000_000),
    default=defaults.BATCH_SIZE,
    show_default=True,
    help="The most records in one commit.",
)
@click.option(
    "--instance",
    metavar="NAME",
    help="A name that only this worker has, so that its restart ends its open transaction at once.",
)
@click.option(
    "--metrics-port", type=click.IntRange(1, 65535), help="Serve /metrics, /healthz and /readyz."
)
@click.option(
    "--metrics-host",
    default="127.0.0.1",
    show_default=True,
    metavar="HOST",
    help="The address to serve them on.",
)
@click.option(
    "--log-format",
    type=click.Choice(["text", "json"]),
    default="text",
    show_default=True,
    help="How log lines are written.",
)
def command(**options: Any) -> None:
    """Discretize a Kafka topic, with a warm-up and periodic refits.

    Schemes go to OUTPUT.schemes, and records that cannot be processed to OUTPUT.dlq. Start more
    workers with the same options to share the work.
    """
    from stream_mil._kafka.worker.state import WorkerState

    start_logging(as_json=options.pop("log_format") == "json", timestamps=True)
    state = WorkerState()
    _stop_on_signals(state.lifecycle.stop)
    cluster = cluster_from(options, options["output"], options.pop("group"))
    host, port = options.pop("metrics_host"), options.pop("metrics_port")
    job = _job_from(options)

    from stream_mil._kafka.worker.metrics import serving_metrics
    from stream_mil._kafka.worker.run import run_worker

    with serving_metrics(state, job.codec, host, port) if port else nullcontext():
        run_worker(job, cluster, state)


def _job_from(options: dict[str, Any]) -> Job:
    path, every = options.pop("scheme"), options.pop("refit_every")
    given = given_settings(options)
    first = None if path is None else Scheme.load(path)
    codec = message_codec(registry_from(options), options["input"], options["output"])
    return Job(codec=codec, given=given, first_scheme=first, refit_every=every, **options)


def _stop_on_signals(stop: Event) -> None:
    """The first signal finishes the batch in hand. Nothing is lost by a second, or by a kill."""
    signals = []

    def give_up() -> None:
        log.error("Stopped without a goodbye to Kafka; the batch in hand will be done again.")
        os._exit(1)

    def ask_to_stop() -> None:
        log.info("Stopping.")
        stop.set()

    def handle(number: int, _: object) -> None:
        # In threads, as the code that a signal interrupts may hold the event's lock.
        signals.append(number)
        deadline = Timer(_STOP_WITHIN if len(signals) == 1 else 0, give_up)
        deadline.daemon = True
        deadline.start()
        Thread(target=ask_to_stop, daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)
