"""Which codec reads a topic. This is the only place outside a format's package that names it."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

from stream_mil._errors import StreamMILError
from stream_mil._messages.codec import MessageCodec
from stream_mil._messages.json.codec import JsonCodec

if TYPE_CHECKING:
    from stream_mil._messages.registry.access import RegistryAccess
    from stream_mil._messages.registry.schemas import Schemas

_OF_THE_EXTRA = ("authlib", "fastavro", "google.protobuf", "grpc_tools", "jsonschema_rs")


def message_codec(
    registry: RegistryAccess | None = None, input: str | None = None, output: str | None = None
) -> MessageCodec:
    """Nothing connects yet. The topics name the registry's subjects."""
    if registry is None:
        return JsonCodec()
    schemas = registry_schemas(registry, input, output)
    from stream_mil._messages.registry.codec import RegistryCodec

    return RegistryCodec(schemas)


def registry_schemas(registry: RegistryAccess, input: str | None, output: str | None) -> Schemas:
    try:
        # A format's library loads with its first schema, which is too late to find it missing.
        if absent := next((name for name in _OF_THE_EXTRA if not find_spec(name)), None):
            raise ImportError(name=absent)
        from stream_mil._messages.registry.client import Registry
        from stream_mil._messages.registry.schemas import Schemas
    except ImportError as error:
        raise StreamMILError(
            f"--registry needs {error.name}, which is not installed; "
            "install 'stream-mil[registry]'."
        ) from None
    return Schemas(Registry(registry), input, output)
