"""What the labels of a window are, and the plain settings that follow from that."""

from __future__ import annotations

import math
from collections.abc import Iterable

from stream_mil._refit.batch import NO_LABEL, Batch, Labels
from stream_mil._settings import MAX_CLASSES, Settings, needs_labels, of_each_field, plain_settings

ENOUGH_LABELS = 30

_MOST_FRACTIONS = 20  # Up to this many, labels such as 0.5 and 1.5 are grades.
_MOST_RARE_CLASSES = 50
_RARE = 3  # Records per class


class LabelSurvey:
    """How many records have a label, their classes up to the limit, and whether all are numbers."""

    def __init__(self, batches: Iterable[Batch] = ()) -> None:
        self.records = self.labelled = 0
        self.classes: set[str] = set()
        self.all_numbers = True
        for batch in batches:
            self.add(batch.labels)

    def add(self, labels: Labels) -> None:
        self.records += len(labels.positions)
        self.labelled += int((labels.positions != NO_LABEL).sum())
        if not self.too_many_classes:
            present = labels.present()
            self.classes.update(present)
            if not self.too_many_classes:
                labels = Labels.of(present)  # One of each will do.
        self.all_numbers = self.all_numbers and labels.numbers() is not None

    @property
    def too_many_classes(self) -> bool:
        return len(self.classes) > MAX_CLASSES

    def has(self, least: int) -> bool:
        """Whether `least` records have a label, or half of them if that is fewer."""
        return self.labelled >= min(least, max(1, self.records / 2))

    @property
    def looks_numeric(self) -> bool:
        """Whether the labels are a quantity rather than the numbers of classes."""
        distinct = len(self.classes)
        if not self.all_numbers or distinct <= _MOST_FRACTIONS:
            return False
        numbers = filter(math.isfinite, map(float, self.classes))
        return (
            self.too_many_classes
            or not all(number.is_integer() for number in numbers)
            or (distinct > _MOST_RARE_CLASSES and self.labelled < _RARE * distinct)
        )


def may_use_labels(settings: Settings) -> bool:
    """Whether the cuts or the output may depend on what the labels are."""
    return needs_labels(settings) or any(one.method == "auto" for one in of_each_field(settings))


def has_floor(settings: Settings) -> bool:
    """Whether `min_bins` would give every feature useful bins even without labels."""
    return settings.encode != "woe" and all(
        one.method != "optimal" or ((one.min_bins or 1) > 1 and not one.monotonic)
        for one in of_each_field(settings)
    )


def settled(
    settings: Settings,
    labels: LabelSurvey,
    before: Settings | None,
    *,
    is_check: bool = False,
    as_recorded: bool = False,
) -> Settings:
    """The settings that a fit on these labels runs with and records. `before` are the parent's.

    Settings that are `as_recorded` by a scheme already say so if its target was numeric.
    """
    # A gap in the labels must not turn "auto" to another method.
    waits = needs_labels(settings) or bool(is_check and before and needs_labels(before))
    plain = plain_settings(settings, has_labels=waits or labels.has(ENOUGH_LABELS))
    if settings.target or as_recorded or settings.encode == "woe":
        return plain
    stays_numeric = before is not None and before.target == "numeric" and labels.all_numbers
    if labels.looks_numeric or (stays_numeric and (is_check or len(labels.classes) > 2)):
        return plain.model_copy(update={"target": "numeric"})
    return plain
