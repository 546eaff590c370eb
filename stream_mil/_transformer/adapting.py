"""A scheme's bins under other settings."""

from __future__ import annotations

from dataclasses import replace

from stream_mil._errors import SettingsError
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import field_of, fields_behind
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings


def adapted(scheme: Scheme, settings: Settings) -> Scheme:
    """The scheme's bins under other settings, for the fields that those choose."""
    if settings.by != scheme.settings.by:
        raise SettingsError(
            f"The scheme was fitted with by={scheme.settings.by!r:.80}, which cannot change; "
            "fit a new one."
        )
    # A fit under "random" has counted the missing values in the bins that it drew for them.
    drawn = scheme.settings.missing == "random" and any(f.missing for f in scheme.features.values())
    if drawn and settings.encode == "woe" and settings.missing != "random":
        raise SettingsError(
            'The scheme was fitted with missing="random", so its counts give no weights for '
            f'missing="{settings.missing}"; fit a new one.'
        )
    fields, choice = fields_behind(scheme.features), FieldChoice.of(settings)
    # The scheme's own exclusions were applied when it was fitted, with more names in sight.
    settled = fields if settings.exclude == scheme.settings.exclude else {}
    chosen = {
        name: None
        for name in FieldChoice(settings.fields).resolve(fields)
        if name in settled or not choice.excludes(name)
    }
    if settings.by is None:
        features = {name: scheme.features.get(name, Feature()) for name in chosen}
    else:
        features = {
            name: bins for name, bins in scheme.features.items() if field_of(name) in chosen
        }
    unbinned = frozenset(name for name in scheme.unbinned if name[0] in chosen)
    new = replace(scheme, features=features, settings=settings, unbinned=unbinned)
    return scheme if new == scheme else replace(new, parent=scheme.id, reason="settings changed")
