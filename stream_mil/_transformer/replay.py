"""Driving the step from a log, which holds the window so that the step does not have to."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import Self

from stream_mil._refit.batch import Replay
from stream_mil._refit.fit import Fit
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings
from stream_mil._transformer.discretizer import MILDiscretizer


class LogDiscretizer(MILDiscretizer):
    """The river step, fed by two passes over files or a topic in place of `learn_one`."""

    @classmethod
    def following(cls, parent: Scheme | None, settings: Settings) -> Self:
        step = cls(**dict(settings))
        step._scheme = parent
        return step

    def fit_all(
        self,
        replay: Replay,
        next_codes: Mapping[str, int] | None = None,
        only: Collection[Hashable] | None = None,
    ) -> Fit:
        """Fit every feature, or `only` some, whatever its PSI."""
        return self._fit(replay, new_records=None, next_codes=next_codes, only=only)

    def fit_drifted(self, replay: Replay, new_records: int, next_codes: Mapping[str, int]) -> Fit:
        """Make the periodic check, `new_records` after the last one."""
        return self._fit(replay, new_records=new_records, next_codes=next_codes)
