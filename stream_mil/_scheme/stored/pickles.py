"""What keeps pickles readable: they hold a format number, plain values and public classes only."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from stream_mil._errors import SchemeError

PICKLE_FORMAT = 2  # Those of format 1 have no number.

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Have pickles name the class as users import it, so that its module may move."""
    cls.__module__ = "stream_mil"
    return cls


def require_readable(state: Mapping[str, Any]) -> dict[str, Any]:
    """The state without its format number."""
    rest = dict(state)
    if (found := rest.pop("format", 1)) > PICKLE_FORMAT:
        raise SchemeError(
            f"The pickle has format {found} and this release reads up to {PICKLE_FORMAT}; "
            "upgrade stream-mil."
        )
    return rest
