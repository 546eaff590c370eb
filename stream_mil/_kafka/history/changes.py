"""Changing the scheme in force: the compare-and-append loop, and pin, rollback and publish."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

from stream_mil._errors import SchemeError
from stream_mil._kafka.client.offsets import Positions
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._refit.codes import with_carried_codes
from stream_mil._scheme.groups import fields_behind
from stream_mil._scheme.scheme import Scheme

log = logging.getLogger("stream_mil")

_TRIES = 10


@dataclass(frozen=True)
class Change:
    """An entry to append. `redundant` says that the entry in force already has the same effect."""

    kind: str
    scheme: Scheme
    pinned: bool
    redundant: bool
    positions: Positions | None = None


@dataclass(frozen=True)
class Outcome:
    """What came of a change. `written` is None after a dry run, or if it was redundant."""

    change: Change
    before: Entry | None
    written: Entry | None


def compare_and_append(
    topic: SchemesTopic, decide: Callable[[Entry | None], Change], *, dry_run: bool = False
) -> Outcome:
    """Append what `decide` makes of the entry in force. After a lost race, decide again."""
    for _ in range(_TRIES):
        before = topic.history.current
        change = decide(before)
        if change.redundant or dry_run:
            return Outcome(change, before, None)
        written = topic.append(
            change.kind, change.scheme, before, pinned=change.pinned, positions=change.positions
        )
        if written:
            return Outcome(change, before, written)
        log.info("The scheme in force changed meanwhile; trying again to follow the new one.")
    raise SchemeError(
        f"Other writers keep changing {topic.name!r}; run this again, "
        "or stop automatic refits first with 'stream-mil schemes pin'."
    )


def set_pinned(topic: SchemesTopic, pinned: bool) -> Outcome:
    """Stop automatic refits, or let them resume."""
    kind = "pin" if pinned else "unpin"
    return compare_and_append(
        topic, lambda current: _change(kind, topic.in_force().scheme, pinned, current)
    )


def roll_back(topic: SchemesTopic, id_prefix: str, *, dry_run: bool) -> Outcome:
    """Put an earlier scheme back. It is pinned, or the next refit would undo that."""
    topic.in_force()
    scheme = topic.history.find(id_prefix).scheme

    def decide(current: Entry | None) -> Change:
        kind = "pin" if current and current.scheme == scheme else "rollback"
        return _change(kind, scheme, True, current)

    return compare_and_append(topic, decide, dry_run=dry_run)


def publish_scheme(
    topic: SchemesTopic, given: Scheme, *, keep_codes: bool, pin: bool, dry_run: bool
) -> Outcome:
    """Put a scheme from elsewhere in force. Its bins take the codes of those they overlap."""

    def decide(current: Entry | None) -> Change:
        if current is None:
            return _change("publish", given, pin, None)
        scheme = given
        if not keep_codes:
            scheme = with_carried_codes(given, current.scheme, current.next_codes)
        if scheme == current.scheme:
            return _change("pin", current.scheme, pin or current.pinned, current)
        _warn_of_new_meanings(given, scheme, current)
        return _change("publish", scheme, pin or current.pinned, current)

    return compare_and_append(topic, decide, dry_run=dry_run)


def refuse_unpublishable(scheme: Scheme, origin: str) -> None:
    if not scheme.features:
        raise SchemeError(f"{origin} has no features, so nothing would be binned; fit it again.")
    by = scheme.settings.by
    for name in (*fields_behind(scheme.features), *([] if by is None else [by])):
        if not isinstance(name, str):
            raise SchemeError(
                f"{origin} has a feature named {name!r:.80}, and the fields of a message are named "
                "by text; fit it on records whose keys are strings."
            )


def warn_of_new_output(old: Scheme, new: Scheme) -> None:
    """Warn of the settings that change what consumers find under a field's name."""
    for name in ("encode", "suffix", "by"):
        before, after = getattr(old.settings, name), getattr(new.settings, name)
        if before != after:
            log.warning("The output changes from %s=%s to %s=%s.", name, before, name, after)
    if old.settings.by != new.settings.by and new.settings.encode in ("code", "onehot"):
        log.warning("Codes cannot carry over to other groups; retrain what has learned them.")


def _change(kind: str, scheme: Scheme, pinned: bool, current: Entry | None) -> Change:
    redundant = current is not None and (current.scheme, current.pinned) == (scheme, pinned)
    return Change(kind, scheme, pinned, redundant)


def _warn_of_new_meanings(given: Scheme, scheme: Scheme, current: Entry) -> None:
    warn_of_new_output(current.scheme, scheme)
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
    if reused and scheme.settings.encode in ("code", "onehot"):
        more = f" and {len(reused) - 5} more" if len(reused) > 5 else ""
        log.warning(
            "Codes of %s%s change their meaning; retrain what has learned them.",
            ", ".join(reused[:5]),
            more,
        )
