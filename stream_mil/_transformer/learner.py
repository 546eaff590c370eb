"""The schedule of the step: a warm-up, and then a check for drift every so many records."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from stream_mil._errors import FitError, warn
from stream_mil._refit.batch import NO_LABEL, Batch, label_text
from stream_mil._refit.fit import LacksLabels
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.labels import ENOUGH_LABELS
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.plan import OutputPlan, Record
from stream_mil._scheme.scheme import Scheme
from stream_mil._transformer.cautions import numbers_as_text, unlike_the_primed, unlike_the_warmup
from stream_mil._transformer.window import Window

Examples = Callable[[], Iterable[Record]]

MOST_WARMUPS_PRIMED = 100  # `prime` holds its records, so it waits no longer for what is rare.
_RECORDS_COMPARED = 50


class Learner:
    """Keeps the latest records of a stream, or of one group, and fits them when that is due.

    A fitter that has a scheme needs no warm-up. Once no fit can be due, no record is kept.
    A warm-up that cannot be fitted starts again; if it lacked labels, only records with one count.
    That `of_group` leaves a field alone, whatever it holds, once it has proved to be text there.
    """

    def __init__(self, fitter: SchemeFitter, *, of_group: bool = False) -> None:
        self.fitter, self.settings = fitter, fitter.settings
        self._of_group = of_group
        self.warn: Callable[[str], None] = warn
        self._follow_scheme()
        self._window: Window | None = Window(fitter.settings.warmup, self.choice)
        self._until_fit = fitter.settings.warmup
        self._waits_for_labels = False
        self._taught_again: Window | None = None  # The first records after `prime`
        if fitter.scheme is not None:
            self._start_refits()

    @property
    def scheme(self) -> Scheme | None:
        return self.fitter.scheme

    @property
    def learns(self) -> bool:
        return self._window is not None or self._taught_again is not None

    @property
    def is_warming_up(self) -> bool:
        """Whether it has records and no scheme."""
        return self.scheme is None and self._window is not None and self._window.records > 0

    @property
    def text_fields(self) -> list[Hashable]:
        """Those that held text in the last fit, and have no bins."""
        features = self.scheme.features if self.scheme else {}
        return [f for f in self.fitter.known_text if not (f in features and features[f].codes)]

    def learn_one(self, x: Record, y: Any) -> None:
        if self._window is not None and not (self._waits_for_labels and label_text(y) is None):
            if self._until_fit <= self._window.capacity:  # Else it is gone before the next fit.
                self._window.add_one(x, y)
            self._until_fit -= 1
            if self._until_fit <= 0:
                self._fit_when_due()
        if self._taught_again is not None:
            self._taught_again.add_one(x, None)
            self._compare_with_primed()

    def learn_many(self, batch: Batch, examples: Examples = tuple) -> None:
        start, was_warming_up = 0, self.scheme is None
        while self._window is not None and start < len(batch):
            stop = min(len(batch), start + max(1, self._until_fit))
            if self._waits_for_labels:
                part = batch.rows(start, stop)
                part = part.take(part.labels.positions != NO_LABEL)
                self._add(part, 0, len(part))
            else:
                self._add(batch, start, stop)
            start = stop
            if self._until_fit <= 0:
                self._fit_when_due(examples)
        if was_warming_up and self.scheme is not None and start < len(batch):
            self._tell(unlike_the_warmup(self.scheme, batch, start))
        if self._taught_again is not None:
            self._taught_again.add_many(batch, 0, min(len(batch), self._taught_again.capacity))
            self._compare_with_primed()

    def freeze(self) -> None:
        if self.scheme is None:
            self._fit_window(least_labels=1)

    def warm_up(self, x: Record, y: Any) -> bool:
        """Learn a record that will be taught again, and say whether more are wanted."""
        self.learn_one(x, y)
        return self.scheme is None

    def expect_again(self, records: int) -> None:
        """The warm-up's records are about to be taught again, and must count once."""
        self._taught_again = Window(min(records, _RECORDS_COMPARED), self.choice)
        if self._window is not None:
            self._window = Window(self.settings.window_size, self.choice)
            self._window.forget_examples()
            self._until_fit += records

    def state(self) -> dict[str, Any]:
        """Plain values and public classes, for a pickle."""
        return {
            "fitter": self.fitter.state(),
            "window": self._window and self._window.state(),
            "until_fit": self._until_fit,
            "waits_for_labels": self._waits_for_labels,
            "taught_again": self._taught_again and self._taught_again.state(),
        }

    @classmethod
    def restored(cls, state: Mapping[str, Any], *, of_group: bool = False) -> Learner:
        learner = cls(SchemeFitter.restored(state["fitter"]), of_group=of_group)
        learner._window = state["window"] and Window.restored(state["window"], learner.choice)
        learner._until_fit = state["until_fit"]
        learner._waits_for_labels = state.get("waits_for_labels", False)
        if again := state.get("taught_again"):
            learner._taught_again = Window.restored(again, learner.choice)
        return learner

    def _add(self, batch: Batch, start: int, stop: int) -> None:
        assert self._window is not None
        if start < stop:
            self._window.add_many(batch, start, stop)
            self._until_fit -= stop - start

    def _fit_when_due(self, examples: Examples = tuple) -> None:
        assert self._window is not None
        warmup = self.settings.warmup
        if self.scheme is None and self._window.records < warmup:  # Some rows were refused.
            self._until_fit = warmup - self._window.records
            return
        try:
            self._fit_window(examples)
        except FitError as error:
            if self.scheme is not None:
                raise
            self._until_fit = warmup
            if not isinstance(error, LacksLabels):
                raise
            if not self._waits_for_labels:
                self._waits_for_labels = True
                self.warn(f"The warm-up waits for {warmup:,} records that have labels. {error}")

    def _fit_window(self, examples: Examples = tuple, least_labels: int = ENOUGH_LABELS) -> None:
        window = self._window
        assert window is not None
        batches, before, choice = window.batches(), self.scheme, self.choice

        def records() -> list[Record]:
            return [*window.examples(), *examples()]

        self.fitter.examples = records
        try:
            if before is None:
                self.fitter.fit_all(lambda: batches, least_labels=least_labels)
            else:
                self.fitter.fit_drifted(lambda: batches, self.settings.refit_every or 0)
            if before is None and self.scheme is not None:
                self._tell(numbers_as_text(self.scheme, choice, records))
        finally:  # A warning may be raised as an error, after the scheme is in force.
            self.fitter.examples = tuple
            if self.scheme is not before:
                self._follow_scheme()
            if self.scheme is not None:
                self._waits_for_labels = False
                window.forget_examples()
                self._start_refits()

    def _compare_with_primed(self) -> None:
        window = self._taught_again
        if window is not None and self.scheme is not None and window.records == window.capacity:
            self._taught_again = None
            self._tell(unlike_the_primed(self.scheme, Batch.joined(window.batches())))

    def _tell(self, sentence: str | None) -> None:
        if sentence:
            self.warn(sentence)

    def _follow_scheme(self) -> None:
        settings, scheme = self.settings, self.scheme
        self.choice = FieldChoice.of(settings, scheme.features if scheme else ())
        features: dict[Hashable, Feature | None] = {
            **(dict.fromkeys(self.choice.named, Feature()) if scheme is None else scheme.features),
            **dict.fromkeys(self.text_fields if self._of_group else ()),
        }
        self.binner = Binner(OutputPlan(features, settings), self.choice, self.fitter.known_text)
        self.transform_one = self.binner.transform_one

    def _start_refits(self) -> None:
        settings = self.settings
        if settings.refit_every is None or self._window is None:
            self._window = None
        else:
            self._window.resize(settings.window_size)
            self._until_fit = settings.refit_every
