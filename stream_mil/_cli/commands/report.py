"""`stream-mil report`."""

from __future__ import annotations

import os
from typing import Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.scheme_output import only_group_option, write_document
from stream_mil._cli.options.scheme_sources import SchemeSources, read_scheme, topic_options
from stream_mil._report.history import Step
from stream_mil._report.page import report_html


@click.command("report", cls=Command)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@topic_options
@click.option("--latest", metavar="N", type=click.IntRange(1, 2**31), help="Only the last N.")
@only_group_option
@click.option(
    "-o",
    "--out",
    metavar="FILE",
    default="report.html",
    show_default=True,
    help="The page to write, or - for stdout.",
)
def command(
    files: tuple[str, ...], latest: int | None, only_group: str | None, out: str, **options: Any
) -> None:
    """Write an HTML page of bins, drift and history.

    It shows scheme files, oldest first, or else the history of the topic that --brokers and
    --output name. The page is one file and needs no network.
    """
    sources = SchemeSources(options, keep=latest, takes_files=True)
    if files:
        shown = files[-latest:] if latest else files
        steps = [Step(read_scheme(path), os.path.basename(path)) for path in shown]
    else:
        steps = sources.steps(with_bins=True)
    title = steps[-1].name if files else options["output"]
    write_document(report_html(steps, title, only_group), out, files)
    if out != "-":
        log.info("Wrote %s.", out)
