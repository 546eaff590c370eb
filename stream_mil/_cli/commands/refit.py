"""`stream-mil refit`."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.files import file_options, fit_files
from stream_mil._cli.options.fit_settings import (
    Listed,
    given_settings,
    parse_seconds,
    setting_options,
)
from stream_mil._cli.options.kafka import cluster_from, kafka_options
from stream_mil._cli.options.registry import registry_from, registry_options
from stream_mil._cli.progress import progress_bar
from stream_mil._errors import FitError
from stream_mil._files.input.paths import check_paths
from stream_mil._kafka.client.errors import ClusterError
from stream_mil._kafka.client.offsets import partition_count
from stream_mil._kafka.client.topics import check_names
from stream_mil._kafka.fitting.on_demand import FitAfter, fit_and_publish, refit_settings
from stream_mil._kafka.fitting.selection import Selection
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._messages.formats import message_codec
from stream_mil._report.difference import difference_text
from stream_mil._settings import settings_from

if TYPE_CHECKING:
    from stream_mil._kafka.client.cluster import Cluster
    from stream_mil._kafka.history.changes import Outcome
    from stream_mil._kafka.history.entries import Entry
    from stream_mil._messages.codec import MessageCodec
    from stream_mil._scheme.scheme import Scheme

_YEAR_2001 = 10**9


class Moment(click.ParamType[int]):
    """Milliseconds since 1970, from a time or from how long ago it was."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = str(value).strip()
        if text.isascii() and text.isdigit() and len(text) < 16 and int(text) >= _YEAR_2001:
            return int(text) if int(text) >= 1000 * _YEAR_2001 else 1000 * int(text)
        with suppress(ValueError, OverflowError, OSError):
            return round(1000 * datetime.fromisoformat(text).timestamp())
        if (seconds := parse_seconds(text.removeprefix("-").removesuffix("ago"))) is None:
            self.fail(f"{text!r:.40} is not a time such as 2026-03-01T08:00Z, or 2h.", param, ctx)
        return round(1000 * (time.time() - seconds))


@click.command("refit", cls=Command)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@kafka_options
@registry_options
@click.option("--input", metavar="TOPIC", help="The topic to replay, unless files are given.")
@click.option("--output", required=True, metavar="TOPIC", help="The workers' output topic.")
@click.option("--group", metavar="NAME", help="The workers' group.  [default: stream-mil.OUTPUT]")
@click.option("--since", type=Moment(), help="From this time (local, unless it has a zone) or ago.")
@click.option("--until", type=Moment(), help="Up to this time, or this long ago.")
@click.option("--last", type=click.IntRange(min=1), metavar="N", help="Only the latest N records.")
@click.option("--dry-run", is_flag=True, help="Show the difference, and publish nothing.")
@click.option("-o", "--out", metavar="FILE", help="Also save the scheme.")
@click.option("--verify", metavar="ID", help="Fit a scheme's own offsets again, and compare ids.")
@click.option("--drop-fields", type=Listed(), help="Features to stop binning. --fields only adds.")
@setting_options(without={"warmup", "refit_every"})
@file_options
def command(files: tuple[str, ...], **options: Any) -> None:
    """Replay a topic or files, fit again, and publish to the running workers.

    Every feature is refitted, and the codes carry over. Settings that are not given come from the
    scheme in force. No consumer group's offsets move.
    """
    output, given = options["output"], given_settings(options)
    if given.get("by") == "":
        given["by"] = None
    cluster = cluster_from(options, output, options["group"])
    codec = message_codec(registry_from(options), options["input"], output)
    _refuse_misuse(files, options, given)
    with SchemesTopic(cluster, output) as schemes:
        current = schemes.catch_up().current
        if options["verify"]:
            _verify(cluster, codec, schemes, options["verify"])
            return
        named = given.get("fields", ())
        given = refit_settings(given, options["label"], options["drop_fields"] or (), current)
        with _fitter(cluster, codec, files, options, given, named, current) as fit:
            outcome = fit_and_publish(
                cluster,
                schemes,
                options["input"],
                _saving(fit, codec, options["out"]),
                dry_run=options["dry_run"],
            )
        before, scheme = outcome.before, outcome.change.scheme
        click.echo(difference_text(before.scheme, scheme) if before else repr(scheme))
        log.info("%s", _summary(cluster, outcome, output))


def _refuse_misuse(files: tuple[str, ...], options: dict[str, Any], given: dict[str, Any]) -> None:
    settings_from(given)
    check_paths(files, options["out"])
    check_names(options["input"], options["output"])
    since, until = options["since"], options["until"]
    selects = any(options[name] is not None for name in ("since", "until", "last"))
    if options["verify"] and (files or selects or options["out"]):
        raise click.UsageError("--verify takes its records from the scheme, and saves nothing.")
    if files and selects:
        raise click.UsageError("--since, --until and --last choose from a topic, not from files.")
    if not (files or options["verify"] or options["input"]):
        raise click.UsageError("Give --input, or files to fit on.")
    if since is not None and until is not None and since >= until:
        raise click.UsageError("--since must be earlier than --until.")


@contextmanager
def _fitter(
    cluster: Cluster,
    codec: MessageCodec,
    files: tuple[str, ...],
    options: dict[str, Any],
    given: Mapping[str, Any],
    named: tuple[str, ...],
    current: Entry | None,
) -> Iterator[FitAfter]:
    label = options["label"]

    def fit_on_files(after: Entry | None) -> Scheme:
        if after is not current and "-" in files:
            raise ClusterError("The scheme in force changed during the fit; run this again.")
        parent, next_codes = (after.scheme, after.next_codes) if after else (None, None)
        return fit_files(files, dict(options), given, label, parent, next_codes)

    if files:
        yield fit_on_files
        return
    from stream_mil._kafka.fitting.replay import topic_fitter

    selection = Selection(options["since"], options["until"], options["last"])
    parent = current.scheme if current else None
    with topic_fitter(
        cluster, codec, options["input"], selection, given, label, parent, progress_bar, named
    ) as fit:
        yield fit


def _saving(fit: FitAfter, codec: MessageCodec, path: str | None) -> FitAfter:
    """Saves each result at once, so that the file is there even if it cannot be published."""

    def fit_and_save(after: Entry | None) -> Scheme:
        scheme = fit(after)
        codec.rewriter(scheme)  # What the workers could not write must not be published.
        if path:
            scheme.save(path)
        return scheme

    return fit_and_save


def _summary(cluster: Cluster, outcome: Outcome, output: str) -> str:
    entry, id = outcome.written, outcome.change.scheme.id
    if outcome.change.redundant:
        return f"Scheme {id} is in force already, so nothing was published."
    if entry is None:
        return f"Scheme {id} was not published, as this is a dry run."
    if entry.follows is None and not partition_count(cluster, output):
        return (
            f"Published {entry.id} as the first scheme of {output!r}, which no worker writes yet."
        )
    pinned = " It is pinned, as the one before was." if entry.pinned else ""
    return f"Published scheme {entry.id}; workers switch within seconds.{pinned}"


def _verify(cluster: Cluster, codec: MessageCodec, schemes: SchemesTopic, prefix: str) -> None:
    from stream_mil._kafka.fitting.replay import fit_again

    with progress_bar() as progress:
        scheme, again = fit_again(cluster, codec, schemes.history, prefix, progress)
    if again != scheme:
        click.echo(difference_text(scheme, again))
        raise FitError(f"The offsets that scheme {scheme.id} records now give {again.id}.")
    click.echo(f"Verified: its {again.records:,} records give the same id, {scheme.id}.")
