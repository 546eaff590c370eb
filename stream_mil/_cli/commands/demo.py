"""`stream-mil demo`."""

from __future__ import annotations

import logging

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command


@click.command("demo", cls=Command)
def command() -> None:
    """Watch real data warm up, get binned and refit, on an embedded broker.

    It needs no Docker, Java or network, and ends by itself.
    """
    from stream_mil._demo import run_demo

    log.setLevel(logging.WARNING)
    run_demo(say=click.echo, heading=lambda text: click.secho(f"\n{text}", bold=True))
