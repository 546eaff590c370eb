"""Rows of text as aligned columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from stream_mil._scheme.shown.table import printable


def aligned(rows: Sequence[Sequence[object]], *, right: Collection[int] = ()) -> list[str]:
    """A line per row. The columns numbered in `right` are aligned to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.rjust(widths[at]) if at in right else cell.ljust(widths[at])
            for at, cell in enumerate(row)
        ).rstrip()
        for row in cells
    ]
