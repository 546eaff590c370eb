"""A history and a scheme, for a terminal and for scripts."""

from __future__ import annotations

import json
from collections.abc import Sequence
from datetime import UTC
from typing import Any

from stream_mil._report.alignment import aligned
from stream_mil._report.history import Step
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.shown.table import printable
from stream_mil._scheme.shown.weaknesses import weakness
from stream_mil._settings import DEFAULTS

_LONGEST_SOURCE = 200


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


def scheme_text(scheme: Scheme) -> str:
    """The table of bins, under what the scheme says of itself and above its warnings."""
    title, _, table = repr(scheme).partition("\n")
    settings = [
        f"{name}={value if isinstance(value, str) else json.dumps(value)}"
        for name, value in scheme.settings
        if value != DEFAULTS[name] and name != "fields"
    ]
    source = json.dumps(scheme.source, ensure_ascii=False) if scheme.source else ""
    if len(source) > _LONGEST_SOURCE:
        source = f"{source[:_LONGEST_SOURCE]}... (--json has it all)"
    facts = {
        "Why": scheme.reason,
        "Label": scheme.label,
        "Settings": ", ".join(settings),
        "Source": source,
    }
    head = [title, *(printable(f"{name}: {fact}") for name, fact in facts.items() if fact)]
    found = (weakness(name, bins, scheme.settings) for name, bins in scheme.features.items())
    warnings = [printable(f"Warning: {sentence}") for sentence in found if sentence]
    return "\n\n".join("\n".join(block) for block in (head, [table], warnings) if block)
