"""The options of every command that reads files, and a fit on files."""

from __future__ import annotations

import os
import signal
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.fit_settings import Function, Listed
from stream_mil._files.input.extensions import FORMATS
from stream_mil._files.input.options import FileOptions

if TYPE_CHECKING:
    from stream_mil._files.fitting import Fitted
    from stream_mil._messages.picking import Picked
    from stream_mil._scheme.scheme import Scheme

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def _character(words: Mapping[str, str], allowed: str, *, any_other: bool = True) -> Any:
    def convert(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
        if value is None or value in words:
            return None if value is None else words[value]
        if any_other and len(value) == 1 and value not in "\r\n\\" and not value.isalnum():
            return value
        raise click.BadParameter(f"give {allowed}, not {value!r}.")

    return convert


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise click.BadParameter(f"{name!r} is not an encoding, as cp1251 or gbk is.") from None
    return name


_OPTIONS = [
    click.option(
        "--in-format",
        type=click.Choice(FORMATS),
        help="The format of the files. Unset: found from each, as are those below.",
    ),
    click.option(
        "--encoding", metavar="NAME", callback=_encoding, help="Of text with no byte-order mark."
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_character(_DELIMITERS, "one character, tab or space"),
        help="What parts the cells: a character, tab, or space for runs of spaces.",
    ),
    click.option(
        "--quote",
        metavar="CHAR",
        callback=_character({"none": ""}, "one character or none"),
        help="What a cell may be wrapped in: a character, or none.",
    ),
    click.option(
        "--decimal",
        metavar="[point|comma]",
        callback=_character(_DECIMALS, "point or comma", any_other=False),
        help="The decimal mark. The other one may part thousands.",
    ),
    click.option("--header/--no-header", default=None, help="Whether a table names its columns."),
    click.option(
        "--skip-lines", metavar="N", type=click.IntRange(0, 2**31), help="Lines above a table."
    ),
    click.option(
        "--header-lines",
        metavar="N",
        type=click.IntRange(0, 100),
        help="Lines of the header: the names, and then any units.",
    ),
    click.option(
        "--footer-lines", metavar="N", type=click.IntRange(0, 10_000), help="Lines below a table."
    ),
    click.option(
        "--records",
        metavar="PATH",
        help="Where each JSON object holds its records, such as log or hits.hits; . is itself.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option(
        "--missing-words",
        type=Listed(),
        help="Cells that mean missing, besides an empty one, ?, NA, N/A, NaN, null and None.",
    ),
    click.option("--keep-totals", is_flag=True, help='Read a last row "Total" as a record.'),
    click.option(
        "--keep-lines",
        is_flag=True,
        help="Take no line among the records for a comment, a note, a header or a cut-off one.",
    ),
    click.option("--plain-numbers", is_flag=True, help="Take 12%, $12 and (12) as text."),
    click.option(
        "--skip-bad", is_flag=True, help="Leave out records that cannot be read, and say which."
    ),
]


def file_options(function: Function) -> Function:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def given_file_options(options: dict[str, Any]) -> FileOptions:
    """Take the file options out of a command's options."""
    values = {field.name: options.pop(field.name, None) for field in fields(FileOptions)}
    return FileOptions(**{name: value for name, value in values.items() if value is not None})


def interrupt_on_sigterm() -> None:
    """So that the draft of the output is removed, as it is after Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def fit_files(
    paths: Sequence[str | os.PathLike[str]],
    options: dict[str, Any],
    given: Mapping[str, Any],
    label: str | None,
    parent: Scheme | None = None,
    next_codes: Mapping[str, int] | None = None,
) -> Scheme:
    """Fit on every record, and say which fields were left out."""
    scheme, picked = fitted_on(paths, options, given, label, parent, next_codes)
    say_left_out(picked)
    return scheme


def fitted_on(
    paths: Sequence[str | os.PathLike[str]],
    options: dict[str, Any],
    given: Mapping[str, Any],
    label: str | None,
    parent: Scheme | None = None,
    next_codes: Mapping[str, int] | None = None,
) -> Fitted:
    """The label and the settings that are not given come from the parent."""
    # Slow to import, and --help needs neither.
    from stream_mil._cli.progress import progress_bar
    from stream_mil._files.fitting import fit_on_files

    names = [os.fspath(path) for path in paths]
    reading = given_file_options(options)
    with progress_bar() as progress:
        return fit_on_files(names, reading, given, label, parent, next_codes, progress)


def say_left_out(picked: Picked) -> None:
    if picked.left or picked.also:
        log.info("%s", picked)
