"""The options of every command that talks to Kafka."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_mil._cli.options.command import KAFKA_TABLE
from stream_mil._cli.options.fit_settings import Function
from stream_mil._errors import SettingsError
from stream_mil._kafka.client import settings as client_settings

if TYPE_CHECKING:
    from stream_mil._kafka.client.cluster import Cluster

_OPTIONS: list[Callable[[Any], Any]] = [
    click.option("--brokers", metavar="HOST:PORT,...", help="Where Kafka is."),
    click.option(
        "-X",
        "--client-setting",
        "client_setting",
        metavar="KEY=VALUE",
        multiple=True,
        help="A setting of the Kafka client (librdkafka). Repeat for more.",
    ),
    click.option("--client-config", metavar="FILE", help="A properties file of client settings."),
]


def kafka_options(function: Function) -> Function:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def cluster_from(options: dict[str, Any], output: str, group: str | None = None) -> Cluster:
    """Take the Kafka options out of a command's options. Nothing connects yet."""
    from stream_mil._kafka.client.cluster import Cluster
    from stream_mil._kafka.client.topics import default_group

    table = click.get_current_context().meta.get(KAFKA_TABLE, {})
    if not isinstance(table, dict):
        raise SettingsError(f"In the TOML file, {KAFKA_TABLE} must be a table of client settings.")
    settings = {
        **client_settings.from_table(table),
        **_from_file(options.pop("client_config")),
        **client_settings.from_variables(os.environ),
        **client_settings.from_pairs(options.pop("client_setting")),
    }
    brokers = options.pop("brokers") or settings.get("bootstrap.servers")
    if not brokers:
        raise click.UsageError("Missing option '--brokers'.", click.get_current_context())
    return Cluster(brokers, settings, group or default_group(output))


def _from_file(path: str | None) -> dict[str, str]:
    if path is None:
        return {}
    try:
        return client_settings.from_properties(Path(path).read_text(encoding="utf-8-sig"), path)
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text; save it as UTF-8.") from None
