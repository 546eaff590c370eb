"""A row's group in SQL: the text that `group_of` gives, whatever the type of its column."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable

import numpy as np

from stream_mil._errors import SchemeError
from stream_mil._report.sql_text import identifier, literal
from stream_mil._scheme.groups import Group, group_of
from stream_mil._scheme.plan import OutputPlan

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
_NOT_IN_SQL = re.compile(r"[\0\ud800-\udfff]|^.{185}\.\.\.[0-9a-f]{12}$", re.DOTALL)
_OTHER_SPELLINGS = {
    "true": ("True", "TRUE"),
    "false": ("False", "FALSE"),
    "0": ("-0", "-0.0"),
    None: ("nan", "NaN", "-nan"),
}


def group_column(by: Hashable) -> str:
    return f"group of {by}"


def group_literal(group: Group) -> str:
    if group and _NOT_IN_SQL.search(group):
        raise SchemeError(
            f"SQL cannot match the group {group!r:.80}, which is over 200 characters or not "
            "plain text; group by another field."
        )
    return literal(group or "")


def with_groups(source: str, plan: OutputPlan) -> str:
    """The table, with one more column for each field that groups its rows."""
    if not plan.by:
        return source
    groups = {group: None for field in plan.fields.values() for group in field.groups}
    added = ",\n".join(
        f"    {_group(by, groups)} AS {identifier(group_column(by))}" for by in plan.by
    )
    return f"(\n  SELECT s.*,\n{added}\n  FROM {source} AS s\n)"


def _group(by: Hashable, groups: Collection[Group]) -> str:
    text = f"CAST(s.{identifier(by)} AS VARCHAR)"
    branches = []
    numbers = [group for group in groups if group and _NUMBER.fullmatch(group)]
    if numbers:
        bare = f"RTRIM(RTRIM({text}, '0'), '.')"
        one_point = f"{text} LIKE '%._%' AND {text} NOT LIKE '%.%.%'"
        branches.append(f"WHEN {one_point} AND {bare} IN ({_listed(numbers)}) THEN {bare}")
    for group in groups:
        spellings = _OTHER_SPELLINGS.get(group) or (_exponents(group) if group in numbers else ())
        if others := [other for other in spellings if other not in groups]:
            branches.append(f"WHEN {text} IN ({_listed(others)}) THEN {group_literal(group)}")
    plain = f"COALESCE({text}, '')"
    return (
        "\n      ".join(["CASE", *branches, f"ELSE {plain}"]) + "\n    END" if branches else plain
    )


def _exponents(number: Group) -> list[str]:
    """How engines print a very large or small float: 1e-05, or 1.0e-05."""
    value = float(number or 0)
    if value == 0 or 1e-4 <= abs(value) < 1e15:
        return []
    digits, _, power = np.format_float_scientific(value, trim="-").partition("e")
    if group_of(value) != number:  # No float is in this group.
        return []
    return [f"{digits}e{power}", *([] if "." in digits else [f"{digits}.0e{power}"])]


def _listed(texts: Collection[str]) -> str:
    return ", ".join(map(literal, texts))
