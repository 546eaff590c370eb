"""Small batches, which keep reading light, joined into long ones, which keep a fit fast."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from stream_mil._refit.batch import Batch

_VALUES_PER_BATCH = 2**17


def regrouped(batches: Iterable[Batch]) -> Iterator[Batch]:
    group: list[Batch] = []
    for batch in batches:
        is_full = sum(map(len, group)) * max(4, len(batch.columns)) >= _VALUES_PER_BATCH
        if group and (is_full or batch.columns.keys() != group[0].columns.keys()):
            yield Batch.joined(group)
            group = []
        group.append(batch)
    if group:
        yield Batch.joined(group)
