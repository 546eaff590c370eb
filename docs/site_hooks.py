"""What the site needs besides docs/: the pages at the top level, and the parameters' defaults."""

from pathlib import Path

import griffe
from mkdocs.structure.files import File

from stream_mil._settings import DEFAULTS

ROOT = Path(__file__).parents[1]
PAGE_OF = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files, config):
    for source, page in PAGE_OF.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown, **_):
    for source, page in PAGE_OF.items():
        markdown = markdown.replace(f"](../{source}", f"]({page}")
        markdown = markdown.replace(f"]({source}", f"]({page}")
    return markdown


class DefaultValues(griffe.Extension):
    """Shows `c=20` where the source, which declares each default once, has `c=DEFAULTS["c"]`."""

    def on_function_instance(self, *, func, **_):
        for parameter in func.parameters:
            if str(parameter.default) == f"DEFAULTS[{parameter.name!r}]":
                parameter.default = repr(DEFAULTS[parameter.name])
