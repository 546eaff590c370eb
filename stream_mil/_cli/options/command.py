"""What every subcommand shares: options from variables and a TOML file, and logging."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from stream_mil._cli.logs import start_logging
from stream_mil._errors import SettingsError

KAFKA_TABLE = "kafka"
PER_FIELD = "per_field"


class Command(click.Command):
    """Use as `@click.command(cls=Command)`. An option wins over a variable, and that over TOML."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params.append(
            click.Option(
                ["--config"],
                metavar="FILE",
                is_eager=True,
                expose_value=False,
                callback=_use_config,
                help="A TOML file of options.",
            )
        )
        for option in self.params:
            if isinstance(option, click.Option) and option.envvar is None:
                option.envvar = f"STREAM_MIL_{_key(option).upper()}"

    def invoke(self, ctx: click.Context) -> Any:
        start_logging()
        if PER_FIELD in ctx.params:  # Options add to the file's tables, setting by setting.
            ctx.params[PER_FIELD] = (*ctx.meta.get(PER_FIELD, ()), *ctx.params[PER_FIELD])
        return super().invoke(ctx)


def _use_config(ctx: click.Context, _: click.Parameter, path: str | None) -> None:
    """Top-level keys serve every command that has them; a table such as [worker] serves one."""
    if path is None:
        return
    try:
        content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not TOML in UTF-8; save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not TOML: {error}.") from None
    ctx.meta[KAFKA_TABLE] = content.pop(KAFKA_TABLE, {})
    root = ctx.find_root()
    table = content.get(root.invoked_subcommand or "", {})
    tables = (content, table) if isinstance(table, dict) else (content,)
    ctx.meta[PER_FIELD] = [found for part in tables for found in _take_per_field(path, part)]
    shared = {key: value for key, value in content.items() if not isinstance(value, dict)}
    _refuse_unknown(path, content, root)
    given = {key.replace("-", "_"): value for key, value in {**shared, **table}.items()}
    ctx.default_map = {
        str(option.name): _as_typed(given[_key(option)], option)
        for option in _options(ctx.command, ctx)
        if _key(option) in given
    }


def _take_per_field(path: str, table: dict[str, Any]) -> Iterator[tuple[str, str, Any]]:
    for key in (PER_FIELD, "per-field"):
        if isinstance(table.get(key), dict):
            yield from _field_settings(path, table.pop(key), ())


def _field_settings(
    path: str, table: Mapping[str, Any], names: tuple[str, ...]
) -> Iterator[tuple[str, str, Any]]:
    """Each field, setting and value. [per_field.a.b] is about the nested field a.b."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _field_settings(path, value, (*names, key))
        elif names:
            yield ".".join(names), key.replace("-", "_"), None if value == "none" else value
        else:
            raise SettingsError(
                f"{path} sets {key!r} for no field; put it in a table such as [per_field.age]."
            )


def _as_typed(value: Any, option: click.Option) -> Any:
    """A value as it would be typed, so that 1.5 for a count is refused and not rounded."""
    if isinstance(value, list):
        return list(map(str, value))
    return [str(value)] if option.multiple else str(value)


def _refuse_unknown(path: str, content: Mapping[str, Any], root: click.Context) -> None:
    assert isinstance(root.command, click.Group)
    for key, value in content.items():
        is_table = isinstance(value, dict)
        command = root.command.get_command(root, key) if is_table else root.command
        if command is None or (not is_table and key in root.command.list_commands(root)):
            raise SettingsError(f"{path} has {key!r} where the table of a command should be.")
        for name in value if is_table else [key]:
            if name.replace("-", "_") not in map(_key, _options(command, root)):
                raise SettingsError(f"{path} sets {name!r}, and there is no such option.")


def _options(command: click.Command, ctx: click.Context) -> Iterator[click.Option]:
    yield from (option for option in command.params if isinstance(option, click.Option))
    if isinstance(command, click.Group):
        for name in command.list_commands(ctx):
            if inner := command.get_command(ctx, name):
                yield from _options(inner, ctx)


def _key(option: click.Option) -> str:
    """The option's name in a variable or a TOML file: that of its first long flag."""
    flag = next(flag for flag in option.opts if flag.startswith("--"))
    return flag.removeprefix("--").replace("-", "_")
