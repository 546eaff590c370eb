"""Fitting a scheme on every row of a frame or an array."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stream_mil._binning.arrays import Ints
from stream_mil._errors import FitError, SettingsError, warn
from stream_mil._files.choosing import counts_rows, is_date
from stream_mil._files.columns.column import Values
from stream_mil._frames.table import ArrayTable, FrameTable, Table, table_of
from stream_mil._messages.picking import (
    A_DATE,
    AN_ID,
    NO_VALUES,
    NOT_NUMERIC,
    listing,
    reason_in_groups,
)
from stream_mil._refit.batch import Batch, Labels, refuse_too_many
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.grouped import too_many_groups
from stream_mil._refit.ignored import ignored_settings
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.frames import Column, refuse_nested
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import (
    MAX_GROUPS,
    SCHEDULE,
    Settings,
    refuse_label_among_fields,
    settings_from,
)
from stream_mil._transformer.frames import example_rows, labels_for

_VALUES_JUDGED = 1000
_MOST_LEFT_OUT = 100
_CATEGORIES = "categories"
_PLAIN_REASONS = (None, NOT_NUMERIC, _CATEGORIES)  # These surprise nobody.


def fit(X: Any, y: Any = None, **params: Any) -> Scheme:
    """Fit a scheme on every row of `X`. It has the id that `stream-mil fit` gives for those rows.

    Like the command, it leaves out columns that look like ids, codes, flags or times unless
    `fields` or `per_field` names them, and says so.

    Parameters
    ----------
    X
        A pandas or polars frame, or an array. An array's columns are named x0, x1 and so on, and
        `params` may give them by position too.
    y
        A label for each row, or the name of the column that holds them.
    **params
        Those of `MILDiscretizer`, but for `warmup`, `window`, `refit_every` and `refit_threshold`.

    Examples
    --------
    >>> import pandas as pd
    >>> import stream_mil
    >>> X = pd.DataFrame({"price": [0.5, 1.5, 2.5, 3.5], "shop": "north"})
    >>> scheme = stream_mil.fit(X, method="quantile", n_bins=2)
    >>> scheme.transform_one({"price": 3.0, "shop": "north"})
    {'price': 2, 'shop': 'north'}
    """
    if schedule := SCHEDULE & params.keys():
        raise SettingsError(
            f"fit uses every row at once, so it takes no {min(schedule)}; to go on learning, "
            "give that to MILDiscretizer.from_scheme."
        )
    table, label = table_of(X), y if isinstance(y, str) else None
    settings = settings_for(table, params)
    if label is not None:
        _require_columns(table, [label], "y")
        refuse_label_among_fields(label, settings.fields)
        y = table.as_it_came(label)
    labels = labels_for(X, y, len(table))
    return fit_table(table, labels, settings, label=label, leaves_ids=True)


def settings_for(table: Table, params: Mapping[str, Any], base: Settings | None = None) -> Settings:
    """Check `params`, in which the columns of an array may be given by position."""
    settings = settings_from(params, base)
    if not isinstance(table, ArrayTable):
        return settings
    names: dict[Hashable, Hashable] = dict(enumerate(table.names))
    renamed: dict[str, Any] = {"by": names.get(settings.by, settings.by)}
    for part in ("fields", "exclude"):
        given = getattr(settings, part)
        renamed[part] = given and [names.get(name, name) for name in given]
    per_field = {names.get(name, name): own for name, own in (settings.per_field or {}).items()}
    return settings_from({**dict(settings), **renamed, "per_field": per_field})


def fit_table(
    table: Table,
    labels: Labels,
    settings: Settings,
    *,
    label: str | None = None,
    leaves_ids: bool = False,
) -> Scheme:
    """With `leaves_ids`, columns are picked as those of a file are. Else all numeric ones are."""
    if not len(table):
        raise FitError("X has no rows to fit.")
    for sentence in ignored_settings(settings):
        warn(sentence)
    reasons = _pick(table, settings, label, leaves_ids)
    fields = [name for name, why in reasons.items() if why is None]
    settings = settings_from({"fields": fields}, settings)

    def examples() -> list[dict[Hashable, Any]]:
        rows, names = example_rows(len(table)), [name for name in table.names if name != label]
        columns = [table.cells(name, rows) for name in names]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    fitter = SchemeFitter(settings)
    fitter.examples = examples
    batches = [_batch(table.by_columns(), fields, labels, settings.by)]
    scheme = fitter.fit_all(lambda: batches).scheme
    OutputPlan.of(scheme).refuse_added(table.names)
    left = [(f"{name!s:.200}", why) for name, why in reasons.items() if why][:_MOST_LEFT_OUT]
    return replace(scheme, label=label, source={"left_out": dict(left)} if left else {})


def _batch(table: Table, fields: Sequence[Hashable], labels: Labels, by: Hashable) -> Batch:
    read = {name: table.column(name) for name in fields}
    columns = {name: column.numbers for name, column in read.items() if column}
    text_rows = {name: one.text for name, one in read.items() if one and one.text is not None}
    kinds = {name: table.kind(name) for name in fields if name in text_rows or not read[name]}
    groups = None if by is None else table.groups(by)
    if text_rows and not groups:
        name, rows = next(iter(text_rows.items()))
        warn(
            f"{name!r:.80} holds values that are not numbers, such as "
            f"{table.cells(name, [int(rows.argmax())])[0]!r:.40}. They are fitted as missing but "
            "never binned; replace them with NaN."
        )
    return Batch(columns, labels, frozenset(kinds), groups, text_rows if groups else {}, kinds)


def _pick(
    table: Table, settings: Settings, label: str | None, leaves_ids: bool
) -> dict[Hashable, str | None]:
    """Each chosen column, with the reason to leave it alone if there is one."""
    known = dict.fromkeys(table.names)
    choice = FieldChoice.of(settings, known)
    if isinstance(table, FrameTable):
        refuse_nested(table.frame, choice.parents)
    _require_columns(table, choice.named, "fields")
    _require_columns(table, [] if settings.by is None else [settings.by], "by")
    if settings.by is not None and len(table.groups(settings.by).names) > MAX_GROUPS:
        raise too_many_groups(settings.by)  # Before each group is judged
    for entry in FieldChoice(settings.fields, settings.exclude, known).unmatched(known):
        warn(f"The settings name {entry!r:.80}, and no column matches; check its spelling.")
    named = frozenset(choice.named)
    chosen = [name for name in choice.resolve(known) if label is None or name != label]
    refuse_too_many(chosen)
    reasons = {
        name: None if name in named else _reason_to_leave(table, name, settings, leaves_ids)
        for name in chosen
    }
    left = [f"{name} ({why})" for name, why in reasons.items() if why]
    if len(left) == len(chosen):
        found = listing(left) or "none"
        raise FitError(f"No column looks like one to bin; name some in fields. Found: {found}.")
    numeric = [f"{name} ({why})" for name, why in reasons.items() if why not in _PLAIN_REASONS]
    if numeric:
        warn(f"Leaving {listing(numeric)} unbinned; name them in fields or in exclude.")
    return reasons


def _reason_to_leave(table: Table, name: Hashable, settings: Settings, judges: bool) -> str | None:
    if table.is_categorical(name) and not settings.own(name):
        return _CATEGORIES
    if (column := table.column(name)) is None:
        return NOT_NUMERIC
    if not judges:
        return None
    held = ~np.isnan(column.numbers) | (False if column.text is None else column.text)
    rows = [np.flatnonzero(held)]
    if settings.by is not None:
        rows = [part[held[part]] for _, part in table.groups(settings.by).rows()]
    values = [_values(table, name, column, part[:_VALUES_JUDGED]) for part in rows]
    # A position is no name to judge by.
    judged = name if isinstance(name, str) and isinstance(table, FrameTable) else "value"
    why = reason_in_groups(judged, values)
    if counts_rows(judged, Values(table.cells(name, slice(_VALUES_JUDGED)))):
        why = AN_ID
    elif why is None and is_date(judged, [value for part in values for value in part]):
        why = A_DATE
    if why == NOT_NUMERIC:
        return "numbers and text"
    is_asked_for = settings.fields is not None or settings.own(name)  # Which overrules a guess
    return None if is_asked_for and why != NO_VALUES else why


def _values(table: Table, name: Hashable, column: Column, rows: Ints) -> list[Any]:
    if column.text is None or not len(rows):
        return list(column.numbers[rows].tolist())
    return table.cells(name, rows.tolist())


def _require_columns(table: Table, wanted: Sequence[Hashable], parameter: str) -> None:
    known = frozenset(table.names)
    for name in wanted:
        if name not in known:
            raise SettingsError(
                f"X has no column {name!r:.80}; give {parameter} one of "
                f"{listing([f'{one!r:.80}' for one in table.names])}."
            )
