"""Fitting a scheme on files."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stream_mil._errors import FitError, SettingsError
from stream_mil._files.batching import BatchReader
from stream_mil._files.choosing import look_alikes
from stream_mil._files.input.options import FileOptions, Progress
from stream_mil._files.input.paths import check_paths
from stream_mil._files.input.source import Source, open_sources
from stream_mil._files.regrouping import regrouped
from stream_mil._messages.picking import Picked, listing, plan_for
from stream_mil._refit.batch import Batch
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.spool import Spool
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import needs_labels, settings_from

log = logging.getLogger("stream_mil")

_MOST_LEFT_OUT = 100
_LONGEST_NAME = 200


class Fitted(NamedTuple):
    """A scheme, and which fields it was given and which not."""

    scheme: Scheme
    picked: Picked


class _Read(NamedTuple):
    """A batch, which of the files it came from, and the lines of its records if they may be bad."""

    batch: Batch
    file: int
    lines: Sequence[int]


def fit_on_files(
    paths: Sequence[str],
    options: FileOptions,
    given: Mapping[str, Any],
    label: str | None,
    parent: Scheme | None,
    next_codes: Mapping[str, int] | None,
    progress: Progress,
) -> Fitted:
    """Each file is read once, so a pipe or a growing log will do. The fit replays its numbers."""
    check_paths(paths)
    settings = settings_from(given, parent.settings if parent else None)
    label = parent.label if parent and label is None else label or None
    if needs_labels(settings) and label is None:
        what = 'The encoding "woe"' if settings.encode == "woe" else 'The method "optimal"'
        raise SettingsError(f"{what} needs labels; name their field with --label.")
    reader = BatchReader(settings, label, parent)
    sources: list[Source] = []
    idle: list[Source] = []  # Such as a README in a folder
    records: Counter[int] = Counter()
    with Spool[_Read](progress, "Fitting") as spool:
        for at, path in enumerate(paths):
            for source in open_sources(path, options, progress):
                has_numbers, before = False, records[at]
                for batch, lines in reader.batches(source):
                    has_numbers = has_numbers or _has_numbers(batch)
                    spool.add(_Read(batch, len(sources), lines if batch.text_rows else ()))
                    records[at] += len(batch)
                sources.append(source)
                if records[at] > before and not has_numbers:
                    idle.append(source)
        if not records.total():
            raise FitError(f"There are no records in {listing(paths)}; check the export.")
        picked, settings = reader.finish()
        for source in idle if len(idle) < len(sources) else ():
            source.note("its records have nothing to bin, and count as missing", logging.WARNING)
        plan_for(picked.fields, settings).refuse_added(reader.seen)

        def fit(without: Scheme | None = None) -> Scheme:
            fitter = SchemeFitter(settings, parent)
            fitter.examples = reader.examples
            return fitter.fit_all(
                lambda: regrouped(_narrowed(spool, picked.fields, without)), next_codes
            ).scheme

        scheme = fit()
        if settings.by is not None and _report_strays(spool, scheme, sources):
            scheme = fit(without=scheme)
    classes = (name for feature in scheme.features.values() for name in feature.class_counts)
    if pair := look_alikes(dict.fromkeys(classes)):
        log.warning("The labels %r and %r count as two classes; if they are one, mend them.", *pair)
    files = [{"path": path, "records": records[at]} for at, path in enumerate(paths)]
    left = {name[:_LONGEST_NAME]: why for name, why in islice(picked.left.items(), _MOST_LEFT_OUT)}
    source_notes = {"files": files, "left_out": left} if left else {"files": files}
    return Fitted(replace(scheme, label=reader.label, source=source_notes), picked)


def _has_numbers(batch: Batch) -> bool:
    return not all(np.isnan(column).all() for column in batch.columns.values())


def _narrowed(
    spool: Iterable[_Read], fields: Collection[str], without: Scheme | None
) -> Iterator[Batch]:
    """The batches with only the `fields`, and without the strays of a scheme."""
    kept: frozenset[Any] = frozenset(fields)
    for batch, _, _ in spool:
        if batch.groups is not None:
            columns: Any = {name: one for name, one in batch.columns.items() if name in kept}
            text: Any = {name: rows for name, rows in batch.text_rows.items() if name in kept}
            batch = replace(batch, columns=columns, text=frozenset(text), text_rows=text)
        strays = _strays(batch, without) if without else None
        yield batch.take(np.delete(np.arange(len(batch)), list(strays))) if strays else batch


def _strays(batch: Batch, scheme: Scheme) -> dict[int, Any]:
    """The rows with text in a field that has bins in their group, each with such a field."""
    found: dict[int, Any] = {}
    for field, is_text in batch.text_rows.items():
        assert batch.groups
        features = (scheme.features.get((field, group)) for group in batch.groups.names)
        is_binned = np.array([bool(feature and feature.codes) for feature in features])
        rows = np.flatnonzero(is_text & is_binned[batch.groups.positions])
        found |= dict.fromkeys(rows.tolist(), field)
    return found


def _report_strays(spool: Iterable[_Read], scheme: Scheme, sources: Sequence[Source]) -> bool:
    """Under `by`, only the fit shows whether a text was a fault. Says if any was skipped."""
    found = False
    for batch, file, lines in spool:
        for row, field in sorted(_strays(batch, scheme).items()):
            found = True
            fault = f"{field!r} holds text, and numbers in the other records of its group"
            sources[file].bad_record(lines[row], fault, "mend it, list it in --missing-words")
    for source in sources:
        source.report_skipped()
    return found
