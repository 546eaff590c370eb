"""Small batches, which keep reading light, joined into long ones, which keep a fit fast."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stream_mil._refit.batch import NO_LABEL, Batch, Labels

_VALUES_PER_BATCH = 2**17


def regrouped(batches: Iterable[Batch]) -> Iterator[Batch]:
    group: list[Batch] = []
    for batch in batches:
        is_full = sum(map(len, group)) * max(4, len(batch.columns)) >= _VALUES_PER_BATCH
        if group and (is_full or batch.columns.keys() != group[0].columns.keys()):
            yield _joined(group)
            group = []
        group.append(batch)
    if group:
        yield _joined(group)


def _joined(group: Sequence[Batch]) -> Batch:
    classes = tuple(dict.fromkeys(text for batch in group for text in batch.labels.classes))
    position_of = {text: at for at, text in enumerate(classes)}
    positions = [batch.labels.mapped(position_of.__getitem__, NO_LABEL) for batch in group]
    columns = {
        name: np.concatenate([batch.columns[name] for batch in group]) for name in group[0].columns
    }
    return Batch(columns, Labels(classes, np.concatenate(positions)))
