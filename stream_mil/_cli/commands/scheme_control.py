"""The commands of `stream-mil schemes` that add an entry to the history."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from stream_mil._cli.logs import log
from stream_mil._cli.options.command import Command
from stream_mil._cli.options.scheme_output import json_option, print_json, print_text
from stream_mil._cli.options.scheme_sources import SchemeSources, read_scheme, topic_options
from stream_mil._errors import SchemeError
from stream_mil._refit.codes import with_carried_codes
from stream_mil._report.difference import difference_json, difference_text
from stream_mil._scheme.scheme import Scheme

if TYPE_CHECKING:
    from stream_mil._kafka.history.entries import Entry

_TRIES = 10
_RECENT = 2 * _TRIES  # Entries to hold where only the one in force matters

_dry_run_option = click.option("--dry-run", is_flag=True, help="Show the change; write nothing.")


class _Change(NamedTuple):
    kind: str
    scheme: Scheme
    pinned: bool


@click.command(cls=Command)
@click.argument("id")
@topic_options
@_dry_run_option
@json_option
def rollback(id: str, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Put an earlier scheme back in force, and pin it.

    Without the pin, the next automatic refit would undo the rollback.
    """
    sources = SchemeSources(options)
    scheme = sources.history.find(id).scheme

    def change() -> _Change:
        return _Change("pin" if scheme == sources.in_force.scheme else "rollback", scheme, True)

    _carry_out(change, sources, as_json=as_json, dry_run=dry_run)


@click.command(cls=Command)
@topic_options
@json_option
def pin(as_json: bool, **options: Any) -> None:
    """Stop automatic refits."""
    sources = SchemeSources(options, keep=_RECENT)
    _carry_out(lambda: _Change("pin", sources.in_force.scheme, True), sources, as_json=as_json)


@click.command(cls=Command)
@topic_options
@json_option
def unpin(as_json: bool, **options: Any) -> None:
    """Let automatic refits resume."""
    sources = SchemeSources(options, keep=_RECENT)
    _carry_out(lambda: _Change("unpin", sources.in_force.scheme, False), sources, as_json=as_json)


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
    given = read_scheme(file)
    _refuse_unusable(given, file)
    sources = SchemeSources(options, keep=_RECENT)

    def change() -> _Change:
        current = sources.topic.ledger.current
        scheme = given
        if current and not keep_codes:
            scheme = with_carried_codes(given, current.scheme, current.next_codes)
        if current and scheme == current.scheme:
            return _Change("pin", current.scheme, pin or current.pinned)
        if current:
            _warn_of_new_meanings(given, scheme, current)
        return _Change("publish", scheme, pin or bool(current and current.pinned))

    _carry_out(change, sources, as_json=as_json, dry_run=dry_run)


def _refuse_unusable(scheme: Scheme, file: str) -> None:
    if not scheme.features:
        raise SchemeError(f"{file} has no features, so nothing would be binned; fit it again.")
    for name in scheme.features:
        if not isinstance(name, str):
            raise SchemeError(
                f"{file} has a feature named {name!r:.80}, and the fields of a message are named "
                "by text; fit it on records whose keys are strings."
            )


def _warn_of_new_meanings(given: Scheme, scheme: Scheme, current: Entry) -> None:
    old, new = current.scheme.settings.encode, scheme.settings.encode
    if old != new:
        log.warning("The output changes from encode=%s to encode=%s.", old, new)
    if scheme != given:
        log.info("Codes are carried over, so the file's %s becomes %s.", given.id, scheme.id)
        return
    carried = with_carried_codes(scheme, current.scheme, current.next_codes).features
    reused = [
        repr(name)
        for name, feature in scheme.features.items()
        if any(
            kept != due and kept < current.next_codes.get(str(name), 1)
            for kept, due in zip(feature.codes, carried[name].codes, strict=True)
        )
    ]
    if reused and new in ("code", "onehot"):
        more = f" and {len(reused) - 5} more" if len(reused) > 5 else ""
        log.warning(
            "Codes of %s%s change their meaning; retrain what has learned them.",
            ", ".join(reused[:5]),
            more,
        )


def _carry_out(
    decide: Callable[[], _Change], sources: SchemeSources, *, as_json: bool, dry_run: bool = False
) -> None:
    """Append the change. If another writer gets in first, decide again from what it wrote."""
    topic = sources.topic
    for _ in range(_TRIES):
        change, before = decide(), topic.ledger.current
        holds = before and (before.scheme, before.pinned) == (change.scheme, change.pinned)
        written = None
        if holds or dry_run:
            break
        if written := topic.append(change.kind, change.scheme, before, pinned=change.pinned):
            break
    else:
        raise SchemeError(f"Other writers keep changing {topic.name!r}; run this again.")
    _print_change(change, before, written, as_json=as_json)
    state = f"{change.scheme.id}, {'pinned' if change.pinned else 'not pinned'}"
    if written:
        log.info("In force from offset %d of %s: %s.", written.offset, topic.name, state)
    elif holds:
        log.info("Nothing was written. Already in force: %s.", state)
    else:
        log.info("Nothing was written. Without --dry-run, in force: %s.", state)


def _print_change(
    change: _Change, before: Entry | None, written: Entry | None, *, as_json: bool
) -> None:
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
