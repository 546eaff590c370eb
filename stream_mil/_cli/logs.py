"""Logs and warnings on stderr, as text for people or JSON for machines."""

from __future__ import annotations

import json
import logging
import re
import shlex
import sys
import warnings
from datetime import UTC, datetime

from stream_mil._errors import BinningWarning

log = logging.getLogger("stream_mil")

# A quoted name, or else a word that may be a parameter, perhaps with its value
_PARAMETER = re.compile(
    r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|"""
    r"""(?P<listed>(?:out of|bin in) (?=fields))?(?<![\w-])(?P<name>[a-z_]+)"""
    r"""(?:="(?P<text>[^"]*)"|=(?P<number>\d+(?:\.\d+)?))?"""
)


class _Stderr(logging.Handler):
    def __init__(self, *, as_json: bool, timestamps: bool) -> None:
        super().__init__()
        self.as_json, self._timestamps = as_json, timestamps

    def emit(self, record: logging.LogRecord) -> None:
        try:
            # Looked up each time, as a progress bar takes over sys.stderr while it is shown.
            sys.stderr.write(f"{self._json(record) if self.as_json else self._text(record)}\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            self.handleError(record)

    def _json(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
        if record.exc_info:
            line["traceback"] = logging.Formatter().formatException(record.exc_info)
        return json.dumps(line)

    def _text(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created).strftime("%Y-%m-%d %H:%M:%S ")
        level = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        line = f"{time if self._timestamps else ''}{level}{_one_line(record.getMessage())}"
        if record.exc_info:
            line += f"\n{logging.Formatter().formatException(record.exc_info)}"
        return line


def start_logging(*, as_json: bool = False, timestamps: bool = False, level: str = "info") -> None:
    log.handlers[:] = [_Stderr(as_json=as_json, timestamps=timestamps)]
    log.setLevel(level.upper())
    log.propagate = False
    warnings.simplefilter("always", BinningWarning)
    warnings.showwarning = _show_warning


def log_failure(sentence: str) -> None:
    if not log.handlers:
        start_logging()
    log.error("%s", sentence)


def _show_warning(message: object, *_: object, **__: object) -> None:
    text = str(message)
    log.warning("%s", with_options(text) if isinstance(message, BinningWarning) else text)


def with_options(message: str) -> str:
    """A fit's message with options in place of Python's parameters. Quoted names stay as they are.

    >>> with_options("'n_bins' is odd; set n_bins, or " + 'by="a_b" and trim=0.1.')
    "'n_bins' is odd; set --n-bins, or --by a_b and --trim 0.1."
    """
    from stream_mil._settings import DEFAULTS  # Slow to import, and --help does without it.

    def option(found: re.Match[str]) -> str:
        name, text, number = found.group("name", "text", "number")
        value = number if text is None else shlex.quote(text)
        is_plain_word = not value and "_" not in (name or "")
        if name not in DEFAULTS or (is_plain_word and not found["listed"]):
            return found[0]
        return f"{found['listed'] or ''}--{name.replace('_', '-')}{f' {value}' if value else ''}"

    return _PARAMETER.sub(option, message)


def _one_line(text: str) -> str:
    """Users' text can neither forge a log line nor steer the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
