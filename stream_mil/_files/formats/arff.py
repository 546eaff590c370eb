"""Weka's ARFF: declarations, then rows as in CSV."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import IO

from stream_mil._files.columns.column import Binned, Text
from stream_mil._files.detect.dialect import SPACES, Dialect
from stream_mil._files.detect.header import Header
from stream_mil._files.formats.delimited import TableBody
from stream_mil._files.input.decoding import lines_of
from stream_mil._files.input.source import Source
from stream_mil._files.table.chunks import Table
from stream_mil._files.table.output_columns import TypedTables
from stream_mil._files.table.rows import TableBuilder
from stream_mil._refit.batch import refuse_too_many

_QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_ESCAPES = {"\\": "\\\\", "'": "\\'", "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_MOST_NOMINAL_VALUES = 1000


def read_arff(blocks: Iterator[str], source: Source) -> Iterator[Table]:
    source.format = "arff"
    declared, rest, line = _declarations(blocks, source)
    nominal = [not re.match(r"(?i)numeric|real|integer", kind) for kind in declared.values()]
    header = Header(dict(enumerate(declared)), list(declared), 0, len(declared), ends_filled=True)

    def column_of(at: int, cells: Sequence[str]) -> Text:
        return Text([_value(cell) for cell in cells], nominal[at])

    if re.search(r"^\s*\{", rest, re.MULTILINE):
        raise source.error("it is sparse ARFF; save it with Weka's SparseToNonSparse filter")
    bare = re.sub(rf"{_QUOTED}|%.*", "", rest)
    delimiter = next((mark for mark in (",", "\t", SPACES) if mark in bare.strip()), ",")
    # Cells are split here, but keep their quotes and escapes for `_value`.
    dialect = Dialect(delimiter, quote='"', padded=True)
    body = TableBody(map(_as_csv, chain([rest], blocks)), line, dialect, header.width, source)
    return body.tables(TableBuilder(header, source, column_of))


def write_arff(output: TypedTables, file: IO[bytes]) -> None:
    declared = _kinds(output)
    head = [f"@attribute {_quoted(name)} {kind}" for name, kind in declared.items()]
    file.write("\n".join(["@relation binned", "", *head, "", "@data", ""]).encode(errors="replace"))
    for table in output:
        columns = [
            [_quoted(cell) if cell else "?" for cell in column.texts()]
            if declared[name] != "numeric"
            else ["?" if value is None else str(value) for value in column.typed()]
            for name, column in table.columns.items()
        ]
        rows = "".join(f"{','.join(row)}\n" for row in zip(*columns, strict=True))
        file.write(rows.encode(errors="replace"))


def _declarations(blocks: Iterator[str], source: Source) -> tuple[dict[str, str], str, int]:
    """Each attribute's type, the rest of the block, and the number of that text's first line."""
    declared: dict[str, str] = {}
    number = (source.options.skip_lines or 0) + 1
    for block in blocks:
        lines = iter(lines_of(block))
        for line in map(str.strip, lines):
            number += 1
            if line.lower().startswith("@data") and declared:
                return declared, "".join(lines), number
            if attribute := _ATTRIBUTE.match(line):
                name = _value(attribute[1])
                if name in declared or attribute[2].lower().startswith("relational"):
                    fault = f"the attribute {name!r} is repeated or relational; mend it"
                    raise source.error(fault, number - 1)
                declared[name] = attribute[2]
                refuse_too_many(declared)
    raise source.error("it lacks ARFF's @attribute or @data lines; mend it, or check --in-format")


def _as_csv(block: str) -> str:
    """With comments dropped, and each quoted value wrapped as CSV would wrap it."""

    def wrapped(found: re.Match[str]) -> str:
        return f'"{found[1].replace(chr(34), chr(34) * 2)}"' if found[1] else ""

    return re.sub(rf"(?<![^\s,])({_QUOTED})(?: +(?![^,\t\r\n]))?|%[^\r\n]*", wrapped, block)


def _value(cell: str) -> str:
    cell = cell.strip()
    if len(cell) < 2 or cell[0] != cell[-1] or cell[0] not in "'\"":
        return "" if cell == "?" else cell
    letters = {"n": "\n", "r": "\r", "t": "\t"}
    return re.sub(r"\\(.)", lambda found: letters.get(found[1], found[1]), cell[1:-1])


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w.+=<>-]+", text):
        return text
    return f"'{text.translate(str.maketrans(_ESCAPES))}'"


def _kinds(output: TypedTables) -> dict[str, str]:
    """Bins and text with few values are nominal, as Weka's classifiers need."""
    values: dict[str, dict[str, None]] = {}
    for table in output:
        for name, column in table.columns.items():
            if isinstance(column, Binned) and output.kinds[name] != "float":
                texts = list(map(str, column.categories))
                values.setdefault(name, {}).update(dict.fromkeys(texts))
            elif output.kinds[name] not in ("int", "long", "float"):
                seen = values.setdefault(name, {})
                if len(seen) <= _MOST_NOMINAL_VALUES:
                    seen.update(dict.fromkeys(filter(None, column.texts())))
    return {name: _declaration(values.get(name)) for name in output.kinds}


def _declaration(values: Collection[str] | None) -> str:
    if values is None:
        return "numeric"
    is_nominal = 0 < len(values) <= _MOST_NOMINAL_VALUES
    return f"{{{','.join(map(_quoted, values))}}}" if is_nominal else "string"
