"""The two merges of "A Simple Data Discretizer" (Mitra, Sundereisan and Sarkar, 2017).

`counts` is the paper's CTS, one count per cell. A bin's even share, the paper's TS, is
`cells * m / n`. Each function gives the edges that stay as cuts: edge i lies between cells
i - 1 and i. Every comparison is in integers.
"""

from __future__ import annotations

from collections.abc import Sequence


def mil_edges(counts: Sequence[int], k: int) -> list[int]:
    """Original MIL: a thin bin takes in the next cell.

    >>> mil_edges([1, 5, 4, 5, 14, 7], k=3)
    [2, 3, 4, 5]
    """
    m, n = sum(counts), len(counts)
    kept: list[int] = []
    total, cells = counts[0], 1
    for edge in range(1, n):
        if total * k * n < cells * m:  # Step 3.1
            total, cells = total + counts[edge], cells + 1
        else:  # Steps 3.1.4 and 3.1.5
            kept.append(edge)
            total, cells = counts[edge], 1
    return kept


def modified_edges(counts: Sequence[int], k: int) -> list[int]:
    """Modified MIL: a bin that was never thin also takes in a next cell of like count.

    >>> modified_edges([1, 5, 4, 5, 14, 7], k=3)
    [2, 4, 5]
    """
    m, n = sum(counts), len(counts)
    kept: list[int] = []
    total, cells, was_thin = counts[0], 1, False
    for edge in range(1, n):
        current, following = counts[edge - 1], counts[edge]
        if total * k * n < cells * m:  # Step 9
            total, cells, was_thin = total + following, cells + 1, True
        elif not was_thin and 3 * following <= 4 * current <= 5 * following:  # Step 10.2
            total += following  # The even share does not grow.
        else:  # Step 10.3
            kept.append(edge)
            total, cells, was_thin = following, 1, False
    return kept
