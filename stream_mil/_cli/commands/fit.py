"""`stream-mil fit`."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from typing import Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.files import (
    file_options,
    fitted_on,
    interrupt_on_sigterm,
    say_left_out,
)
from stream_mil._cli.options.fit_settings import given_settings, setting_options
from stream_mil._errors import BinningWarning
from stream_mil._files.input.extensions import STANDARD_STREAM
from stream_mil._files.input.paths import check_paths
from stream_mil._settings import SCHEDULE, settings_from


@click.command("fit", cls=Command)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--out", metavar="FILE", help="Where to save the scheme; - is standard output.")
@click.option("--parent", metavar="FILE", help="A scheme whose codes and settings carry over.")
@click.option(
    "--table", is_flag=True, help="Print every bin and its classes, not a line a feature."
)
@setting_options(without=SCHEDULE)
@file_options
def command(
    files: tuple[str, ...],
    out: str | None,
    parent: str | None,
    table: bool,
    label: str | None,
    **options: Any,
) -> None:
    """Fit a scheme on every record of some files, and print a line for each feature.

    A FILE is CSV, TSV, a table with spaces, JSON, a log with JSON in its lines, ARFF, Parquet,
    Avro, xlsx, or a folder of those. It may be compressed, and - is standard input.
    """
    from stream_mil._refit.ignored import ignored_settings
    from stream_mil._scheme.scheme import Scheme
    from stream_mil._scheme.shown.table import bin_table, summary_table
    from stream_mil._scheme.stored.atomic import atomic_file

    interrupt_on_sigterm()
    check_paths(files, out)
    old = Scheme.load(parent) if parent else None
    given = given_settings(options)
    for sentence in ignored_settings(settings_from(given, old.settings if old else None), given):
        warnings.warn(sentence, BinningWarning, stacklevel=1)
    piped = out == STANDARD_STREAM
    # Opened first, so that a wrong folder is found before the work.
    with atomic_file(out) if out and not piped else nullcontext() as file:
        scheme, picked = fitted_on(files, options, given, label, old)
        if file:
            file.write(f"{scheme.to_json()}\n".encode())
    click.echo((bin_table if table else summary_table)(scheme).text(), err=piped)
    if piped:
        click.echo(scheme.to_json())
    else:
        log.info(f"Saved the scheme as {out}." if out else "Nothing is saved without -o FILE.")
    say_left_out(picked)
