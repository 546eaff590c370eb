"""A history and a scheme, for a terminal and for scripts."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC
from typing import Any

from stream_mil._report.alignment import aligned
from stream_mil._report.history import Step
from stream_mil._report.settings_text import setting_text
from stream_mil._report.source import left_out_text, source_text
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.shown.rows import class_mix
from stream_mil._scheme.shown.table import bin_table, features_in, mix_text, printable
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._settings import DEFAULTS

_MOST_WARNINGS = 20  # Of a scheme with groups


def history_text(steps: Sequence[Step]) -> str:
    rows = [
        (
            "*" if step is steps[-1] else "",
            step.name,
            step.scheme.id,
            step.at and f"{step.at.astimezone(UTC):%Y-%m-%d %H:%M:%S}",
            step.kind,
            "yes" if step.pinned else "",
            step.why,
        )
        for step in steps
    ]
    headings = ("", "offset", "id", "time (UTC)", "kind", "pinned", "why")
    return "\n".join(aligned([headings, *rows], right={1}))


def history_json(steps: Sequence[Step]) -> list[dict[str, Any]]:
    return [
        {
            "offset": int(step.name),
            "id": step.scheme.id,
            "parent": step.scheme.parent,
            "at": step.at and step.at.astimezone(UTC).isoformat(timespec="milliseconds"),
            "kind": step.kind,
            "pinned": step.pinned,
            "in_force": step is steps[-1],
            "reason": step.why,
        }
        for step in steps
    ]


def scheme_text(scheme: Scheme, group: str | None = None) -> str:
    """The table of bins, under what the scheme says of itself and above its warnings."""
    title, _, table = bin_table(scheme, group).text().partition("\n")
    features = features_in(scheme, group)
    settings = [
        f"{name}={setting_text(value)}"
        for name, value in scheme.settings
        if value != DEFAULTS[name] and name != "fields"
    ]
    facts = {
        "Why": scheme.reason,
        "Label": scheme.label,
        "Classes": mix_text(class_mix(features, scheme.settings)),
        "Settings": ", ".join(settings),
        "Source": source_text(scheme),
        "Left out": left_out_text(scheme),
    }
    head = [title, *(printable(f"{name}: {fact}") for name, fact in facts.items() if fact)]
    found = (weakness(name, bins, scheme.settings) for name, bins in features.items())
    warnings = [printable(f"Warning: {sentence}") for sentence in found if sentence]
    if scheme.settings.by is not None and group is None and len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS
        warnings[_MOST_WARNINGS:] = [f"And {more:,} more; --only-group NAME shows a group's own."]
    return "\n\n".join("\n".join(block) for block in (head, [table], warnings) if block)
