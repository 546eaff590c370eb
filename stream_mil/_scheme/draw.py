"""The random number that stands in for a missing value."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Hashable, Mapping
from typing import Any

from stream_mil._scheme.values import as_number, leaves, parse_number


def draw_for(seed: int, name: Hashable, record: Mapping[Any, Any]) -> float:
    """A number in [0, 1) that depends only on the seed, the feature and the record's content.

    Content is the numbers and text that are present, so a record draws the same as a dict, a row
    of a frame, a line of a file or a message. Stored schemes rely on this never changing.
    """
    content: list[tuple[str, str]] = []
    for key, value in leaves(record):
        number = parse_number(value) if isinstance(value, str) else as_number(value)
        if number is None:
            if isinstance(value, str):
                content.append((str(key), value))
        elif not math.isnan(number):
            content.append((str(key), repr(number + 0.0)))
    text = json.dumps([seed, str(name), sorted(content)], separators=(",", ":"))
    return (int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 11) / 2**53
