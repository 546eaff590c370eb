"""From what a codec finds at each path to the batch that a fit sees, alike in every format."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Floats
from stream_mil._messages.codec import BadRecord, Columns
from stream_mil._refit.batch import Batch, Labels
from stream_mil._scheme.groups import Groups
from stream_mil._settings import Settings

_LONGEST_LABEL = 200


class FitPaths:
    """The paths that a fit reads: `numbers` as floats, and `tags` as the values that they hold.

    A row's value is that of the field's own path, or if that is missing, of a path that shares its
    bins. The same goes for the label and the group. If there are `groups`, a value that is no
    number does not make a bad record: the codec lists its row under `text`.
    """

    def __init__(
        self, fields: Collection[str], label: str | None, settings: Settings | None
    ) -> None:
        def paths(name: Hashable) -> tuple[str, ...]:
            also = settings.own(name).get("also", ()) if settings else ()
            return () if name is None else (str(name), *also)

        self._fields = {name: paths(name) for name in fields}
        self._field_at = {path: name for name, own in self._fields.items() for path in own}
        self.numbers = tuple(self._field_at)
        self._settings = settings
        self.labels, self.groups = paths(label), paths(settings.by if settings else None)
        self.tags = tuple(dict.fromkeys(self.labels + self.groups))

    def markers(self, path: str) -> Sequence[float]:
        """The numbers that mean missing at a path."""
        own = self._settings and self._settings.for_field(self._field_at[path])
        return (own and own.missing_values) or ()

    def columns(
        self,
        values: Sequence[bytes | None],
        numbers: Mapping[str, Floats],
        tags: Mapping[str, Sequence[Any]],
        text: Mapping[str, Sequence[int]],
        bad: dict[int, BadRecord],
    ) -> Columns:
        """`numbers` and `tags` have an item for each of `values`: NaN or None if it is missing."""
        columns: dict[Hashable, Floats] = {}
        text_rows: dict[Hashable, Any] = {}
        for name, paths in self._fields.items():
            column, marks = numbers[paths[0]], np.zeros(len(values), bool)
            for at, path in enumerate(paths):
                if at:
                    column = np.where(np.isnan(column) & ~marks, numbers[path], column)
                if rows := list(text.get(path, ())):
                    marks[rows] = np.isnan(column[rows])
            columns[name] = column
            if marks.any():
                text_rows[name] = marks
        rows = [row for row, value in enumerate(values) if value is not None and row not in bad]

        def first_present(paths: Sequence[str]) -> Sequence[Any]:
            found = tags[paths[0]] if paths else [None] * len(values)
            for path in paths[1:]:
                pairs = zip(found, tags[path], strict=True)
                found = [b if a is None or a != a else a for a, b in pairs]
            return found if len(rows) == len(values) else [found[row] for row in rows]

        if len(rows) < len(values):
            columns = {name: column[rows] for name, column in columns.items()}
            text_rows = {name: kept for name in text_rows if (kept := text_rows[name][rows]).any()}
        labels = Labels.of(first_present(self.labels))
        if not labels.is_array:
            labels = Labels(tuple(map(_short, labels.classes)), labels.positions)
        groups = Groups.of(first_present(self.groups)) if self.groups else None
        return Columns(Batch(columns, labels, frozenset(text_rows), groups, text_rows), rows, bad)


def _short(label: str) -> str:
    """A scheme names each class once per feature, so a long text is cut, and stays distinct."""
    if len(label) <= _LONGEST_LABEL:
        return label
    digest = hashlib.sha256(label.encode(errors="surrogatepass")).hexdigest()[:12]
    return f"{label[:_LONGEST_LABEL]}...{digest}"
