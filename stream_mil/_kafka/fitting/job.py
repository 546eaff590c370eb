"""What a worker was asked to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from stream_mil._kafka.client.topics import check_names
from stream_mil._messages.codec import MessageCodec
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.groups import fields_behind
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import (
    SCHEDULE,
    Settings,
    needs_labels,
    plain_settings,
    refuse_label_among_fields,
    settings_from,
)

REFIT_EVERY = 100_000
REFIT_INTERVAL = 600
WARMUP_TIMEOUT = 300
BATCH_SIZE = 50_000


@dataclass(frozen=True, kw_only=True)
class Job:
    """A worker's options, and how they combine with the scheme in force.

    `given` holds the settings that the user set. A refit trigger of 0 is off.
    """

    input: str
    output: str
    codec: MessageCodec
    given: Mapping[str, Any] = field(default_factory=dict)
    label: str | None = None
    delivery: Literal["exactly-once", "at-least-once"] = "exactly-once"
    first_scheme: Scheme | None = None
    start: Literal["earliest", "latest"] | None = None
    instance: str | None = None
    refit_every: int = REFIT_EVERY
    refit_interval: float | None = None
    warmup_timeout: float = WARMUP_TIMEOUT
    until_idle: float | None = None
    batch_size: int = BATCH_SIZE

    def __post_init__(self) -> None:
        check_names(self.input, self.output)
        refuse_label_among_fields(self.label, self.first_settings().fields)

    @property
    def seconds_between_checks(self) -> float:
        """Unless an interval is given, `refit_every=0` turns this trigger off too."""
        if self.refit_interval is not None:
            return self.refit_interval
        return REFIT_INTERVAL if self.refit_every else 0

    @property
    def waits_for_labels(self) -> bool:
        """Whether a warm-up without labels would be of no use, or choose the wrong method."""
        labelled = plain_settings(self.first_settings(), has_labels=True)
        return self.label is not None and needs_labels(labelled)

    @property
    def is_frozen(self) -> bool:
        """Whether it was given a scheme and told to make no checks, so even new groups get none."""
        checks = self.refit_every or self.seconds_between_checks
        return self.first_scheme is not None and not checks

    def first_settings(self) -> Settings:
        return settings_from({**self.given, "refit_every": self.refit_every or None})

    def refit_settings(self, scheme: Scheme) -> Settings:
        """The scheme's settings with our schedule, so that a restart cannot change the output."""
        schedule = {name: value for name, value in self.given.items() if name in SCHEDULE}
        own = {"refit_every": self.refit_every or None, "fields": fields_of(scheme)}
        return settings_from({**schedule, **own}, scheme.settings)

    def differences(self, scheme: Scheme) -> list[str]:
        """The options that the scheme in force overrules."""
        # A scheme records the plain settings that "auto" stood for.
        labelled = needs_labels(scheme.settings.model_copy(update={"encode": "code"}))
        settings = plain_settings(self.first_settings(), has_labels=labelled)
        binned = fields_of(scheme)
        choice = FieldChoice.of(settings, binned)
        ours = {**dict(settings), "label": self.label}
        theirs = {**dict(scheme.settings), "label": scheme.label or self.label}
        # Patterns and exclusions differ only if they would bin other fields than the scheme does.
        ours["fields"], theirs["fields"] = sorted(map(str, choice.resolve(binned))), sorted(binned)
        if not any(choice.excludes(name, binned) for name in binned):
            ours["exclude"] = None
        for name, meaning in (("refit_mode", "replace"), ("target", "classes")):
            theirs[name] = theirs[name] or meaning
        # Picking adds settings of its own, so only those that were given are compared.
        own = settings.per_field or {}
        theirs["per_field"] = {
            name: {key: value for key, value in scheme.settings.own(name).items() if key in given}
            for name, given in own.items()
        }
        implied = ["min_bins", "refit_mode"] if self.given.get("method") == "auto" else []
        names = {name: None for name in (*self.given, *implied, "label") if name not in SCHEDULE}
        return [
            f"--{name.replace('_', '-')} is {ours[name]!r:.200} here, {theirs[name]!r:.200} there"
            for name in names
            if ours[name] not in (None, theirs[name])
        ]


def fields_of(scheme: Scheme) -> tuple[str, ...]:
    """The binned fields that a message can hold, each once however many groups it has."""
    return tuple(name for name in fields_behind(scheme.features) if isinstance(name, str))
