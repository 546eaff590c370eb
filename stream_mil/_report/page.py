"""The report: one HTML file that holds its data, its style and its script."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from stream_mil._report.history import Step
from stream_mil._report.page_data import page_data

# Joined into one script, in this order.
_SCRIPTS = ("elements.js", "numbers.js", "charts.js", "tables.js", "page.js")


def report_html(steps: Sequence[Step], title: str, group: str | None = None) -> str:
    """The page for a history of one step or more, oldest first, perhaps of one group."""
    style = _asset("page.css")
    script = "\n".join(map(_asset, _SCRIPTS))
    data = page_data(steps, title, group)
    return Template(_asset("page.html")).substitute(
        title=html.escape(data["title"]),
        # The browser may run this script and this style, and may fetch nothing.
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}",
        style=style,
        script=script,
        # With no "<" in the data, no name can close its element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )


def _asset(name: str) -> str:
    return (files("stream_mil._report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
