"""Feature names, as paths and in JSON. river allows any hashable name, and a JSON key is text."""

from __future__ import annotations

import json
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np

from stream_mil._errors import SchemeError


def name_to_json(name: Hashable) -> Any:
    if isinstance(name, np.generic):
        return name_to_json(name.item())
    if isinstance(name, tuple):
        return [name_to_json(part) for part in name]
    if name is None or isinstance(name, str | int | float):
        return name
    raise SchemeError(
        f"The feature name {name!r} has no JSON form; use text, numbers or tuples of them."
    )


def name_from_json(value: Any) -> Hashable:
    return tuple(map(name_from_json, value)) if isinstance(value, list) else value


def name_text(name: Hashable) -> str:
    """A text that tells every name from every other, so 3 from "3"."""
    try:
        return json.dumps(name_to_json(name), separators=(",", ":"))
    except SchemeError:
        return repr(name)


def json_key(name: Hashable, names: Collection[Hashable]) -> str:
    """The key under which a feature is stored among `names`."""
    if isinstance(name, str):
        return name
    key = name_text(name)
    while key in names:
        key += "'"
    return key


def path_prefixes(names: Iterable[Hashable]) -> Iterable[str]:
    """The objects that dotted paths lead through: `a.b.c` gives `a` and `a.b`."""
    for name in names:
        if isinstance(name, str):
            yield from (name[:at] for at, letter in enumerate(name) if letter == ".")
