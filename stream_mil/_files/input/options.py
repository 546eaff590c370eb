"""The options that say how to read a file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from stream_mil._errors import SettingsError, StreamMILError

# Is told what is being done, and the share of it that is done, if that is known.
Progress = Callable[[str, float | None], None]


class FileError(StreamMILError):
    """A file cannot be read or written."""


@dataclass(frozen=True)
class FileOptions:
    """What the user says about the input files. An option that is None is detected from each."""

    in_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    quote: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    header_lines: int | None = None
    footer_lines: int | None = None
    records: str | None = None
    sheet: str | None = None
    missing_words: tuple[str, ...] = ()
    keep_totals: bool = False
    keep_lines: bool = False
    plain_numbers: bool = False
    skip_bad: bool = False

    def __post_init__(self) -> None:
        if self.delimiter and self.delimiter == ('"' if self.quote is None else self.quote):
            raise SettingsError("--delimiter and --quote must differ.")
        if None not in (self.header, self.header_lines) and self.header != bool(self.header_lines):
            raise SettingsError("--header-lines contradicts --header or --no-header; give one.")
