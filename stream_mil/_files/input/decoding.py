"""A file's bytes as text, a block at a time."""

from __future__ import annotations

import codecs
import io
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from stream_mil._files.input.source import Source

LONGEST_RECORD = 16 * 2**20

_PIECE_BYTES = 2**16
_BLOCK_SIZE = 12 * _PIECE_BYTES
_MANY_LINES = 1000
_LARGEST_BLOCK = 2**22
_LONGEST_BLANK = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
# Western words have an accent here and there. Other scripts have nothing but high bytes.
_OTHER_SCRIPT = re.compile(rb"[\xa1-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}")


def text_pieces(source: Source) -> Iterator[str]:
    """The text, in pieces that may end anywhere."""
    encoding = _marked(source.head) or source.options.encoding
    may_be_western = encoding is None
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    line, is_line_start, blank = 1, True, 0
    while data := source.read(_PIECE_BYTES):
        try:
            text = decoder.decode(data)
        except UnicodeDecodeError as error:
            before = error.object[: error.start]
            data = error.object
            if not (may_be_western and _looks_western(data)):
                raise source.error(
                    f"the text is not {encoding or 'UTF-8'}; name its encoding with --encoding, "
                    "or save it as UTF-8",
                    line + before.count(b"\n"),
                ) from None
            source.note(
                "it is not UTF-8, so it is read as Windows-1252; --encoding overrides this",
                logging.WARNING,
            )
            encoding, decoder = _WESTERN, codecs.getincrementaldecoder(_WESTERN)()
            text = decoder.decode(data)
        except UnicodeError as error:
            raise source.error(f"the text is not {encoding} ({error}); check --encoding") from None
        may_be_western = may_be_western and text.isascii()
        blank = blank + len(text) if text.isspace() else 0
        if blank > _LONGEST_BLANK:
            raise source.error(
                f"it has a run of over {_LONGEST_BLANK:,} spaces or line ends; take them out", line
            )
        line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        # Files that were joined each bring their byte-order mark.
        yield text.removeprefix("\ufeff" * is_line_start).replace("\n\ufeff", "\n")
        is_line_start = text.endswith("\n")
    if rest := decoder.getstate()[0]:  # The file ends inside a letter.
        yield rest.decode(_WESTERN if may_be_western else "ascii", errors="replace")


def line_blocks(pieces: Iterable[str], source: Source) -> Iterator[str]:
    """The text in blocks of whole lines. Only the last can lack its line break."""
    held: list[str] = []
    size = 0  # Keep the first block small: the delimiter and header are detected on it.
    for piece in pieces:
        length = sum(map(len, held))
        # A final carriage return may be half of a line break.
        end = piece.rfind("\n") + 1 or piece.rfind("\r", 0, -1) + 1
        if end and length >= size and (length >= _LARGEST_BLOCK or _has_many_lines(held)):
            yield "".join([*held, piece[:end]])
            held, size = [piece[end:]], _BLOCK_SIZE
        elif length > LONGEST_RECORD + _LARGEST_BLOCK:
            raise source.error(
                f"a line is over the limit of {LONGEST_RECORD:,} characters; check --in-format"
            )
        else:
            held.append(piece)
    if rest := "".join(held):
        yield rest


def lines_of(block: str) -> list[str]:
    """Unlike `splitlines`, this splits the text only where a CSV file has a line break."""
    return io.StringIO(block, newline="").readlines()


def without_margins(blocks: Iterator[str], source: Source) -> Iterator[str]:
    """The blocks without the lines that --skip-lines and --footer-lines name."""
    above, below = source.options.skip_lines or 0, source.options.footer_lines or 0
    line, held = 1, ""
    for block in blocks:
        lines = lines_of(held + block) if below or line <= above else None
        if lines is None:
            yield block
            continue
        start = min(len(lines), max(0, above + 1 - line))
        source.skip(line, "above the table", "--skip-lines", start)
        end = len(lines)
        if below:  # Blank lines at the very end are not counted.
            filled = next((at for at in range(end, start, -1) if lines[at - 1].strip()), start)
            end = max(start, filled - below)
        held, line = "".join(lines[end:]), line + end
        if end > start:
            yield "".join(lines[start:end])
    source.skip(line, "below the table", "--footer-lines", len(lines_of(held.rstrip())))


def _has_many_lines(pieces: Sequence[str]) -> bool:
    """A wide table needs longer blocks, or each column would have only a few cells."""
    return any(lines >= _MANY_LINES for lines in accumulate(text.count("\n") for text in pieces))


def _marked(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, zeros in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[:200:2])):
        if zeros.count(0) > 0.7 * len(zeros) > 1 and b"\0\0" not in head[:200]:
            return encoding
    return None


def _looks_western(data: bytes) -> bool:
    has_utf8_too = not data.decode(errors="ignore").isascii()
    undefined = "\ufffd" in data.decode(_WESTERN, errors="replace")
    return not (has_utf8_too or undefined or _OTHER_SCRIPT.search(data))
