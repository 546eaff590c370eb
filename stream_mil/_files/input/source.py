"""One input: its bytes, however they are compressed, and what is said about its faults."""

from __future__ import annotations

import io
import logging
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from stream_mil._files.input.extensions import STANDARD_STREAM, compression_module
from stream_mil._files.input.folders import files_of
from stream_mil._files.input.options import FileError, FileOptions, Progress

log = logging.getLogger("stream_mil")

_HEAD_BYTES = 2**16
_MOST_LINES_NAMED = 5
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bz2": rb"BZh[1-9]1AY&SY",
    "lzma": rb"\xfd7zXZ\x00",
}


class _PeekableStream(io.BytesIO):
    """A stream whose first bytes can be looked at, even if it is a pipe."""

    def __init__(self, stream: IO[bytes] | _PeekableStream) -> None:
        self.head = stream.read(_HEAD_BYTES)
        super().__init__(self.head)
        # A full read of a quiet pipe would hold back Ctrl-C until more data came.
        self._read_on: Callable[[int], bytes] = (
            stream.read1 if isinstance(stream, io.BufferedReader) else stream.read
        )

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size) or self._read_on(-1 if size is None else size)

    def seekable(self) -> bool:
        return False


class Source:
    """An open input, decompressed, through which a reader reports progress, remarks and faults.

    The reader sets `format`. It sets `unit` if a place in the file is a row rather than a line.
    `parts` has the values of the `key=value` folders that the file was found in.
    """

    def __init__(
        self, path: str, file: IO[bytes], options: FileOptions, progress: Progress
    ) -> None:
        self.path, self.options = path, options
        self.name = "standard input" if path == STANDARD_STREAM else path
        self.format = ""
        self.parts: Mapping[str, str | None] = {}
        self.unit = "line"
        self._file, self._progress = file, progress
        status = os.fstat(file.fileno())
        self._size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        self._skipped: dict[tuple[str, str], tuple[int, list[int]]] = {}
        self._stream = _PeekableStream(file)
        signed = (name for name, sign in _SIGNATURES.items() if re.match(sign, self._stream.head))
        self._compression = next(signed, None)
        if self._compression:
            with self._unpacking():
                self._stream = _PeekableStream(
                    compression_module(self._compression).open(self._stream, "rb")
                )
        self.head = self._stream.head
        self.is_short = len(self.head) < _HEAD_BYTES

    def read(self, size: int) -> bytes:
        with self._unpacking():
            data = self._stream.read(size)
        self.reached(self._file.tell() / self._size if self._size else None)
        return data

    def reached(self, share: float | None) -> None:
        self._progress(f"Reading {self.name}", share)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The whole content, for a format that keeps its index at the end."""
        if self._size and not self._compression:
            self._file.seek(0)
            yield self._file
            return
        with tempfile.TemporaryFile() as copy:
            while data := self.read(_HEAD_BYTES):
                copy.write(data)
            copy.seek(0)
            yield copy

    def error(self, fault: str, line: int | None = None) -> FileError:
        place = "" if line is None else f", {self.unit} {line}"
        return FileError(f"{self.name}{place}: {fault}.")

    def bad_record(self, line: int, fault: str, cure: str = "mend it") -> None:
        """Stop at a record that cannot be read, unless the user said to skip those."""
        if not self.options.skip_bad:
            raise self.error(f"{fault}; {cure}, or leave such records out with --skip-bad", line)
        self.skip(line, "cannot be read")

    def note(self, remark: str, level: int = logging.INFO) -> None:
        log.log(level, "%s: %s.", self.name, remark)

    def skip(self, line: int, why: str, option: str = "", count: int = 1) -> None:
        """Note that `count` lines from `line` on are left out, unless the `option` is given."""
        before, lines = self._skipped.get((why, option), (0, []))
        lines = sorted([*lines, *range(line, line + min(count, _MOST_LINES_NAMED))])
        self._skipped[why, option] = before + count, lines[:_MOST_LINES_NAMED]

    def leaves_out(self, line: int, why: str) -> bool:
        """Skip a line that cannot be a record, unless the user said to keep every line."""
        if not self.options.keep_lines:
            self.skip(line, why, "--keep-lines")
        return not self.options.keep_lines

    def report_skipped(self) -> None:
        for (why, option), (count, lines) in self._skipped.items():
            more = f" and {count - len(lines):,} more" if count > len(lines) else ""
            places = f"{self.unit}{'s' * (count > 1)} {', '.join(map(str, lines))}{more}"
            is_guess = option and not getattr(self.options, option[2:].replace("-", "_"))
            cure = f"; {option} overrides this" if is_guess else ""
            if count:
                self.note(f"skipped {places} ({why}){cure}", logging.WARNING)
        self._skipped.clear()

    def release(self) -> None:
        """Free the buffers. Faults can still be reported."""
        self.head, self._stream = b"", _PeekableStream(io.BytesIO())

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Each decompressor has errors of its own.
            if not self._compression:
                raise
            raise self.error(
                f"its compressed data is damaged or cut off ({error}); get a whole copy"
            ) from None


@contextmanager
def open_source(path: str, options: FileOptions, progress: Progress) -> Iterator[Source]:
    with ExitStack() as stack:
        file: Any = (
            sys.stdin.buffer if path == STANDARD_STREAM else stack.enter_context(open(path, "rb"))
        )
        source = Source(path, file, options, progress)
        yield source
        source.report_skipped()
        source.release()


def open_sources(path: str, options: FileOptions, progress: Progress) -> Iterator[Source]:
    """A file, or each file of a folder. Each is open until the next is asked for."""
    passed_over: list[str] = []
    files = files_of(path, passed_over)
    if passed_over:
        names = sorted(set(passed_over), reverse=True)
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        log.info("%s: passing over %s%s.", path, ", ".join(names[:3]), more)
    for file in files:
        with open_source(file.path, options, progress) as source:
            source.parts = file.parts
            yield source
