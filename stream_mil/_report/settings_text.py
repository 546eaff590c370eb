"""The value of a setting, for people and for scripts."""

from __future__ import annotations

import json
from typing import Any


def setting_json(value: Any) -> Any:
    """The keys of `per_field` are names, which need not be text."""
    return {str(name): own for name, own in value.items()} if isinstance(value, dict) else value


def setting_text(value: Any) -> str:
    if value is None:
        return "unset"
    return value if isinstance(value, str) else json.dumps(setting_json(value), ensure_ascii=False)
