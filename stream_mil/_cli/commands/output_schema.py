"""`stream-mil output-schema`."""

from __future__ import annotations

import json
import re
from typing import Any

import click

from stream_mil._cli.options.command import Command
from stream_mil._cli.options.kafka import cluster_from, kafka_options
from stream_mil._cli.options.registry import registry_from, registry_options
from stream_mil._errors import SchemeError
from stream_mil._messages.formats import registry_schemas
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Scheme

_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@click.command("output-schema", cls=Command)
@registry_options
@click.option("--input", metavar="TOPIC", help="Start from the latest schema of this topic.")
@click.option("--id", metavar="ID", help="Start from the schema with this id or GUID.")
@click.option(
    "--message",
    default="0",
    show_default=True,
    metavar="INDEXES",
    help="Which message of a Protobuf schema, such as 1 or 0.2.",
)
@kafka_options
@click.option("--output", metavar="TOPIC", help="Use the scheme in force for this topic.")
@click.option("--scheme", metavar="FILE", help="Use this scheme.")
@click.option("--text", is_flag=True, help="Print the schema alone, for reading.")
def command(**options: Any) -> None:
    """Print the schema that a worker's output needs, for an administrator to register.

    It comes as the body of a POST to /subjects/OUTPUT-value/versions. Nothing is registered.
    """
    registry, id = registry_from(options), options["id"]
    if registry is None or not (id or options["input"]):
        raise click.UsageError("Give --registry, and --input or --id.")
    if id and not (re.fullmatch(r"[0-9]{1,10}", id) or _GUID.fullmatch(id)):
        raise click.UsageError("--id takes a schema's number or its GUID.")
    if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,6})*", options["message"]):
        raise click.UsageError("--message takes message indexes, such as 1 or 0.2.")
    document = registry_schemas(registry, options["input"], None).derived(
        int(id) if id and id.isdigit() else id,
        tuple(map(int, options["message"].split("."))),
        OutputPlan.of(_scheme(options)),
    )
    if options["text"]:
        from stream_mil._messages.registry.schemas import readable

        click.echo(readable(document))
    else:
        click.echo(json.dumps(document.as_request()))


def _scheme(options: dict[str, Any]) -> Scheme:
    """The scheme in force wins, as it does in a worker that has the same options."""
    output = options["output"]
    if output and (options["brokers"] or not options["scheme"]):
        from stream_mil._kafka.history.schemes_topic import SchemesTopic

        with SchemesTopic(cluster_from(options, output), output) as schemes:
            if current := schemes.catch_up().current:
                return current.scheme
        if not options["scheme"]:
            raise SchemeError(f"{output!r} has no scheme yet; fit one with 'stream-mil refit'.")
    if not options["scheme"]:
        raise click.UsageError("Give --brokers and --output, or --scheme.")
    return Scheme.load(options["scheme"])
