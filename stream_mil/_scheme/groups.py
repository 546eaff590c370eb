"""Groups: under `by`, a feature is a field in the records of one group."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_mil._binning.arrays import Ints
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.values import is_missing

# None is the group of the records that lack the field.
Group = str | None

_LONGEST_GROUP = 200
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,99})(\.[0-9]{1,99})?([eE][-+]?[0-9]{1,2})?")
_ONE_PER_VALUE = frozenset({str, int, type(None)})  # As keys, True and 1 would be one.


class GroupedName(NamedTuple):
    """The name of a feature under `by`. It equals the plain pair."""

    field: Hashable
    group: Group

    def __str__(self) -> str:
        return f"{self.field}[{self.group or ''}]"

    def __repr__(self) -> str:
        return repr(tuple(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)  # Pickles name no private class.


def field_of(name: Hashable) -> Hashable:
    """The field behind a feature's name."""
    return name.field if isinstance(name, GroupedName) else name


def fields_behind(names: Collection[Hashable]) -> dict[Hashable, None]:
    return dict.fromkeys(map(field_of, names))


def group_phrase(group: Group) -> str:
    return "the records without a group" if group is None else f"the group {group!r}"


def group_of(value: object) -> Group:
    """The group that a value of the `by` field stands for, the same in every format.

    >>> [group_of(value) for value in (7, 7.0, "7", "7.0", "007", True, "True", "", None)]
    ['7', '7', '7', '7', '007', 'true', 'true', None, None]
    """
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if not isinstance(value, str):
        if is_missing(value):
            return None
        value = sorted(map(str, value.items())) if isinstance(value, dict) else value
    text = str(value)
    if _JSON_NUMBER.fullmatch(text):
        digits = f"{Decimal(text):f}"
        text = digits.rstrip("0").removesuffix(".") if "." in digits else digits
        return "0" if text == "-0" else text
    if len(text) > _LONGEST_GROUP:
        digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:12]
        return f"{text[: _LONGEST_GROUP - 15]}...{digest}"
    return text.lower() if text in ("True", "TRUE", "False", "FALSE") else text or None


@dataclass(frozen=True)
class Groups:
    """Each row's group, as a position in `names`, which has no name twice."""

    names: tuple[Group, ...]
    positions: Ints

    @classmethod
    def of(cls, values: Sequence[Any]) -> Groups:
        """From the values of the `by` field."""
        if not set(map(type, values)) <= _ONE_PER_VALUE:
            values = list(map(group_of, values))
        distinct = {value: at for at, value in enumerate(dict.fromkeys(values))}
        positions = np.fromiter(map(distinct.get, values), np.intp, len(values))
        return cls.of_distinct(list(distinct), positions)

    @classmethod
    def of_numbers(cls, numbers: NDArray[Any]) -> Groups:
        """From an array, whose numbers are spelled at their own precision."""
        distinct, positions = np.unique(numbers, return_inverse=True)
        return cls.of_distinct(list(distinct), positions)

    @classmethod
    def of_distinct(cls, values: Sequence[Any], positions: Ints) -> Groups:
        """From each row's position among some values of the `by` field."""
        groups = list(map(group_of, values))
        place = {group: at for at, group in enumerate(dict.fromkeys(groups))}
        return cls(tuple(place), np.array([place[group] for group in groups], np.intp)[positions])

    @classmethod
    def joined(cls, parts: Sequence[Groups]) -> Groups:
        names = tuple(dict.fromkeys(name for part in parts for name in part.names))
        place = {name: at for at, name in enumerate(names)}
        moved = [np.array([*map(place.get, p.names)], np.intp)[p.positions] for p in parts]
        return cls(names, np.concatenate(moved))

    def take(self, rows: Any) -> Groups:
        return Groups(self.names, self.positions[rows].copy())

    def rows(self) -> Iterator[tuple[Group, Ints]]:
        """Each group that has rows, with those in their order."""
        order = self.positions.astype(np.min_scalar_type(len(self.names))).argsort(kind="stable")
        ends = np.bincount(self.positions, minlength=len(self.names)).cumsum()
        for group, rows in zip(self.names, np.split(order, ends[:-1]), strict=False):
            if len(rows):
                yield group, rows


def by_group(features: Mapping[Any, Feature]) -> dict[Group, dict[Hashable, Feature]]:
    """The features of a scheme with `by`, by group and then by field."""
    parts: dict[Group, dict[Hashable, Feature]] = {}
    for (field, group), feature in features.items():
        parts.setdefault(group, {})[field] = feature
    return parts


def joined(
    parts: Mapping[Group, Mapping[Hashable, Feature]], text: Mapping[Group, Collection[Hashable]]
) -> tuple[dict[Hashable, Feature], frozenset[GroupedName]]:
    """The features of all groups, and the fields that pass through in some as they hold `text`.

    A group that lacks a field of the scheme gets "no bin" there, so features without bins are
    left out, but for one that keeps a field in the scheme.
    """
    groups = sorted(parts, key=lambda group: group or "")
    pairs = [(GroupedName(field, g), bins) for g in groups for field, bins in parts[g].items()]
    fields = {name.field for name, feature in pairs if feature.codes}
    features: dict[Hashable, Feature] = {}
    for name, feature in pairs:
        if feature.codes or (
            name.field not in fields and name.field not in text.get(name.group, ())
        ):
            features[name] = feature
            fields.add(name.field)
    passing = (GroupedName(field, g) for g in text for field in text[g] if field in fields)
    return features, frozenset(name for name in passing if name not in features)
