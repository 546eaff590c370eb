"""The step under `by`: a learner for each group, and one scheme that holds them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from stream_mil._errors import warn
from stream_mil._refit.batch import Batch
from stream_mil._refit.fit import LacksLabels, kept
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.grouped import reason_for, schemes_by_group, text_by_group, too_many_groups
from stream_mil._refit.notices import GroupWarnings, groups_without_labels, unmatched_per_field
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import Group, fields_behind, group_of, joined
from stream_mil._scheme.plan import OutputPlan, Record
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.values import value_at
from stream_mil._settings import MAX_FEATURES, MAX_GROUPS, Settings
from stream_mil._transformer.learner import Examples, Learner

_KEYS = frozenset({str, int, type(None)})  # No value of these types equals one of another.


class GroupLearners:
    """Does for the step what a `Learner` does, with each group on a schedule of its own.

    A fit costs the same however many groups there are, as the joined scheme is made only when it
    is asked for. Its parent is the scheme that held before the latest fit. A new group may come at
    any time, unless the step started from a scheme and makes no refits.
    """

    def __init__(self, settings: Settings, scheme: Scheme | None = None) -> None:
        self.settings = settings
        self.choice = FieldChoice.of(settings, fields_behind(scheme.features) if scheme else ())
        self._refits = settings.refit_every is not None
        self.learns = scheme is None or self._refits
        self._by, self._alone = settings.by, settings.without_groups()
        self._warnings = GroupWarnings()
        self._waiting = Learner(SchemeFitter(self._alone))
        self._learners: dict[Group, Learner] = {}
        # By a value of the field, which spares parsing it for every record
        self._found: dict[Hashable, Learner] = {}
        self._frozen: set[Hashable] = set()  # Those whose group has no more to learn
        self._fitted: set[Group] = set()
        self._features = 0
        self._latest: tuple[Group, Scheme | None] | None = None  # A fit's group and its old scheme
        self._scheme: Scheme | None = scheme
        self._binner: Binner | None = None
        self._primed: Counter[Group] = Counter()
        self._is_full = False
        self._names_checked = scheme is not None
        text = text_by_group(scheme)
        parts = schemes_by_group(scheme, settings) if scheme else {}
        for group in {**parts, **text}:
            alone = parts.get(group, Scheme(features={}, settings=self._alone))
            self._add(group, alone, frozenset(text[group]))

    @property
    def scheme(self) -> Scheme | None:
        if self._scheme is None and self._latest:
            group, before = self._latest
            schemes = {g: one.scheme for g, one in self._learners.items() if one.scheme is not None}
            olds = {g: before if g == group else scheme for g, scheme in schemes.items()}
            parent = self._joined({g: old for g, old in olds.items() if old is not None}, group)
            self._scheme = replace(
                self._joined(schemes, group),
                parent=parent.id if parent.features else None,
                reason=reason_for({group: schemes[group]}),
            )
        return self._scheme

    @property
    def is_warming_up(self) -> bool:
        return any(learner.is_warming_up for learner in self._learners.values())

    def warms_up_any(self, groups: Iterable[Group]) -> bool:
        return any(self._learners.get(group, self._waiting).is_warming_up for group in groups)

    @property
    def binner(self) -> Binner:
        """For frames. It gives each row what the learner of its group would."""
        if self._binner is None:
            features: dict[Hashable, Feature | None] = {
                **{(field, None): Feature() for field in self.choice.named},
                **(self.scheme.features if self.scheme else {}),
                **{(f, g): None for g, one in self._learners.items() for f in one.text_fields},
            }
            self._binner = Binner(OutputPlan(features, self.settings), self.choice)
        return self._binner

    def transform_one(self, x: Record) -> dict[Any, Any]:
        value = x[self._by] if self._by in x else value_at(x, self._by)
        learner = self._found.get(value) if type(value) in _KEYS else None
        if learner is None:
            learner = self._learners.get(group_of(value), self._waiting)
        return learner.transform_one(x)

    def learn_one(self, x: Record, y: Any) -> None:
        value = x[self._by] if self._by in x else value_at(x, self._by)
        is_key = type(value) in _KEYS
        if is_key and value in self._frozen:
            return
        if (learner := self._found.get(value) if is_key else None) is None:
            if (learner := self._learner_of(group_of(value))) is None:
                return
            if is_key and len(self._found) < 2 * MAX_GROUPS:
                self._found[value] = learner
        elif not self._refits and not learner.learns:
            self._frozen.add(value)
        fitter = learner.fitter
        before = fitter.scheme
        try:
            learner.learn_one(x, y)
        finally:
            if fitter.scheme is not before:
                self._note_fit(group_of(value), before)

    def learn_many(self, batch: Batch, examples: Examples = tuple) -> None:
        assert batch.groups
        is_first = self._latest is None and self._scheme is None
        if is_first and len({*self._learners, *batch.groups.names}) > MAX_GROUPS:
            raise too_many_groups(self._by)
        plain = replace(batch, groups=None)
        for group, rows in batch.groups.rows():
            if (learner := self._learner_of(group)) and learner.learns:
                with self._noting(group):
                    learner.learn_many(_with_own_text(plain.take(rows)), examples)

    def freeze(self) -> None:
        """End every warm-up. A group that cannot be fitted yet does not stop the others."""
        refusals: dict[Group, LacksLabels] = {}
        for group, learner in [pair for pair in self._learners.items() if pair[1].is_warming_up]:
            try:
                with self._noting(group):
                    learner.freeze()
            except LacksLabels as error:
                refusals[group] = error
        if self.scheme is None:
            if refusals:
                raise next(iter(refusals.values()))
            self._waiting.freeze()  # It says that there are no records.
        elif refusals:
            warn(groups_without_labels(refusals))

    def warm_up(self, x: Record, y: Any) -> bool:
        """Learn a record that will be taught again, and say whether more are wanted."""
        group = group_of(value_at(x, self._by))
        self._primed[group] += 1
        if (learner := self._learners.get(group)) is None or learner.scheme is None:
            self.learn_one(x, y)
        return len(self._fitted) < len(self._learners)

    def expect_again(self, records: int) -> None:
        for group, count in self._primed.items():
            if (learner := self._learners.get(group)) and learner.scheme is not None:
                learner.expect_again(min(count, self.settings.warmup))
            elif learner:
                self._add(group)
        self._primed = Counter()
        self._found, self._frozen = dict(self._learners.items()), set()

    def state(self) -> dict[str, Any]:
        """Plain values and public classes, for a pickle."""
        return {
            "settings": dict(self.settings),
            "groups": {group: learner.state() for group, learner in self._learners.items()},
            "latest": self._latest,
            "scheme": None if self._latest else self._scheme,
            "learns": self.learns,
            "is_full": self._is_full,
            "names_checked": self._names_checked,
            "warnings": dict(vars(self._warnings)),
        }

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> GroupLearners:
        made = cls(Settings.model_construct(**state["settings"]))
        for group, stored in state["groups"].items():
            made._keep(group, Learner.restored(stored, of_group=True))
        made._latest, made._scheme = state["latest"], state["scheme"]
        made.learns, made._is_full = state["learns"], state["is_full"]
        made._names_checked = state["names_checked"]
        vars(made._warnings).update(state["warnings"])
        schemes = (one.scheme for one in made._learners.values() if one.scheme is not None)
        made.choice = FieldChoice.of(made.settings, {f for s in schemes for f in s.features})
        return made

    def _learner_of(self, group: Group) -> Learner | None:
        if group in self._learners:
            return self._learners[group]
        if not self.learns:
            return None
        # Each group that is warming up is taken to need as many features as the others have.
        each = max(1, self._features // max(1, len(self._fitted)))
        if not self._is_full and len(self._learners) < min(MAX_GROUPS, MAX_FEATURES // each):
            return self._add(group)
        if self._latest is None and self._scheme is None:
            raise too_many_groups(self._by)
        self._note_limit()
        return None

    def _note_limit(self) -> None:
        if not self._is_full:
            self._is_full = True
            warn(f"Further groups get no bins. {too_many_groups(self._by)}")

    def _add(
        self, group: Group, scheme: Scheme | None = None, text: frozenset[Hashable] = frozenset()
    ) -> Learner:
        fitter = SchemeFitter(self._alone, scheme)
        fitter.known_text = text
        return self._keep(group, Learner(fitter, of_group=True))

    def _keep(self, group: Group, learner: Learner) -> Learner:
        learner.fitter.speak_of(group, self._warnings)
        learner.warn = partial(self._warnings.warn, group)
        self._count(group, None, learner.scheme)
        self._learners[group] = self._found[group] = learner
        return learner

    @contextmanager
    def _noting(self, group: Group) -> Iterator[None]:
        before = self._learners[group].scheme
        try:
            yield
        finally:
            if self._learners[group].scheme is not before:
                self._note_fit(group, before)

    def _note_fit(self, group: Group, before: Scheme | None) -> None:
        now = self._learners[group].scheme
        if before is None and now and self._features + len(now.features) > MAX_FEATURES:
            # Many groups began their warm-ups before any showed how many features each needs.
            del self._learners[group]
            self._found = dict(self._learners.items())
            self._note_limit()
            return
        self._count(group, before, now)
        self._latest, self._scheme, self._binner = (group, before), None, None
        if not self._names_checked and len(self._fitted) == len(self._learners):
            self._names_checked = True  # Only now, as each group may have fields of its own.
            if (
                self.settings.per_field
                and self.scheme
                and (why := unmatched_per_field(self.scheme))
            ):
                warn(why)

    def _count(self, group: Group, before: Scheme | None, now: Scheme | None) -> None:
        if now is not None:
            self._fitted.add(group)
            self._features += len(now.features) - (0 if before is None else len(before.features))

    def _joined(self, schemes: Mapping[Group, Scheme], fitted: Group) -> Scheme:
        parts = {
            group: scheme.features
            if group == fitted
            else {field: kept(old, None) for field, old in scheme.features.items()}
            for group, scheme in schemes.items()
        }
        text = {group: self._learners[group].fitter.known_text for group in schemes}
        features, unbinned = joined(parts, text)
        records = sum(scheme.records for scheme in schemes.values())
        # A group's settings say what "auto" stood for. One without labels must not speak for all.
        plain = max(
            (scheme.settings for scheme in schemes.values()),
            key=lambda one: (one.target == "numeric", one.method == "optimal"),
            default=self.settings,
        )
        settings = plain.model_copy(update={"by": self._by, "exclude": self.settings.exclude})
        return Scheme(features=features, settings=settings, records=records, unbinned=unbinned)


def _with_own_text(batch: Batch) -> Batch:
    """One group's rows, without the marks of text that only other groups' rows hold."""
    others = {name for name, rows in batch.text_rows.items() if not rows.any()}
    return replace(batch, text=batch.text - others, text_rows={})
