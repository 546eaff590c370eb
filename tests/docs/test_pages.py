"""The README and the pages under docs/ run, and their links lead somewhere."""

import doctest
import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import FENCE, PAGES, blocks

LINK = re.compile(r"""\]\(<?([^)>\s]+)|^\[[^^\]]+\]: +(\S+)|(?:src|href)="([^"]+)""", re.MULTILINE)


def python_blocks(page):
    """Each block to run, with the number of lines before it."""
    for block in blocks(page):
        if block.language in ("python", "py", "pycon") and block.note != "needs Kafka":
            yield block.lines_before, block.code


def run(page):
    """Run the blocks in order, as one program. Those with `>>>` must print what they show."""
    names = {"__name__": "__main__"}
    for line, code in python_blocks(page):
        if code.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), line)
            runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
            failed = runner.run(test, out=report.append, clear_globs=False).failed
            assert not failed, "".join(report)
            names.update(test.globs)
        else:
            exec(compile("\n" * line + code, str(page), "exec"), names)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub gives to the headings."""
    found = []
    for heading in re.findall(r"^#+ +(.+?) *$", prose(page), re.MULTILINE):
        anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        yield f"{anchor}-{found.count(anchor)}" if anchor in found else anchor
        found.append(anchor)


def broken_links(page):
    for match in LINK.finditer(re.sub(r"`[^`\n]*`", "", prose(page))):
        link = urlsplit(match[match.lastindex])
        target = page.parent / unquote(link.path) if link.path else page
        if link.scheme or link.netloc:
            continue
        if not target.exists() or (
            link.fragment and target.suffix == ".md" and link.fragment not in anchors(target)
        ):
            yield link.geturl()


@pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(python_blocks(page))],
    ids=lambda page: page.name,
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    assert list(broken_links(page)) == []


def test_a_wrong_example_or_link_would_be_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `b`, c\n[1](#a-b-c) [2](#d) [3](gone.md) [4](https://example.org) [5](page.md)\n"
        "```python\nx = 1\n```\n"
        "<!-- needs Kafka -->\n\n```python\nraise SystemExit\n```\n"
        "```pycon\n>>> x + 1\n3\n```\n"
    )
    assert list(broken_links(page)) == ["#d", "gone.md"]
    with pytest.raises(AssertionError, match=r"Got:\s+2"):
        run(page)
