"""JSON Lines, a JSON array, a run of objects, and logs that have JSON in their lines."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice

from stream_mil._files.detect.envelopes import ITSELF, Layout, NoRecord, Surroundings, find_layout
from stream_mil._files.input.decoding import LONGEST_RECORD, line_blocks, lines_of, without_margins
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Messages, clause_of
from stream_mil._files.table.rows import CUT_OFF
from stream_mil._messages.codec import BadRecord
from stream_mil._messages.json.text import MAX_DEPTH, read_record

_RECORDS_PER_CHUNK = 2048
_CHUNK_BYTES = 2**22
_LINES_JUDGED = 100
_NO_JSON = "no JSON object"
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]\ufeff]*")
_ARRAY = re.compile(r'\s*\[\s*(\{\s*["}]|[\[\]]|$)')
_INDENTED = re.compile(r"\s*\{([ \r\t]*\n|[^\n]*[,{\[][ \r]*\n[ \t])")
# Lines of words above an array or an indented object, which cannot be read line by line
BANNER = re.compile(r"(?:[^{}\[\]\r\n]*+[\r\n])++(?=\[|\{\s*[\r\n])")
_INDENT = re.compile(r"[\r\n][ \t]*")
_SECOND_OBJECT = re.compile(rb'\}[^,\]}"\n{]*\{')
_LONGEST_TOKEN = len("-Infinity")
_extent = json.JSONDecoder(parse_int=len, parse_float=len)  # The values do not matter here.

Lines = Iterator[tuple[int, bytes]]


def read_json(pieces: Iterator[str], source: Source, wanted: Collection[str]) -> Iterator[Messages]:
    """`wanted` names fields that the records are expected to have."""
    options = source.options
    if options.skip_lines or options.footer_lines:
        pieces = without_margins(line_blocks(pieces, source), source)
    start, line = next(pieces, ""), (options.skip_lines or 0) + 1
    if not options.keep_lines and (banner := BANNER.match(start)):
        for at, words in enumerate(lines_of(banner[0])):
            source.skip(line + at, _NO_JSON, "--keep-lines", count=bool(words.strip()))
        start, line = start[banner.end() :], line + len(lines_of(banner[0]))
    text = chain([start], pieces)
    source.format = "json" if _ARRAY.match(start) else "jsonl"
    by_object = source.format == "json" or _is_run_of_objects(start)
    chunks = _chunks((_objects if by_object else _lines)(text, line, source))
    first = list(islice(chunks, 2))
    texts = _telling_lines([value for _, value in first[0]]) if first else []
    is_lone = len(first) == len(texts) == 1
    layout = find_layout(texts, wanted, source, is_lone=is_lone)
    for chunk in chain(first, chunks):
        lines, values = zip(*chunk, strict=True)
        if layout.path == ITSELF and not layout.keys and (by_object or _are_bare(values)):
            yield Messages(values, lines)
        else:
            is_document = is_lone and layout.path != ITSELF and source.format != "json"
            yield _opened(chunk, layout, source, is_document=is_document)


def _telling_lines(values: Sequence[bytes]) -> list[str]:
    """The first lines, and those from the first with more than one object: a banner can be long."""
    start = next((at for at, value in enumerate(values) if value.count(b"{") > 1), 0)
    start = max(start, _LINES_JUDGED // 2)
    later = values[start : start + _LINES_JUDGED // 2]
    return [value.decode() for value in (*values[: _LINES_JUDGED // 2], *later)]


def _is_run_of_objects(start: str) -> bool:
    """Whether the first object does not have a line to itself."""
    text = start.lstrip()
    if not text.startswith("{"):
        return False
    try:
        end = _extent.raw_decode(text)[1]
    except RecursionError:
        return False
    except json.JSONDecodeError as error:
        is_long = _is_unfinished(error) and bool(_INDENT.search(text.rstrip()[:-_LONGEST_TOKEN]))
        return is_long or bool(_INDENTED.match(start))
    return bool(_INDENT.search(text, 0, end)) or text.startswith("{", end)


def _is_unfinished(error: json.JSONDecodeError) -> bool:
    return error.pos >= len(error.doc) - _LONGEST_TOKEN or "Unterminated" in error.msg


def _lines(pieces: Iterable[str], line: int, source: Source) -> Lines:
    for block in line_blocks(pieces, source):
        values = block.encode(errors="replace").splitlines()
        is_cut_off = block[-1] not in "\r\n" and _is_cut_off(values[-1])
        if is_cut_off and source.leaves_out(line + len(values) - 1, CUT_OFF):
            values.pop()
        yield from (pair for pair in enumerate(values, line) if pair[1].strip())
        line += len(values)


def _is_cut_off(value: bytes) -> bool:
    """Whether the line's only object breaks off."""
    try:
        records = Surroundings(value.decode(), Layout()).records
        read_record(records[0] or b"{}")
    except NoRecord:
        return False
    except BadRecord as error:
        return error.reason == "not-json" and b"{" in value
    return False


def _objects(pieces: Iterator[str], line: int, source: Source) -> Lines:
    """Each object of an array, or of a run of objects, without holding the rest."""
    text, at, depth, ended = "", 0, 0, False
    while True:
        gap = _BETWEEN_RECORDS.match(text, at)
        assert gap
        at, line = gap.end(), line + gap[0].count("\n")
        depth += gap[0].count("[") - gap[0].count("]")
        if depth not in (0, 1) or text[at : at + 1] not in "{":
            raise source.error("this is not a JSON object; give an array of objects", line)
        try:
            end = _extent.raw_decode(text, at)[1]
        except RecursionError:
            fault = f"the record is nested over the limit of {MAX_DEPTH} levels; mend it"
            raise source.error(fault, line) from None
        except json.JSONDecodeError as error:
            is_left = bool(ended and (depth or at < len(text)))
            # What breaks off may hold whole records, or be followed by some.
            may_hold_more = is_left and re.search(r"\}\s*,?\s*\{", text[at:])
            if (
                may_hold_more
                or not _is_unfinished(error)
                or (is_left and not source.leaves_out(line, CUT_OFF))
            ):
                fault = f"it is not JSON ({error.msg.removesuffix(' at')}); mend it"
                raise source.error(fault, line + text.count("\n", at, error.pos)) from None
            if ended:
                return
            if len(text) - at > LONGEST_RECORD:
                fault = f"the object is over the limit of {LONGEST_RECORD:,} characters; split it"
                raise source.error(fault, line) from None
            more = _at_least(len(text) - at, pieces)  # Doubling, as each try starts over
            text, at, ended = text[at:] + more, 0, not more
        else:
            yield line, _INDENT.sub("", text[at:end]).encode(errors="replace")
            at, line = end, line + text.count("\n", at, end)


def _at_least(size: int, pieces: Iterator[str]) -> str:
    taken = []
    for piece in pieces:
        taken.append(piece)
        if (size := size - len(piece)) < 0:
            break
    return "".join(taken)


def _chunks(records: Lines) -> Iterator[list[tuple[int, bytes]]]:
    chunk, size = [], 0
    for record in records:
        chunk.append(record)
        size += len(record[1])
        if len(chunk) == _RECORDS_PER_CHUNK or size > _CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _are_bare(values: Sequence[bytes]) -> bool:
    """Whether each line looks like one object and nothing else, which needs no splitting."""
    text = b"\n".join([b"}", *values, b"{"])
    return text.count(b"}\n{") == len(values) + 1 and not _SECOND_OBJECT.search(text)


def _opened(
    chunk: Iterable[tuple[int, bytes]], layout: Layout, source: Source, *, is_document: bool
) -> Messages:
    values: list[bytes | None] = []
    lines, around = [], []
    for line, value in chunk:
        try:
            found = Surroundings(value.decode(), layout, is_document=is_document)
        except NoRecord:
            if not source.leaves_out(line, _NO_JSON):
                source.bad_record(line, "it holds no JSON object")
        except BadRecord as error:
            source.bad_record(line, clause_of(error))
        else:
            if not found.records:
                source.skip(line, "no records")
            values += found.records
            lines += [line] * len(found.records)
            around += [found] * len(found.records)
    return Messages(values, lines, around)
