"""The rules of `stream-mil refit`: which fields it fits, and whether it publishes the result."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

from stream_mil._errors import FitError, SettingsError, warn
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError
from stream_mil._kafka.client.offsets import Positions, committed_offsets
from stream_mil._kafka.fitting.job import fields_of
from stream_mil._kafka.history.changes import (
    Change,
    Outcome,
    compare_and_append,
    warn_of_new_output,
)
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._refit.drift import ENOUGH_VALUES
from stream_mil._refit.ignored import ignored_settings
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.groups import field_of
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import refuse_label_among_fields, settings_from

# Fits the scheme that follows an entry, or the first one.
FitAfter = Callable[[Entry | None], Scheme]


def refit_settings(
    given: Mapping[str, Any], label: str | None, dropped: Collection[str], current: Entry | None
) -> dict[str, Any]:
    """The given settings, with the fields in force added to `fields` and the dropped taken out.

    A field stops being binned only when it is dropped by name. Otherwise raw values could reach
    a model that reads codes.
    """
    old = fields_of(current.scheme) if current else ()
    if unknown := [name for name in dropped if name not in old]:
        raise SettingsError(
            f"The scheme in force does not bin {unknown[0]!r}; check --drop-fields."
        )
    names = [name for name in (*old, *given.get("fields", ())) if name not in dropped]
    if dropped and not names:
        raise SettingsError("--drop-fields leaves nothing to bin.")
    if current:
        _refuse_contradictions(names, given, dropped, current.scheme)
    refuse_label_among_fields(label or (current.scheme.label if current else None), names)
    values = {**given, "fields": tuple(dict.fromkeys(names))} if names else dict(given)
    settings = settings_from(values, current.scheme.settings if current else None)
    for sentence in ignored_settings(settings, given):
        warn(sentence)
    return values


def fit_and_publish(
    cluster: Cluster, schemes: SchemesTopic, input: str | None, fit: FitAfter, *, dry_run: bool
) -> Outcome:
    """Fit, and put the result in force. If another writer gets in first, fit again after it."""

    def decide(current: Entry | None) -> Change:
        new, old = fit(current), current.scheme if current else None
        same = old is not None and (old, old.settings, old.label) == (new, new.settings, new.label)
        writes = not (same or dry_run)
        if writes and old:
            _refuse_unfit(new, old)
            warn_of_new_output(old, new)
        return Change(
            "refit" if old else "fit",
            new,
            pinned=bool(current and current.pinned),
            redundant=same,
            positions=_group_positions(cluster, input) if writes else None,
        )

    return compare_and_append(schemes, decide, dry_run=dry_run)


def _refuse_contradictions(
    names: Collection[str], given: Mapping[str, Any], dropped: Collection[str], old: Scheme
) -> None:
    """Refuse where an exclusion or a pattern would quietly undo another option."""
    exclude = given.get("exclude", old.settings.exclude)
    binned = fields_of(old)
    choice = FieldChoice(names, exclude, binned)
    for name in names:
        if name in binned and choice.excludes(name):
            raise SettingsError(
                f"--exclude covers {name!r}, which the scheme in force bins; "
                "to stop binning it, also name it in --drop-fields."
            )
        if "exclude" not in given and name not in choice.patterns and choice.excludes(name):
            raise SettingsError(
                f"The scheme in force excludes {name!r}; to bin it, give --exclude without it."
            )
    if again := [name for name in dropped if choice.takes(name)]:
        raise SettingsError(
            f"A pattern in --fields would add {again[0]!r} again; also name it in --exclude."
        )


def _refuse_unfit(scheme: Scheme, old: Scheme) -> None:
    if scheme.records < ENOUGH_VALUES:
        raise FitError(
            f"Nothing was published: {scheme.records} records are too few to replace bins; "
            f"it takes {ENOUGH_VALUES}."
        )
    with_bins = {field_of(name) for name, feature in scheme.features.items() if feature.codes}
    settled = with_bins.union(fields_of(old))
    for name in fields_of(scheme):
        if name not in settled:
            raise FitError(
                f"Nothing was published: no record has a number in {name!r}; check --fields."
            )


def _group_positions(cluster: Cluster, topic: str | None) -> Positions | None:
    """Where the workers stand, so that their next check for drift counts from now."""
    with suppress(ClusterError):
        return committed_offsets(cluster, topic) if topic else None
    return None
