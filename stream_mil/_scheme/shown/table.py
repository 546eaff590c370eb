"""A scheme as a table, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from html import escape

from stream_mil._scheme.feature import Feature

_HEADINGS = ("feature", "code", "bin", "values", "share", "")
_RIGHT_ALIGNED = (False, True, False, True, True, False)
_BAR_WIDTH = 20


def printable(text: object) -> str:
    """Users' text with control characters spelled out, so it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def text_table(title: str, features: Mapping[Hashable, Feature]) -> str:
    rows = [_HEADINGS, *_rows(features)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, _RIGHT_ALIGNED, strict=True)
        ).rstrip()
        for row in rows
    ]
    return "\n".join([printable(title), *lines])


def html_table(title: str, features: Mapping[Hashable, Feature]) -> str:
    def row_of(tag: str, cells: tuple[str, ...]) -> str:
        return "".join(
            f'<{tag} style="text-align:{"right" if right else "left"}">{escape(cell)}</{tag}>'
            for cell, right in zip(cells, _RIGHT_ALIGNED, strict=True)
        )

    body = "".join(f"<tr>{row_of('td', row)}</tr>" for row in _rows(features))
    return (
        f"<table><caption>{escape(printable(title))}</caption>"
        f"<thead><tr>{row_of('th', _HEADINGS)}</tr></thead><tbody>{body}</tbody></table>"
    )


def _rows(features: Mapping[Hashable, Feature]) -> Iterator[tuple[str, ...]]:
    for name, feature in features.items():
        if not feature.codes:
            yield (printable(name), "0", "no bins yet", "", "", "")
        total = sum(feature.counts)
        for at, (code, label) in enumerate(zip(feature.codes, feature.labels, strict=True)):
            figures = ("", "", "")
            if total:
                count = feature.counts[at]
                bar = "#" * round(_BAR_WIDTH * count / max(feature.counts))
                figures = (f"{count:,}", f"{count / total:.1%}", bar)
            yield ("" if at else printable(name), str(code), label, *figures)
