"""`stream-mil fit`."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.files import file_options, fit_files, interrupt_on_sigterm
from stream_mil._cli.options.fit_settings import given_settings, setting_options
from stream_mil._files.input.extensions import STANDARD_STREAM
from stream_mil._files.input.paths import check_paths
from stream_mil._settings import SCHEDULE


@click.command("fit", cls=Command)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--out", metavar="FILE", help="Where to save the scheme; - is standard output.")
@click.option("--parent", metavar="FILE", help="A scheme whose codes and settings carry over.")
@setting_options(without=SCHEDULE)
@file_options
def command(
    files: tuple[str, ...], out: str | None, parent: str | None, label: str | None, **options: Any
) -> None:
    """Fit a scheme on every record of some files, and print its bins.

    A FILE is CSV, TSV, a table with spaces, JSON Lines, a JSON array, the output of kcat -J, ARFF,
    Parquet or xlsx. It may be compressed, and - is standard input.
    """
    from stream_mil._scheme.scheme import Scheme
    from stream_mil._scheme.stored.atomic import atomic_file

    interrupt_on_sigterm()
    check_paths(files, out)
    old = Scheme.load(parent) if parent else None
    piped = out == STANDARD_STREAM
    # Opened first, so that a wrong folder is found before the work.
    with atomic_file(out) if out and not piped else nullcontext() as file:
        scheme = fit_files(files, options, given_settings(options), label, old)
        if file:
            file.write(f"{scheme.to_json()}\n".encode())
    click.echo(repr(scheme), err=piped)
    if piped:
        click.echo(scheme.to_json())
    else:
        log.info(f"Saved the scheme as {out}." if out else "Nothing is saved without -o FILE.")
