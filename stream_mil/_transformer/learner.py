"""The schedule of the step: a warm-up, and then a check for drift every so many records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stream_mil._refit.batch import Batch
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.plan import OutputPlan, Record
from stream_mil._scheme.scheme import Scheme
from stream_mil._transformer.window import Window


class Learner:
    """Keeps the latest records of a stream, or of one group, and fits them when that is due.

    A fitter that has a scheme needs no warm-up. Once no fit can be due, no record is kept.
    """

    def __init__(self, fitter: SchemeFitter) -> None:
        self.fitter, self.settings = fitter, fitter.settings
        self._follow_scheme()
        self._window: Window | None = Window(fitter.settings.warmup, self.choice)
        self._until_fit = fitter.settings.warmup
        if fitter.scheme is not None:
            self._start_refits()

    @property
    def scheme(self) -> Scheme | None:
        return self.fitter.scheme

    @property
    def learns(self) -> bool:
        return self._window is not None

    def learn_one(self, x: Record, y: Any) -> None:
        if self._window is not None:
            if self._until_fit <= self._window.capacity:  # Else it is gone before the next fit.
                self._window.add_one(x, y)
            self._until_fit -= 1
            if self._until_fit <= 0:
                self._fit_window()

    def learn_many(self, batch: Batch) -> None:
        start = 0
        while self._window is not None and start < len(batch):
            stop = min(len(batch), start + max(1, self._until_fit))
            self._window.add_many(batch, start, stop)
            self._until_fit -= stop - start
            start = stop
            if self._until_fit <= 0:
                self._fit_window()

    def freeze(self) -> None:
        if self.scheme is None:
            self._fit_window()

    def warm_up(self, x: Record, y: Any) -> bool:
        """Learn a record that will be taught again, and say whether more are wanted."""
        self.learn_one(x, y)
        return self.scheme is None

    def expect_again(self, records: int) -> None:
        """The warm-up's records are about to be taught again, and must count once."""
        if self._window is not None:
            self._window = Window(self.settings.window_size, self.choice)
            self._until_fit += records

    def state(self) -> dict[str, Any]:
        """Plain values and public classes, for a pickle."""
        window = self._window and self._window.state()
        return {"fitter": self.fitter.state(), "window": window, "until_fit": self._until_fit}

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> Learner:
        learner = cls(SchemeFitter.restored(state["fitter"]))
        learner._window = state["window"] and Window.restored(state["window"], learner.choice)
        learner._until_fit = state["until_fit"]
        return learner

    def _fit_window(self) -> None:
        assert self._window is not None
        batches, before = self._window.batches(), self.scheme
        try:
            if before is None:
                self.fitter.fit_all(lambda: batches)
            else:
                self.fitter.fit_drifted(lambda: batches, self.settings.refit_every or 0)
        finally:  # A warning may be raised as an error, after the scheme is in force.
            if self.scheme is not before:
                self._follow_scheme()
            if self.scheme is not None:
                self._start_refits()

    def _follow_scheme(self) -> None:
        settings, scheme = self.settings, self.scheme
        self.choice = FieldChoice.of(settings, scheme.features if scheme else ())
        features = (
            dict.fromkeys(self.choice.named, Feature()) if scheme is None else scheme.features
        )
        self.binner = Binner(OutputPlan(features, settings), self.choice, self.fitter.known_text)
        self.transform_one = self.binner.transform_one

    def _start_refits(self) -> None:
        settings = self.settings
        if settings.refit_every is None or self._window is None:
            self._window = None
        else:
            self._window.resize(settings.window_size)
            self._until_fit = settings.refit_every
