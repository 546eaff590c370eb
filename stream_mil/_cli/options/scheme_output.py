"""Where the `schemes` and `report` commands put what they make."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable

import click

from stream_mil._scheme.stored.atomic import atomic_file

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
only_group_option = click.option(
    "--only-group",
    metavar="NAME",
    help='Under --by, show this group alone. "" is the records without one.',
)


def print_text(text: str) -> None:
    """A letter that the terminal's encoding lacks is spelled out."""
    encoding = sys.stdout.encoding
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def write_document(text: str, out: str, inputs: Iterable[str]) -> None:
    """Write UTF-8 to a file, whole or not at all, or to standard output for "-"."""
    if out == "-":
        sys.stdout.buffer.write(text.encode())
        return
    if os.path.isfile(out) and any(os.path.isfile(p) and os.path.samefile(p, out) for p in inputs):
        raise click.UsageError(
            f"{out} is also the scheme to read, and would be lost; give -o another file.",
            click.get_current_context(),
        )
    with atomic_file(out) as file:
        file.write(text.encode())
