"""A scheme as a table, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from stream_mil._errors import SchemeError
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, GroupedName, group_of
from stream_mil._scheme.shown.bin_texts import short_number
from stream_mil._scheme.shown.rows import BinRow, bin_rows, information_value, records_of
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._scheme.weights import in_order
from stream_mil._settings import Settings

if TYPE_CHECKING:
    from stream_mil._scheme.scheme import Scheme

Features = Mapping[Hashable, Feature]

_LEFT_ALIGNED = frozenset({"feature", "bin", "classes", "warning", ""})
_BAR_WIDTH = 20
_CLASSES_IN_A_MIX = 3
_GROUPS_IN_FULL = 5
_GROUPS_IN_A_SUMMARY = 20
_GROUPS_NAMED = 10


def printable(text: object) -> str:
    """Users' text with control characters spelled out, so it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


@dataclass(frozen=True)
class Table:
    """Rows of cells by heading, and a note under them. A heading that has no cell is left out."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Mapping[str, str]]
    note: str = ""

    def text(self) -> str:
        headings, grid = self._grid()
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if heading in _LEFT_ALIGNED else cell.rjust(width)
                for cell, width, heading in zip(row, widths, headings, strict=True)
            ).rstrip()
            for row in grid
        ]
        return "\n".join(filter(None, [printable(self.title), *lines, printable(self.note)]))

    def html(self) -> str:
        headings, (head, *body) = self._grid()

        def row_of(tag: str, cells: list[str]) -> str:
            sides = ("left" if heading in _LEFT_ALIGNED else "right" for heading in headings)
            return "".join(
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )

        note = f'<tfoot><tr><td colspan="{len(head)}">{escape(printable(self.note))}</td></tr>'
        return (
            f"<table><caption>{escape(printable(self.title))}</caption>"
            f"<thead><tr>{row_of('th', head)}</tr></thead><tbody>"
            + "".join(f"<tr>{row_of('td', row)}</tr>" for row in body)
            + f"</tbody>{f'{note}</tfoot>' if self.note else ''}</table>"
        )

    def _grid(self) -> tuple[list[str], list[list[str]]]:
        used = [name for name in self.headings if any(row.get(name) for row in self.rows)]
        cells = [used, *([row.get(name, "") for name in used] for row in self.rows)]
        return used, [list(map(printable, row)) for row in cells]


def summary_table(scheme: Scheme, group: str | None = None) -> Table:
    """A line per feature: its bins, missing values, information value and warning.

    Of many groups it has the largest, unless `group` names one.
    """
    features, note = _shown(scheme, group, _GROUPS_IN_A_SUMMARY)
    rows = [_summary_row(name, feature, scheme.settings) for name, feature in features.items()]
    return Table(title_of(scheme), ("feature", "bins", "missing", "IV", "warning"), rows, note)


def bin_table(scheme: Scheme, group: str | None = None) -> Table:
    """A line per bin, with its class mix or mean target. Groups are as in `summary_table`."""
    features, note = _shown(scheme, group, _GROUPS_IN_FULL)
    classes = in_order({text for feature in features.values() for text in feature.class_counts})
    rate = f"rate of {classes[1]:.20}" if len(classes) == 2 else "classes"
    rows = [
        row
        for name, feature in features.items()
        for row in _bin_lines(name, feature, scheme.settings, rate)
    ]
    headings = ("feature", "code", "bin", "values", "share", rate, "WoE", "mean", "")
    return Table(title_of(scheme), headings, rows, note)


def title_of(scheme: Scheme) -> str:
    fitted = f", {scheme.settings.method} on {scheme.records:,} records" if scheme.records else ""
    return f"Scheme {scheme.id}{fitted}{f', after {scheme.parent}' if scheme.parent else ''}"


def mix_text(counts: Mapping[str, int]) -> str:
    """The commonest classes with their shares.

    >>> mix_text({"a": 1, "b": 6, "c": 0, "d": 1, "e": 2})
    'b 60%, e 20%, a 10%, ...'
    """
    total = sum(counts.values())
    present = sorted(filter(counts.get, counts), key=lambda text: -counts[text])
    parts = [f"{text:.20} {_percent(counts[text] / total, 0)}" for text in present]
    return ", ".join(parts[:_CLASSES_IN_A_MIX] + ["..."] * (len(parts) > _CLASSES_IN_A_MIX))


def features_in(scheme: Scheme, group: str | None) -> Features:
    """Those of one group, as a user names it: "" is the records without one. None is all."""
    if group is None:
        return scheme.features
    if scheme.settings.by is None:
        raise SchemeError(f"Scheme {scheme.id} has no groups, as it was not fitted with by.")
    wanted = group_of(group)
    found = {name: bins for name, bins in scheme.features.items() if _group(name) == wanted}
    if not found:
        known = [repr(one or "") for one in dict.fromkeys(map(_group, scheme.features))]
        more = f" and {len(known) - _GROUPS_NAMED:,} more" if len(known) > _GROUPS_NAMED else ""
        raise SchemeError(
            f"Scheme {scheme.id} has no bins for the group {group!r:.80}; "
            f"it has {', '.join(known[:_GROUPS_NAMED])}{more}."
        )
    return found


def _shown(scheme: Scheme, group: str | None, most_groups: int) -> tuple[Features, str]:
    features = features_in(scheme, group)
    sizes: dict[Group, int] = {}
    for name, feature in features.items():
        sizes[_group(name)] = max(sizes.get(_group(name), 0), sum(feature.counts))
    if len(sizes) <= most_groups:
        return features, ""
    largest = sorted(sizes, key=lambda one: -sizes[one])[:most_groups]
    shown = {name: bins for name, bins in features.items() if _group(name) in largest}
    return shown, (
        f"These are the {most_groups} largest of {len(sizes):,} groups. "
        "'stream-mil schemes show --only-group NAME' shows any one, and to_frame() all."
    )


def _group(name: Hashable) -> Group:
    return name.group if isinstance(name, GroupedName) else None


def _summary_row(name: Hashable, feature: Feature, settings: Settings) -> dict[str, str]:
    records, value = records_of(feature, settings), information_value(feature, settings)
    cause = (weakness(name, feature, settings) or "").removeprefix(f"{name!r} ")
    return {
        "feature": str(name),
        "bins": str(len(feature.codes)),
        "missing": _percent(feature.missing / records) if records else "",
        "IV": "" if value is None else f"{value:.3f}",
        "warning": cause.rsplit("; ", 1)[0],  # The cure is in the full warning.
    }


def _bin_lines(
    name: Hashable, feature: Feature, settings: Settings, rate: str
) -> Iterator[dict[str, str]]:
    if not feature.codes:
        yield {"feature": str(name), "code": "0", "bin": "no bins yet"}
        return
    rows = [row for row in bin_rows(feature, settings) if row.code or row.count]
    fullest = max(row.count or 0 for row in rows)
    means = [row.target_mean for row in rows if row.target_mean is not None]
    spread = max(means, default=0) - min(means, default=0)
    for at, row in enumerate(rows):
        code = str(row.code) if row.code or settings.missing == "bin" else ""
        cells = {"feature": "" if at else str(name), "code": code, "bin": row.text}
        if row.count is not None and row.share is not None:
            cells |= {"values": f"{row.count:,}", "share": _percent(row.share)}
            cells[""] = "#" * round(_BAR_WIDTH * row.count / fullest)
        if row.target_mean is not None:
            cells["mean"] = short_number(row.target_mean, spread / 10 or abs(row.target_mean))
        yield cells | _class_cells(row, rate)


def _class_cells(row: BinRow, rate: str) -> dict[str, str]:
    if rate == "classes":
        return {rate: mix_text(row.class_counts)}
    if row.event_rate is None:
        return {}
    return {rate: _percent(row.event_rate), "WoE": f"{row.woe:.3f}"}


def _percent(share: float, places: int = 1) -> str:
    """Only none is 0% and only all is 100%."""
    step = 10.0 ** (-2 - places)
    if 0 < share < step / 2:
        return f"<{step:.{places}%}"
    return f">{1 - step:.{places}%}" if 1 - step / 2 <= share < 1 else f"{share:.{places}%}"
