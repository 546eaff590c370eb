"""Avro in Confluent's framing, by fastavro and the registry's own API, with no code of ours."""

import functools
import io
import json
import urllib.request
from collections.abc import Callable
from typing import Any

import fastavro

_HEADERS = {"Content-Type": "application/vnd.schemaregistry.v1+json"}


def writer(registry: str, topic: str, schema: dict) -> Callable[[dict], bytes]:
    """Register the schema for the topic's values, and return what makes a record a message."""
    answer = _ask(f"{registry}/subjects/{topic}-value/versions", {"schema": json.dumps(schema)})
    prefix, parsed = b"\0" + answer["id"].to_bytes(4), fastavro.parse_schema(schema)

    def write(record: dict) -> bytes:
        body = io.BytesIO()
        fastavro.schemaless_writer(body, parsed, record)
        return prefix + body.getvalue()

    return write


def parser(registry: str) -> Callable[[bytes | None], dict[str, Any] | None]:
    return parser_of(lambda id: json.loads(_ask(f"{registry}/schemas/ids/{id}")["schema"]))


def parser_of(schema_of: Callable[[int], dict]) -> Callable[[bytes | None], dict[str, Any] | None]:
    """What reads a message by its writer's schema, and gives None unless it fits exactly."""

    @functools.cache
    def parsed(id: bytes) -> Any:
        return fastavro.parse_schema(schema_of(int.from_bytes(id)))

    def parse(value: bytes | None) -> dict[str, Any] | None:
        if not value or value[0] != 0 or len(value) < 5:
            return None
        schema, body = parsed(value[1:5]), io.BytesIO(value[5:])
        try:
            record = fastavro.schemaless_reader(body, schema)
        except (EOFError, IndexError, ValueError):
            return None
        return None if body.read(1) else record

    return parse


def _ask(url: str, content: dict | None = None) -> Any:
    request = urllib.request.Request(url, content and json.dumps(content).encode(), _HEADERS)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(request, timeout=60) as response:
        return json.load(response)
