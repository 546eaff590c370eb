"""What a scheme says about the records that it was fitted on, in words."""

from __future__ import annotations

from collections.abc import Sequence

from stream_mil._scheme.scheme import Scheme

_MOST_FILES, _MOST_FIELDS = 3, 12


def source_text(scheme: Scheme) -> str:
    """The files or the topic. Empty if the scheme names neither."""
    files, topic = scheme.source.get("files"), scheme.source.get("topic")
    if isinstance(files, list):
        paths = [str(one.get("path") if isinstance(one, dict) else one) for one in files]
        return _some(["standard input" if path == "-" else path for path in paths], _MOST_FILES)
    return f"the topic {topic}" if isinstance(topic, str) else ""


def left_out_text(scheme: Scheme) -> str:
    """The fields that were not picked, with the reasons where those are known."""
    reasons, names = scheme.source.get("left_out"), scheme.source.get("left_alone")
    if isinstance(reasons, dict):
        parts = [f"{name} ({why})" for name, why in reasons.items() if name != scheme.label]
    else:
        parts = (
            [str(name) for name in names if name != scheme.label] if isinstance(names, list) else []
        )
    return _some(parts, _MOST_FIELDS)


def _some(parts: Sequence[str], most: int) -> str:
    more = f" and {len(parts) - most:,} more" if len(parts) > most else ""
    return ", ".join(part[:200] for part in parts[:most]) + more
