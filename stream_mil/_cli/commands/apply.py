"""`stream-mil apply`."""

from __future__ import annotations

import sys
from typing import Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.files import (
    file_options,
    given_file_options,
    interrupt_on_sigterm,
)
from stream_mil._files.input.extensions import FORMATS, STANDARD_STREAM
from stream_mil._files.input.paths import check_paths, output_format


@click.command("apply", cls=Command)
@click.argument("scheme_file", metavar="SCHEME")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "-o",
    "--out",
    metavar="FILE",
    default=STANDARD_STREAM,
    help="Where to write; its extension picks the format. Unset: standard output.",
)
@click.option(
    "--out-format",
    type=click.Choice(FORMATS),
    help="The format to write. Unset: that of the extension, or else of the input.",
)
@click.option(
    "--escape-formulas",
    is_flag=True,
    help="In CSV and TSV, put ' before text that a spreadsheet would run as a formula.",
)
@file_options
def command(
    scheme_file: str,
    files: tuple[str, ...],
    out: str,
    out_format: str | None,
    escape_formulas: bool,
    **options: Any,
) -> None:
    """Discretize files with a scheme, leaving all other columns as they came.

    A FILE is in any format that `fit` reads, or a folder, and - is standard input.
    """
    from stream_mil._cli.progress import progress_bar
    from stream_mil._files.applying import BinnedFiles
    from stream_mil._files.writing import write_binned
    from stream_mil._scheme.scheme import Scheme

    format = out_format or output_format(out, files[0])
    reading = given_file_options(options)
    interrupt_on_sigterm()
    check_paths(files, out, also=[scheme_file])
    scheme = Scheme.load(scheme_file)
    piped = out == STANDARD_STREAM
    with progress_bar(shown=not (piped and sys.stdout.isatty())) as progress:
        binned = BinnedFiles(scheme, files, reading, format, progress)
        write_binned(binned, out, progress, escape_formulas=escape_formulas)
    if not piped:
        records = f"{binned.records:,} record{'s' * (binned.records != 1)}"
        log.info("Wrote %s to %s with scheme %s.", records, out, scheme.id)
