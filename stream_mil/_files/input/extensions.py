"""The formats, the extensions that name them, and the packages that some need."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from pathlib import PurePath
from typing import Any

from stream_mil._files.input.options import FileError

FORMATS = ("csv", "tsv", "jsonl", "json", "arff", "parquet", "avro", "xlsx")
STANDARD_STREAM = "-"

_FORMAT_OF = {
    **{f".{name}": name for name in FORMATS},
    ".tab": "tsv",
    ".ndjson": "jsonl",
    ".pq": "parquet",
    ".xlsm": "xlsx",
}
_COMPRESSION_OF = {".gz": "gzip", ".zst": "zstd", ".zstd": "zstd", ".bz2": "bz2", ".xz": "lzma"}
_EXTRA_OF = {"pyarrow": "parquet", "fastavro": "avro", "openpyxl": "xlsx"}


def compression_named(path: str) -> str | None:
    return _COMPRESSION_OF.get(PurePath(path).suffix.lower())


def extension_of(path: str) -> str:
    """The extension, behind that of any compression.

    >>> extension_of("day 1.CSV.gz")
    '.csv'
    """
    return PurePath(PurePath(path).stem if compression_named(path) else path).suffix.lower()


def format_named(path: str) -> str | None:
    return _FORMAT_OF.get(extension_of(path))


def compression_module(compression: str) -> Any:
    """The module whose `open` reads and writes this compression."""
    if compression == "zstd":
        return import_module(
            f"{'compression' if sys.version_info >= (3, 14) else 'backports'}.zstd"
        )
    return import_module(compression)


def from_extra(module: str) -> Any:
    # pyarrow's own allocator holds on to much memory that is free.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        extra = _EXTRA_OF[package]
        raise FileError(
            f"Files in the {extra} format need {package}; install stream-mil[{extra}]."
        ) from None
