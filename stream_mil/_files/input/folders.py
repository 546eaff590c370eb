"""The files of a folder, as Spark, Hive and Kafka Connect's sinks lay them out."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from stream_mil._files.input.options import FileError

_NULL_PART = "__HIVE_DEFAULT_PARTITION__"
_TABLE_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi"}


class InputFile(NamedTuple):
    """A file, and the values that the `key=value` folders above it give to each of its records."""

    path: str
    parts: Mapping[str, str | None]


def files_of(path: str, passed_over: list[str] | None = None) -> list[InputFile]:
    """The file itself, or those below a folder, in the order of their names and numbers.

    Names that start with a dot or an underscore are added to `passed_over` instead.
    """
    if not os.path.isdir(path) or path == "-":
        return [InputFile(path, {})]
    files = list(_below(path, {}, (), [] if passed_over is None else passed_over))
    if not files:
        raise FileError(f"The folder {path} has no files but hidden ones; check the export.")
    return files


def _below(
    folder: str, parts: Mapping[str, str | None], above: tuple[Path, ...], passed_over: list[str]
) -> Iterator[InputFile]:
    if (real := Path(folder).resolve()) in above:
        raise FileError(f"The folder {folder} is a link to one above it; remove the link.")
    for name in sorted(os.listdir(folder), key=_in_natural_order):
        path = os.path.join(folder, name)
        key, is_part, value = name.partition("=")
        if table := _table_with_log(path):
            raise FileError(
                f"{folder} is {table} table, whose files may hold deleted rows; "
                "export it as plain Parquet."
            )
        if name.startswith(".") or (name.startswith("_") and not is_part):
            passed_over.append(name)
        elif os.path.isdir(path):
            part = {unquote(key): None if value == _NULL_PART else unquote(value)}
            more = {**parts, **part} if key and is_part else parts
            yield from _below(path, more, (*above, real), passed_over)
        else:
            yield InputFile(path, parts)


def _table_with_log(path: str) -> str | None:
    """These keep files that are no longer part of the table, and only their log says which."""
    name = os.path.basename(path)
    is_iceberg = name == "metadata" and any(Path(path).glob("*.metadata.json"))
    return "an Iceberg" if is_iceberg else _TABLE_LOGS.get(name)


def _in_natural_order(name: str) -> tuple[list[str], str]:
    """So that part-2 comes before part-10."""
    runs = re.split(r"([0-9]+)", name)
    return [run.zfill(30) if at % 2 else run for at, run in enumerate(runs)], name
