"""CSV, TSV and tables with spaces between their columns."""

from __future__ import annotations

import csv
import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice

from stream_mil._files.columns.arrow_csv import arrow_columns
from stream_mil._files.columns.column import Text
from stream_mil._files.columns.packed import packed_columns
from stream_mil._files.detect.dialect import SPACES, Dialect, find_dialect
from stream_mil._files.detect.header import SAMPLE_ROWS, find_header
from stream_mil._files.detect.numerals import Numerals, is_number
from stream_mil._files.input.decoding import lines_of
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table
from stream_mil._files.table.footer import without_footer
from stream_mil._files.table.rows import CUT_OFF, TableBuilder

_ROWS_PER_TABLE = 4096
_ENOUGH_TO_COMPARE = 20


def read_delimited(blocks: Iterator[str], source: Source, numerals: Numerals) -> Iterator[Table]:
    options = source.options
    lines, line = lines_of(next(blocks, "")), (options.skip_lines or 0) + 1
    delimiter = options.delimiter or ("\t" if options.in_format == "tsv" else None)
    if lines and (for_excel := re.match(r'"?sep=(.)"?[,;\t]*\s*$', lines[0])):
        delimiter, lines, line = delimiter or for_excel[1], lines[1:], line + 1
    dialect = find_dialect(lines[:SAMPLE_ROWS], delimiter, options.quote)
    source.format = "tsv" if dialect.delimiter in ("\t", SPACES) else "csv"
    numerals.point_is_usual = dialect.delimiter != ";"
    rows, starts = _sample(lines, dialect)
    # Unquoted decimal commas also give each record one cell more than the header.
    is_quoted = len(rows) > 1 and lines[starts[-2]].startswith('"')
    header = find_header(
        rows,
        [line + start for start in starts],
        source,
        may_name_rows=is_quoted or dialect.delimiter != ",",
    )
    start = starts[header.first_row]
    builder = TableBuilder(header, source, lambda _, cells: Text(cells))
    body = TableBody(
        chain(["".join(lines[start:])], blocks), line + start, dialect, header.width, source
    )
    return without_footer(body.tables(builder), source)


class TableBody:
    """The records of a text table, from line number `line` on."""

    def __init__(
        self, blocks: Iterator[str], line: int, dialect: Dialect, width: int, source: Source
    ) -> None:
        self._blocks = _with_columns(blocks, dialect, width)
        self._line, self._dialect, self._source = line, dialect, source
        self._open_line = 0

    def tables(self, builder: TableBuilder) -> Iterator[Table]:
        for block, columns in self._blocks:
            if columns:
                start, self._line = self._line, self._line + len(columns[0])
                yield builder.of_columns(columns, range(start, self._line))
                continue
            records = self._records(block)
            while True:
                rows = list(islice(records, _ROWS_PER_TABLE))
                yield self._unless_cut_off(builder.of_rows(rows, self._open_line))
                if len(rows) < _ROWS_PER_TABLE:
                    break

    def _records(self, block: str) -> Iterator[tuple[int, list[str]]]:
        """Read to the end of the block, and on into later blocks while a quote is open."""
        lines = deque(lines_of(block))

        def feed() -> Iterator[str]:
            while True:
                if not lines:
                    lines.extend(lines_of(next(self._blocks, ("", None))[0]))
                if not lines:
                    return
                line = lines.popleft()
                if not lines and line[-1] not in "\r\n":
                    self._open_line = self._line
                self._line += 1
                yield line

        reader = self._dialect.reader(feed())
        while lines:
            start = self._line
            try:
                yield start, next(reader)
            except csv.Error as error:
                if start == self._open_line and self._source.leaves_out(start, CUT_OFF):
                    return
                if self._line == start + 1:
                    fault = f"its quotes do not pair up ({error})"
                    self._source.bad_record(start, fault, "mend it, give --quote none")
                else:  # Skipping this would take the lines after it too.
                    fault = "a quote is opened and not closed; mend it, or give --quote none"
                    raise self._source.error(fault, start) from None

    def _unless_cut_off(self, table: Table) -> Table:
        """A last line with all its cells may still end in half a word, such as a class."""
        if len(table) > _ENOUGH_TO_COMPARE and table.lines[-1] == self._open_line:
            *others, last = list(table.columns.values())[-1].texts()
            known = set(others)
            is_half = last not in known and any(cell.startswith(last) for cell in known)
            if is_half and not last:
                doubt = f"line {self._open_line} ends in an empty cell, and may be cut off"
                self._source.note(doubt, logging.WARNING)
            elif is_half and not is_number(last) and 2 * len(known) < len(others):
                is_cut = self._source.leaves_out(self._open_line, CUT_OFF)
                return table.without([len(others)] * is_cut)
        return table


def _with_columns(
    blocks: Iterator[str], dialect: Dialect, width: int
) -> Iterator[tuple[str, Sequence[Sequence[str]] | None]]:
    """Each block with its `regular_columns`. The next is parsed while one is being used."""
    block = next(blocks)
    yield block, regular_columns(block, dialect, width)
    with ThreadPoolExecutor(1) as parser:
        ahead: tuple[str, Future[Sequence[Sequence[str]] | None]] | None = None
        for block in blocks:
            parsing = parser.submit(regular_columns, block, dialect, width, is_long=True)
            if ahead:
                yield ahead[0], ahead[1].result()
            ahead = block, parsing
        if ahead:
            yield ahead[0], ahead[1].result()


def regular_columns(
    block: str, dialect: Dialect, width: int, *, is_long: bool = False
) -> Sequence[Sequence[str]] | None:
    """The columns of a block in which each line is a full row, if there is a fast way to them."""
    is_simple = not (dialect.padded or dialect.escape or dialect.delimiter == SPACES)
    if not (is_simple and width > 1 and block.endswith("\n")):
        return None
    by_arrow = is_long and arrow_columns(block, dialect.delimiter, dialect.quote, width)
    return by_arrow or packed_columns(block, dialect.delimiter, dialect.quote, width)


def _sample(lines: Sequence[str], dialect: Dialect) -> tuple[list[list[str]], list[int]]:
    """The first rows, and where among the lines each starts. The last start is their end."""
    unread = deque(lines)
    rows, starts = [], [0]
    feed = (unread.popleft() for _ in lines)
    for row in islice(dialect.reader(feed, strict=False), SAMPLE_ROWS):
        if dialect.delimiter == SPACES and len(row) > 1 and row[0] == "#":
            row = [f"# {row[1]}", *row[2:]]
        rows.append(row)
        starts.append(len(lines) - len(unread))
    return rows, starts
