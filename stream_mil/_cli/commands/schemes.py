"""`stream-mil schemes`, and those of its commands that only read."""

from __future__ import annotations

from typing import Any

import click

from stream_mil._cli.commands.scheme_control import pin, publish, rollback, unpin
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.fit_settings import Listed
from stream_mil._cli.options.scheme_output import (
    json_option,
    only_group_option,
    print_json,
    print_text,
    write_document,
)
from stream_mil._cli.options.scheme_sources import SchemeSources, topic_options
from stream_mil._report.difference import difference_json, difference_text
from stream_mil._report.listing import history_json, history_text, scheme_text
from stream_mil._report.sql import DEFAULT_TABLE, scheme_sql


class _InOrderGiven(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group("schemes", cls=_InOrderGiven)
def command() -> None:
    """List, compare, roll back, pin, publish and export schemes.

    A SCHEME is a file, - for standard input, or the first four or more digits of an id. Ids, and
    the scheme in force, are looked up in the topic that --brokers and --output name.
    """


@command.command("list", cls=Command)
@topic_options
@click.option("--latest", metavar="N", type=click.IntRange(1, 2**31), help="Only the last N.")
@json_option
def list_entries(latest: int | None, as_json: bool, **options: Any) -> None:
    """List the history, oldest first.

    The last entry is in force.
    """
    steps = SchemeSources(options, keep=latest).steps(with_bins=False)
    if as_json:
        print_json(history_json(steps))
    else:
        print_text(history_text(steps))


@command.command(cls=Command)
@click.argument("scheme", required=False)
@topic_options
@only_group_option
@json_option
def show(scheme: str | None, only_group: str | None, as_json: bool, **options: Any) -> None:
    """Show a scheme's bins and warnings.

    SCHEME is a file or an id, by default the scheme in force.
    """
    if as_json and only_group is not None:
        raise click.UsageError("--json prints the whole scheme, so it cannot take --only-group.")
    found = SchemeSources(options, takes_files=True).scheme(scheme)
    print_text(found.to_json() if as_json else scheme_text(found, only_group))


@command.command(cls=Command)
@click.argument("old", required=False)
@click.argument("new", required=False)
@topic_options
@only_group_option
@json_option
def diff(
    old: str | None, new: str | None, only_group: str | None, as_json: bool, **options: Any
) -> None:
    """Show how the bins differ between two schemes.

    OLD and NEW are files or ids. By default NEW is the scheme in force, and OLD the one that it
    replaced.
    """
    sources = SchemeSources(options, takes_files=True)
    before = sources.history.replaced_scheme() if old is None else sources.scheme(old)
    after = sources.scheme(new)
    if as_json:
        print_json(difference_json(before, after, only_group))
    else:
        print_text(difference_text(before, after, only_group))


@command.command(cls=Command)
@click.argument("scheme", required=False)
@topic_options
@click.option("--sql", is_flag=True, help="Write a SELECT of CASE expressions.")
@click.option("--json", "as_json", is_flag=True, help="Write a scheme file. This is the default.")
@click.option("--table", help=f"The table that the SQL reads.  [default: {DEFAULT_TABLE}]")
@click.option("--keep", type=Listed(), help="Columns that the SQL passes on unchanged.")
@click.option("--float32", type=Listed(), help="Columns of the table that hold 32-bit floats.")
@click.option("-o", "--out", metavar="FILE", default="-", help="Write here, not to stdout.")
def export(
    scheme: str | None,
    sql: bool,
    as_json: bool,
    table: str | None,
    keep: tuple[str, ...] | None,
    float32: tuple[str, ...] | None,
    out: str,
    **options: Any,
) -> None:
    """Write a scheme as a file or as SQL.

    SCHEME is a file or an id, by default the scheme in force.
    """
    context = click.get_current_context()
    if sql and as_json:
        raise click.UsageError("Give --sql or --json, not both.", context)
    if not sql and not as_json and (table or keep or float32 or out.lower().endswith(".sql")):
        raise click.UsageError(
            "--table, --keep, --float32 and a .sql file are for SQL; add --sql.", context
        )
    found = SchemeSources(options, takes_files=True).scheme(scheme)
    if sql:
        text = scheme_sql(found, table or DEFAULT_TABLE, keep or (), float32 or ())
    else:
        text = f"{found.to_json()}\n"
    write_document(text, out, [scheme] if scheme else [])


for control in (rollback, pin, unpin, publish):
    command.add_command(control)
