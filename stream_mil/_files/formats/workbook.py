"""Excel's xlsx."""

from __future__ import annotations

import math
import re
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import chain, islice, pairwise
from typing import IO, Any

from stream_mil._errors import StreamMILError
from stream_mil._files.columns.column import Text, Values, kind_of, text_of
from stream_mil._files.detect.header import SAMPLE_ROWS, find_header
from stream_mil._files.detect.numerals import is_number
from stream_mil._files.input.extensions import from_extra
from stream_mil._files.input.options import FileError
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table
from stream_mil._files.table.footer import without_footer
from stream_mil._files.table.output_columns import TypedTables
from stream_mil._files.table.rows import TableBuilder
from stream_mil._messages.picking import listing

_ROWS_PER_TABLE = 4096
_WIDEST_GAP = 100  # A cell that is further than this from all others is a stray.
_MOST_ROWS = 1_048_576
_LONGEST_CELL = 32_767
# What XML cannot hold, and text that Excel would take for the escape of such a letter
_NEEDS_ESCAPE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

SheetRow = tuple[int, Sequence[Any]]


def read_workbook(source: Source) -> Iterator[Table]:
    source.format, source.unit = "xlsx", "row"
    openpyxl = from_extra("openpyxl")
    # It warns of styles and other parts that play no role here.
    warnings.filterwarnings("ignore", module="openpyxl")
    with source.seekable() as file, _as_workbook(source):
        results, formulas = (
            openpyxl.load_workbook(file, read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        sheet = _sheet(results, source)
        yield from without_footer(_tables(_rows(sheet, formulas[sheet.title]), source), source)


def write_workbook(output: TypedTables, file: IO[bytes]) -> None:
    if output.rows >= _MOST_ROWS:
        raise FileError(
            f"A sheet holds {_MOST_ROWS - 1:,} records and there are {output.rows:,}; "
            "write CSV or Parquet."
        )
    book = from_extra("openpyxl").Workbook(write_only=True)
    sheet = book.create_sheet("binned")
    new_cell = from_extra("openpyxl.cell").WriteOnlyCell

    def cell_of(value: Any) -> Any:
        if value is None or isinstance(value, bool | date | time | timedelta):
            return value
        cell = new_cell(sheet, _escaped(text_of(value)))
        # Set by hand, so that =1+1 stays text and a number keeps its last digit.
        is_numeric = kind_of(value) in ("int", "float") and math.isfinite(float(value))
        cell.data_type = "n" if is_numeric else "s"
        return cell

    try:
        sheet.append([cell_of(output.headings.get(name, name)) for name in output.kinds])
        for table in output:
            columns = [
                column.values()
                if isinstance(column, Text) and output.kinds[name] == "text"
                else column.typed()
                for name, column in table.columns.items()
            ]
            for row in zip(*columns, strict=True):
                sheet.append(list(map(cell_of, row)))
    except BaseException:
        sheet.close()  # openpyxl warns if an open sheet is garbage-collected.
        raise
    book.save(file)


@contextmanager
def _as_workbook(source: Source) -> Iterator[None]:
    try:
        yield
    except StreamMILError:
        raise
    except Exception as error:  # The reader passes on whatever its zip and XML parsers raise.
        raise source.error(
            f"it is not a whole xlsx workbook ({error}); unzip it, or save it again"
        ) from None


def _sheet(book: Any, source: Source) -> Any:
    """The one that was asked for, or the only one that holds a table."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # Some programs state them wrongly.
    if (wanted := source.options.sheet) is not None:
        if wanted not in sheets:
            raise source.error(f"it has no sheet {wanted!r}; its sheets are {listing([*sheets])}")
        return sheets[wanted]
    shown = [title for title in sheets if sheets[title].sheet_state == "visible"] or [*sheets]
    tables = [title for title in shown if _has_numbers(sheets[title])] or shown[:1]
    if len(tables) > 1:
        raise source.error(f"it has tables in {listing(tables)}; name one with --sheet")
    if len(sheets) > 1:
        source.note(f"reading the sheet {tables[0]!r}; --sheet overrides this")
    return sheets[tables[0]]


def _has_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), SAMPLE_ROWS)
    return sum(any(is_number(text_of(value)) for value in row) for row in rows) > 1


def _rows(results: Any, formulas: Any) -> Iterator[SheetRow]:
    """A formula gives its saved result. One that has none must not pass for an empty cell."""
    formulas.reset_dimensions()
    saved = enumerate(results.iter_rows(), 1)  # Read only as far as the last formula
    for line, cells in enumerate(formulas.iter_rows(), 1):
        values = [cell.value for cell in cells]
        if any(cell.data_type == "f" for cell in cells):
            for at, result in enumerate(next(row for number, row in saved if number == line)):
                is_unsaved = result.value is None and result.data_type == "n"
                formula = getattr(values[at], "text", values[at])
                values[at] = formula if is_unsaved else result.value
        yield line, values


def _tables(rows: Iterator[SheetRow], source: Source) -> Iterator[Table]:
    rows = _without_margins(rows, source)
    sample = list(islice(rows, SAMPLE_ROWS))
    used = sorted({at for _, row in sample for at, value in enumerate(row) if value is not None})
    width = next((a for a, b in pairwise([*used, 2**31]) if b - a > _WIDEST_GAP), -1) + 1
    texts = [list(map(text_of, _padded(row[:width], width))) for _, row in sample]
    header = find_header(texts, [line for line, _ in sample], source)
    builder = TableBuilder(header, source, lambda _, cells: Values(cells))
    rows = chain(sample[header.first_row :], rows)
    while True:
        some = [(line, _padded(row, width)) for line, row in islice(rows, _ROWS_PER_TABLE)]
        source.reached(None)
        yield builder.of_rows(some)
        if len(some) < _ROWS_PER_TABLE:
            return


def _without_margins(rows: Iterator[SheetRow], source: Source) -> Iterator[SheetRow]:
    """As for the lines of a text. Empty rows at the end are not counted."""
    for line, _ in islice(rows, source.options.skip_lines or 0):
        source.skip(line, "above the table", "--skip-lines")
    held: deque[SheetRow] = deque()
    for row in rows:
        held.append(row)
        if any(value is not None for value in row[1]):
            while len(held) > (source.options.footer_lines or 0):
                yield held.popleft()
    for line, _ in islice(held, source.options.footer_lines or 0):
        source.skip(line, "below the table", "--footer-lines")


def _padded(row: Sequence[Any], width: int) -> list[Any]:
    return [*row, *[None] * (width - len(row))]


def _escaped(text: str) -> str:
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(text) > _LONGEST_CELL:
        raise FileError(
            f"A cell of a sheet holds {_LONGEST_CELL:,} characters and one has {len(text):,}; "
            "write CSV or Parquet."
        )
    return text
