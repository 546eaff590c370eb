"""The examples in the public docstrings run.

`--doctest-modules` passes over a class whose `__module__` is not the module that defines it.
"""

import doctest
import inspect
import re

import pytest

import stream_mil
from tests.docs.pages import ROOT


def docstrings(public):
    """Its own, and those of the methods and properties that this package gives it."""
    yield public.__name__, public.__doc__
    for owner in getattr(public, "__mro__", ()):
        if owner.__module__.partition(".")[0] == public.__module__.partition(".")[0]:
            for name, member in vars(owner).items():
                if inspect.isroutine(member) or isinstance(member, property):
                    yield f"{public.__name__}.{name}", member.__doc__


def run_examples(public):
    """How many examples ran. They start with the public names, and no private one."""
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for name, text in docstrings(public):
        names = {name: getattr(stream_mil, name) for name in stream_mil.__all__}
        test = doctest.DocTestParser().get_doctest(text or "", names, name, None, 0)
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
    return runner.tries


@pytest.mark.parametrize("name", stream_mil.__all__)
def test_a_public_name_has_a_docstring_whose_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(stream_mil, name)
    assert public.__doc__
    assert run_examples(public) >= public.__doc__.count(">>> ")


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^::: stream_mil\.(\w+)$", page, re.M)) == set(stream_mil.__all__)


@pytest.mark.parametrize("kind", [lambda function: function, classmethod, staticmethod, property])
def test_a_wrong_example_in_a_method_would_be_found(kind):
    def method():
        pass

    method.__doc__ = ">>> 1 + 1\n3"
    with pytest.raises(AssertionError, match=r"Got:\s+2"):
        run_examples(type("Public", (), {"__module__": "stream_mil", "method": kind(method)}))
