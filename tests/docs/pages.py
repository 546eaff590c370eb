"""The Markdown pages, and the fenced blocks in them."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(
    r"^ *(?P<fence>`{3,})(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *(?P=fence) *$", re.MULTILINE
)


class Block(NamedTuple):
    language: str
    code: str
    lines_before: int
    note: str  # The HTML comment just above the block, such as "needs Kafka"


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for block in FENCE.finditer(text):
        note = re.search(r"<!-- (.*) -->\s*\Z", text[: block.start()])
        yield Block(
            block["language"],
            textwrap.dedent(block["code"]),
            text.count("\n", 0, block.start("code")),
            note[1] if note else "",
        )
