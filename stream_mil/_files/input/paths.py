"""Checks on the names of inputs and outputs, made before any work is done."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress

from stream_mil._errors import SettingsError
from stream_mil._files.input.extensions import (
    FORMATS,
    STANDARD_STREAM,
    extension_of,
    format_named,
)
from stream_mil._files.input.folders import files_of

_LIKE_THE_INPUT = ("", ".txt", ".data", ".dat", ".log", ".out")


def check_paths(paths: Sequence[str], out: str | None = None, also: Iterable[str] = ()) -> None:
    """Refuse an input that is absent or given twice as `-`, and an output that would replace one.

    `also` names further files that the command reads, such as a scheme.
    """
    if paths.count(STANDARD_STREAM) > 1:
        raise SettingsError("Standard input can be read only once; give - once.")
    written = _status_of_output(out)
    files = (file.path for path in paths if path != STANDARD_STREAM for file in files_of(path))
    for path in [*also, *files]:
        status = os.stat(path)
        if written and os.path.samestat(status, written):
            name = path if out == STANDARD_STREAM else out
            raise SettingsError(
                f"{name} is also an input, and would be lost; give -o another name."
            )


def _status_of_output(out: str | None) -> os.stat_result | None:
    """If it is a file that exists. The shell may have pointed standard output at one."""
    with suppress(OSError):
        if out is not None:
            status = os.fstat(sys.stdout.fileno()) if out == STANDARD_STREAM else os.stat(out)
            return status if stat.S_ISREG(status.st_mode) else None
    return None


def output_format(out: str, first_input: str) -> str | None:
    """The format that the name `out` asks for. None stands for that of the first input."""
    format = format_named(out)
    if format is None and extension_of(out) not in (*_LIKE_THE_INPUT, extension_of(first_input)):
        raise SettingsError(
            f"The extension of {out} names no format; use one of {', '.join(FORMATS)}, "
            "or give --out-format."
        )
    return format
