"""The options that follow from the settings of a fit."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

import click

from stream_mil._settings import DEFAULTS, FIELD_KEYS, Settings

Function = TypeVar("Function", bound=Callable[..., Any])

_SECONDS_IN = {"ms": 0.001, "": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


class Listed(click.ParamType[tuple[Any, ...]]):
    """Items between commas. One that holds a comma goes in double quotes, as in CSV."""

    name = "a,b"

    def __init__(self, item: click.ParamType[Any] = click.STRING) -> None:
        self._item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, str):
            value = next(csv.reader([value.replace("\n", ",")], skipinitialspace=True), [])
        return tuple(self._item.convert(item, param, ctx) for item in value if item != "")


class FieldSetting(click.ParamType[tuple[str, str, Any]]):
    """FIELD.SETTING=VALUE, or FIELD=VALUE for the one setting `key`. "none" unsets it."""

    envvar_list_splitter = ";"

    def __init__(self, key: str | None = None) -> None:
        self._key = key
        self.name = "FIELD=a,b" if key else "FIELD.SETTING=VALUE"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        field, _, text = value.strip().rpartition("=")
        key = self._key
        if key is None:
            field, _, key = field.rpartition(".")
            key = key.replace("-", "_")
        if not field:
            example = "age=18,65" if self._key else "age.max_bins=5"
            self.fail(f"{value!r:.80} is not {self.name}, such as {example}.", param, ctx)
        if text == "none" or key not in FIELD_KEYS:  # The settings refuse an unknown one.
            return field, key, None
        declared = Settings.model_fields.get(key)
        return field, key, _type_of(key, declared and declared.annotation).convert(text, param, ctx)


_per_field_option = click.option(
    "--per-field",
    type=FieldSetting(),
    multiple=True,
    help="A setting for one field, such as balance.missing_values=-1. May be repeated.",
)
_cuts_option = click.option(
    "--cuts",
    type=FieldSetting("cuts"),
    multiple=True,
    help="Fixed cuts for one field, such as age=18,65. May be repeated.",
)


class Seconds(click.ParamType[float]):
    """A length of time: a number of seconds, or such as 90s, 10m, 2h, 1d or 1h30m."""

    name = "seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = parse_seconds(str(value))
        if seconds is None:
            self.fail(f"{value!r:.40} is not a time such as 90, 10m or 2h.", param, ctx)
        return seconds


def parse_seconds(text: str) -> float | None:
    part = r"(\d{1,12}(?:\.\d*)?|\.\d+) ?(ms|s|m|h|d|w|$) ?"
    if not re.fullmatch(f"(?:{part})+", text, re.ASCII):
        return None
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in re.findall(part, text))


def setting_options(*, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """An option per setting, and --label. Unset ones are None; `given_settings` takes the rest."""

    def decorate(function: Function) -> Function:
        for name, field in reversed(Settings.model_fields.items()):
            if name not in without and name != "per_field":
                default = "" if field.default is None else f"  [default: {field.default}]"
                flag = name.replace("_", "-")
                function = click.option(
                    f"--{flag}/--no-{flag}" if field.annotation is bool else f"--{flag}",
                    type=_type_of(name, field.annotation),
                    default=None,
                    help=f"{field.description}{default}",
                )(function)
            elif name == "per_field":
                function = _cuts_option(_per_field_option(function))
        label = click.option("--label", metavar="FIELD", help="The field with the class or target.")
        return label(function)

    return decorate


def given_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Take the settings out of a command's options, and give those that the user set."""
    values = {name: options.pop(name, None) for name in DEFAULTS}
    per_field: dict[str, dict[str, Any]] = {}
    for field, key, value in (*(values["per_field"] or ()), *(options.pop("cuts", None) or ())):
        per_field.setdefault(field, {})[key] = value
    values["per_field"] = per_field or None
    return {name: value for name, value in values.items() if value is not None}


def _type_of(name: str, annotation: Any) -> click.ParamType[Any]:
    for kind in (annotation, *get_args(annotation)):
        if get_origin(kind) is Literal:
            return click.Choice(get_args(kind))
    if name in _TYPES:
        return _TYPES[name]
    return click.FLOAT if annotation is float else click.INT


_TYPES: Mapping[str, click.ParamType[Any]] = {
    "fields": Listed(),
    "exclude": Listed(),
    "suffix": click.STRING,
    "by": click.STRING,
    "round_cuts": click.BOOL,
    "cuts": Listed(click.FLOAT),
    "also": Listed(),
    "missing_values": Listed(click.FLOAT),
}
