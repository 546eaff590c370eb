"""Checks on the names of inputs and outputs, made before any work is done."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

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
    replaces = out not in (None, STANDARD_STREAM) and os.path.isfile(out or "")
    files = (file.path for path in paths if path != STANDARD_STREAM for file in files_of(path))
    for path in [*also, *files]:
        status = os.stat(path)
        if replaces and os.path.samestat(status, os.stat(out or "")):
            raise SettingsError(f"{out} is also an input, and would be lost; give -o another name.")


def output_format(out: str, first_input: str) -> str | None:
    """The format that the name `out` asks for. None stands for that of the first input."""
    format = format_named(out)
    if format is None and extension_of(out) not in (*_LIKE_THE_INPUT, extension_of(first_input)):
        raise SettingsError(
            f"The extension of {out} names no format; use one of {', '.join(FORMATS)}, "
            "or give --out-format."
        )
    return format
