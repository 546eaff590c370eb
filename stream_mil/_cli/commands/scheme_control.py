"""The commands of `stream-mil schemes` that add an entry to the history."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.scheme_output import json_option, print_json, print_text
from stream_mil._cli.options.scheme_sources import SchemeSources, read_scheme, topic_options
from stream_mil._report.difference import difference_json, difference_text

if TYPE_CHECKING:  # The commands import the Kafka client only when they run.
    from stream_mil._kafka.history.changes import Outcome

_RECENT = 20  # Entries to hold in memory where only the one in force matters

_dry_run_option = click.option("--dry-run", is_flag=True, help="Show the change; write nothing.")


@click.command(cls=Command)
@click.argument("id")
@topic_options
@_dry_run_option
@json_option
def rollback(id: str, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Put an earlier scheme back in force, and pin it.

    Without the pin, the next automatic refit would undo the rollback.
    """
    from stream_mil._kafka.history import changes

    topic = SchemeSources(options).topic
    _print(changes.roll_back(topic, id, dry_run=dry_run), topic.name, as_json=as_json)


@click.command(cls=Command)
@topic_options
@json_option
def pin(as_json: bool, **options: Any) -> None:
    """Stop automatic refits."""
    from stream_mil._kafka.history import changes

    topic = SchemeSources(options, keep=_RECENT).topic
    _print(changes.set_pinned(topic, True), topic.name, as_json=as_json)


@click.command(cls=Command)
@topic_options
@json_option
def unpin(as_json: bool, **options: Any) -> None:
    """Let automatic refits resume."""
    from stream_mil._kafka.history import changes

    topic = SchemeSources(options, keep=_RECENT).topic
    _print(changes.set_pinned(topic, False), topic.name, as_json=as_json)


@click.command(cls=Command)
@click.argument("file")
@topic_options
@click.option("--keep-codes", is_flag=True, help="Keep the file's codes, whatever they meant.")
@click.option("--pin", is_flag=True, help="Also stop automatic refits.")
@_dry_run_option
@json_option
def publish(
    file: str, keep_codes: bool, pin: bool, dry_run: bool, as_json: bool, **options: Any
) -> None:
    """Put the scheme of a file in force.

    Each bin takes the code of the bin in force that it overlaps most, so the published id can
    differ from the file's.
    """
    from stream_mil._kafka.history import changes

    given = read_scheme(file)
    changes.refuse_unpublishable(given, file)
    topic = SchemeSources(options, keep=_RECENT).topic
    outcome = changes.publish_scheme(topic, given, keep_codes=keep_codes, pin=pin, dry_run=dry_run)
    _print(outcome, topic.name, as_json=as_json)


def _print(outcome: Outcome, topic: str, *, as_json: bool) -> None:
    change, before, written = outcome.change, outcome.before, outcome.written
    replaced = before.scheme if before and before.scheme != change.scheme else None
    if as_json:
        print_json(
            {
                "id": change.scheme.id,
                "pinned": change.pinned,
                "offset": written and written.offset,
                "difference": replaced and difference_json(replaced, change.scheme),
            }
        )
    elif replaced:
        print_text(difference_text(replaced, change.scheme))
    state = f"{change.scheme.id}, {'pinned' if change.pinned else 'not pinned'}"
    if written:
        log.info("In force from offset %d of %s: %s.", written.offset, topic, state)
    elif change.redundant:
        log.info("Nothing was written. Already in force: %s.", state)
    else:
        log.info("Nothing was written. Without --dry-run, in force: %s.", state)
