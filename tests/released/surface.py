"""All that a program can rely on, a line each, as found in the installed package."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import click

import stream_mil

_HEADER = re.compile(r'"(mil-[a-z-]+)"')
_SENTINEL = re.compile(r"<object object at \w+>")


def python_names():
    for name in stream_mil.__all__:
        yield from _lines_of(f"stream_mil.{name}", getattr(stream_mil, name))
    for path in Path(stream_mil.__file__).parent.glob("[a-z]*.py"):
        module = import_module(f"stream_mil.{path.stem}")
        for name in module.__all__:
            yield from _lines_of(f"{module.__name__}.{name}", getattr(module, name))


def _lines_of(name, value):
    yield name
    if not inspect.isclass(value):
        yield from _parameters(name, value)
        return
    ours = [base for base in value.__mro__ if base.__module__.startswith("stream_mil")]
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    for member in {member for base in ours for member in vars(base)}:
        found = getattr(value, member, None)
        if member == "__init__":
            yield from _parameters(name, found)
        elif not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(found) or inspect.ismethod(found):
                yield from _parameters(f"{name}.{member}", found)


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            shown = _SENTINEL.sub("...", str(parameter.replace(annotation=parameter.empty)))
            by_place = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            yield f"{name}({f'{place}: ' if by_place else ''}{shown})"


def commands():
    from stream_mil._cli.main import cli

    yield from _options("stream-mil", cli, click.Context(cli))


def _options(name, command, context):
    yield name
    for option in command.params:
        if isinstance(option, click.Option):
            variable = f" ${option.envvar}" if option.envvar else ""
            yield from (f"{name} {flag}{variable}" for flag in option.opts + option.secondary_opts)
            for choice in getattr(option.type, "choices", ()):
                yield f"{name} {option.opts[-1]}={choice}"
    if isinstance(command, click.Group):
        for inner in command.list_commands(context):
            yield from _options(f"{name} {inner}", command.get_command(context, inner), context)


def headers():
    for path in Path(stream_mil.__file__).parent.rglob("*.py"):
        yield from (f"header {name}" for name in _HEADER.findall(path.read_text(encoding="utf-8")))


def offline_surface():
    return sorted({*python_names(), *commands(), *headers()})


def metrics(page):
    """The series of a /metrics page, with their labels, and the values of those that are fixed."""
    found = set()
    for name, labels in re.findall(r"^(stream_mil_\w+)(?:\{(.*)\})? ", page, re.MULTILINE):
        pairs = re.findall(r'(\w+)="([^"]*)"', labels)
        shown = [f"{key}={value}" if key in ("reason", "outcome") else key for key, value in pairs]
        found.add(" ".join(["metric", name, *shown]))
    return sorted(found)
