"""The options of every command that talks to a Schema Registry."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import click

from stream_mil._cli.options.fit_settings import Function
from stream_mil._errors import SettingsError
from stream_mil._messages.registry.access import RegistryAccess, is_setting

_VARIABLE_PREFIX = "STREAM_MIL_REGISTRY_"


def registry_options(function: Function) -> Function:
    function = click.option(
        "--registry-setting",
        metavar="KEY=VALUE",
        multiple=True,
        help="A setting of the registry's client, such as basic.auth.user.info. Repeat for more.",
    )(function)
    return click.option(
        "--registry", metavar="URL", help="A Schema Registry, for Avro, Protobuf and JSON Schema."
    )(function)


def registry_from(options: dict[str, Any]) -> RegistryAccess | None:
    """Take the registry's options out of a command's options. Nothing connects yet."""
    url, pairs = options.pop("registry"), options.pop("registry_setting")
    if not url:
        if pairs:
            raise SettingsError("--registry-setting needs --registry.")
        return None
    # Click would let one option on the command line hide the file's whole list.
    context = click.get_current_context()
    in_file = _from_pairs((context.default_map or {}).get("registry_setting", ()))
    source = context.get_parameter_source("registry_setting")
    typed = {} if source is click.core.ParameterSource.DEFAULT_MAP else _from_pairs(pairs)
    return RegistryAccess(url, in_file | _from_variables() | typed)


def _from_pairs(pairs: Iterable[str]) -> dict[str, str]:
    parts = [pair.partition("=") for pair in pairs]
    if not all(equals for _, equals, _ in parts):  # Not shown, as it may be half of a password.
        raise SettingsError("Each --registry-setting takes a setting as KEY=VALUE.")
    return {key.strip(): value for key, _, value in parts}


def _from_variables() -> dict[str, str]:
    """STREAM_MIL_REGISTRY_SSL_CA_LOCATION is ssl.ca.location."""
    found = {
        name.removeprefix(_VARIABLE_PREFIX).lower().replace("_", "."): value
        for name, value in os.environ.items()
        if name.startswith(_VARIABLE_PREFIX)
    }
    # Kubernetes sets others with this prefix, if a service has that name.
    return {key: value for key, value in found.items() if is_setting(key)}
