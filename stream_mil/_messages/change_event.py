"""Debezium's change events, in any format: a row before and after, and where it came from."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from stream_mil._messages.guesses import may_be_a_time
from stream_mil._messages.picking import Picked
from stream_mil._scheme.choice import FieldChoice
from stream_mil._settings import Settings

NOT_A_COLUMN = "not a column"
A_KEY = "a key column"

_SIDES = "before", "after"


@dataclass(frozen=True)
class ChangeEvent:
    """The paths of a change event that lies under `prefix`, which is empty or ends in a dot.

    Only the row's columns are picked. A column is named by its path under `after`, and its path
    under `before` shares its bins. Unless it is `typed` by a schema, its dates look like numbers.
    """

    prefix: str = ""
    typed: bool = True

    @classmethod
    def among(
        cls, keys: Collection[str], prefix: str = "", *, typed: bool = True
    ) -> ChangeEvent | None:
        """The event, if these are the keys of one. A producer may leave out those that are null."""
        has_row = "after" in keys or "before" in keys
        return cls(prefix, typed) if has_row and "op" in keys and "source" in keys else None

    @classmethod
    def of(cls, record: object, prefix: str = "", *, typed: bool) -> ChangeEvent | None:
        """The event, if a record is one. Audit logs have such keys too, but with plain values."""
        if not isinstance(record, dict) or not isinstance(record.get("source"), dict):
            return None
        # MongoDB's connector writes a document as text.
        has_rows = all(isinstance(record.get(side), dict | str | None) for side in _SIDES)
        return cls.among(record, prefix, typed=typed) if has_rows else None

    def is_after(self, path: str) -> bool:
        return path.startswith(f"{self.prefix}after.")

    def may_hold_quantity(self, path: str, values: Sequence[Any]) -> bool:
        """Whether this is a column that cannot be a date or time in disguise."""
        return self.is_after(path) and (self.typed or not may_be_a_time(path, values))

    def twin(self, path: str) -> str | None:
        """The other path of a column. None if this is no column's path."""
        for side, other in (("after.", "before."), ("before.", "after.")):
            if path.startswith(self.prefix + side):
                return self.prefix + other + path.removeprefix(self.prefix + side)
        return None

    def key_columns(self, names: Iterable[str]) -> dict[str, str]:
        """What the fields of the message's key rule out."""
        return {f"{self.prefix}after.{name}": A_KEY for name in names}

    def as_row(self, pairs: Sequence[tuple[str, Any]]) -> list[tuple[str, Any]]:
        """An event's values with each column once, under `after`, as a fit will see them."""
        row = dict(pairs)
        for side in _SIDES:
            if row.get(self.prefix + side) is None:
                row.pop(self.prefix + side, None)
        for path, value in pairs:
            if (twin := self.twin(path)) and not self.is_after(path):
                row.pop(path, None)
                if row.get(twin) is None:
                    row[twin] = value
        return list(row.items())

    def judged(
        self, reasons: Mapping[str, str | None], ruled_out: Mapping[str, str]
    ) -> dict[str, str | None]:
        """From the reasons to leave the fields of `as_row`, those for every path."""
        found: dict[str, str | None] = {}
        for path, why in reasons.items():
            if twin := self.twin(path):
                found[path] = found[twin] = ruled_out.get(twin) or why
            else:
                found[path] = NOT_A_COLUMN
        return found

    def shared(self, picked: Picked, settings: Settings, label: str | None) -> Picked:
        """Make one feature of each column whose two paths are both picked."""
        choice = FieldChoice(settings.fields, settings.exclude)
        tags = [str(name) for name in (settings.by, label) if name is not None]
        also = dict(picked.also)
        for path in [*picked.fields, *tags]:
            twin = self.twin(path)
            wanted = twin in picked.fields or (path in tags and twin not in choice.named)
            if twin and wanted and self.is_after(path) and "also" not in settings.own(path):
                also[path] = (twin,)
        # What keeps a column out under `after`, such as being the label, does so under `before`.
        fields = tuple(
            path
            for path in picked.fields
            if self.is_after(path)
            or not (twin := self.twin(path))
            or (twin not in also and (path in choice.named or twin not in picked.left))
        )
        left = {
            path: why
            for path, why in picked.left.items()
            if self.is_after(path) or self.twin(path) not in picked.left
        }
        return replace(picked, fields=fields, left=left, also=also)

    def warnings(self, paths: Collection[str], features: Collection[str]) -> list[str]:
        """What is amiss with a scheme that bins `paths`, of which `features` have own bins."""
        found = []
        for path in features:
            twin = self.twin(path)
            if twin is None and path.startswith(self.prefix):
                found.append(
                    f"The scheme bins {path!r}, which is Debezium's own and no column of the row; "
                    "leave it out with 'stream-mil refit --drop-fields'."
                )
            elif twin in features and self.is_after(path):
                found.append(
                    f"The scheme has separate bins for {path!r} and {twin!r}, so an unchanged "
                    f"value can change its code; give 'stream-mil refit --fields' {twin!r} to "
                    "have it share them."
                )
            elif twin and twin not in paths:
                found.append(
                    f"The scheme bins {path!r} but not {twin!r}, which keeps its raw values; "
                    "'stream-mil refit --fields' adds it, with the same bins."
                )
        return found
