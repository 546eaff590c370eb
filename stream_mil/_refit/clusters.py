"""Finding a text field that explains why a feature's values lie in clusters."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from stream_mil._scheme.values import as_number, leaves, parse_number

MOST_EXAMPLES = 1000
_LEAST_GROUP_SIZE = 5  # On average. An id explains everything.
_EXPLAINED = 0.9  # Of the variance


class Examples:
    """Some whole records, with their text fields."""

    def __init__(self, records: Iterable[Mapping[Any, Any]]) -> None:
        self._rows = [dict(leaves(record)) for record in islice(records, MOST_EXAMPLES)]

    def grouping_field(self, name: Hashable) -> Hashable | None:
        """The text field whose values best tell where those of `name` lie, if one nearly does.

        >>> rows = [{"kind": "ab"[n % 2], "value": n % 2 * 500 + n} for n in range(20)]
        >>> Examples(rows).grouping_field("value")
        'kind'
        """
        by_field: defaultdict[Hashable, list[tuple[str, float]]] = defaultdict(list)
        numbers = 0
        for row in self._rows:
            value = row.get(name)
            number = parse_number(value) if isinstance(value, str) else as_number(value)
            if number is not None and math.isfinite(number):
                numbers += 1
                for field, text in row.items():
                    if isinstance(text, str) and parse_number(text) is None:
                        by_field[field].append((text, number))
        shares = {f: _explained(pairs) for f, pairs in by_field.items() if 2 * len(pairs) > numbers}
        best = max(shares, key=shares.__getitem__, default=None)
        return best if shares and shares[best] >= _EXPLAINED else None


def _explained(pairs: list[tuple[str, float]]) -> float:
    """The share of the variance that lies between the groups, on a plain or a logarithmic scale."""
    known: dict[str, int] = {}
    groups = np.array([known.setdefault(text, len(known)) for text, _ in pairs])
    values = np.array([number for _, number in pairs])
    if not 1 < len(known) <= len(pairs) / _LEAST_GROUP_SIZE or values.min() == values.max():
        return 0.0
    shares = []
    for scaled in (values / np.abs(values).max(), np.arcsinh(values)):
        centred = scaled - scaled.mean()
        between = (np.bincount(groups, centred) ** 2 / np.bincount(groups)).sum()
        shares.append(float(between / ((centred**2).sum() or 1)))
    return max(shares)
