"""A window and perhaps an old scheme in, the next scheme out. Every fit goes through here."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace

from stream_mil._binning.methods import method_of
from stream_mil._binning.optimal import depends_on_labels
from stream_mil._errors import FitError
from stream_mil._refit.batch import Labels, Replay
from stream_mil._refit.candidate import Candidate, fit_candidates
from stream_mil._refit.codes import parents_of, with_cuts
from stream_mil._refit.drift import labels_moved, learned_nothing, needs_refit, psi
from stream_mil._refit.labels import ENOUGH_LABELS, LabelSurvey, has_floor, may_use_labels, settled
from stream_mil._refit.soundness import collapse
from stream_mil._refit.survey import Survey
from stream_mil._scheme.feature import Drift, Feature
from stream_mil._scheme.scheme import Scheme
from stream_mil._scheme.weights import unweighable
from stream_mil._settings import Settings, needs_labels, of_each_field

# Given the features whose candidates collapsed, says which of them keep their old bins.
Hold = Callable[[Collection[Hashable]], Collection[Hashable]]

# A feature that told nothing is tested again at every check, so noise has many tries.
_ODDS_OF_A_RETRY = 10_000


class LacksLabels(FitError):
    """The settings need labels, and the records have too few. More records may mend that."""


@dataclass(frozen=True)
class Fit:
    """What a fit gave. If nothing changed, `scheme` equals the parent.

    `renewed` names the features that drifted and needed no new cut or code, so that only their
    baseline is new. That leaves the id as it was. `drift` has the kind of drift of each that
    showed any.
    """

    scheme: Scheme
    psi: Mapping[Hashable, float]
    held: Mapping[Hashable, str]
    text: frozenset[Hashable]
    too_many_classes: bool
    over_the_limit: int = 0  # Records of groups that there was no room for
    renewed: frozenset[Hashable] = frozenset()
    drift: Mapping[Hashable, Drift] = field(default_factory=dict)
    text_kinds: Mapping[Hashable, str] = field(default_factory=dict)


def fit(
    replay: Replay,
    settings: Settings,
    parent: Scheme | None = None,
    *,
    next_codes: Mapping[str, int] | None = None,
    hold: Hold | None = None,
    only: Collection[Hashable] | None = None,
    least_labels: int = ENOUGH_LABELS,
) -> Fit:
    """Fit in two passes over `replay`, after a look at the labels if the cuts depend on them.

    With `hold`, this is a check: only the features that drifted are refitted, and a collapsed
    candidate may be held back. Without it every feature is refitted, or `only` those named.
    The cuts never depend on why a feature is refitted, so `only` can repeat any check.
    """

    def settle(labels: LabelSurvey) -> Settings:
        before, as_recorded = parent.settings if parent else None, only is not None
        return settled(settings, labels, before, is_check=bool(hold), as_recorded=as_recorded)

    target = settings.target
    if may_use_labels(settings):
        settings = settle(LabelSurvey(replay()))
    survey = Survey(replay(), settings, parent.features if parent else {})
    settings = settle(survey.labels)
    if not survey.labels.records:
        raise FitError("There are no records to fit; learn at least one first.")
    if not hold and (only is None or len(only)):
        if only is not None:
            least_labels = 0 if has_floor(settings) else 1
        elif parent:
            least_labels = min(1, least_labels)
        _require_labels(survey.labels, settings, least_labels)
    # A feature that nobody named, and that has no number, may not be numeric at all.
    named = frozenset(settings.fields or ())
    seen = {
        name: feature
        for name, feature in survey.features.items()
        if feature.finite or name in named or (parent and name in parent.features)
    }
    window = _Window(survey, settings, parents_of(seen, parent, next_codes or {}))
    if hold:
        window.check(replay, hold)
    else:
        window.refit(replay, [name for name in seen if only is None or name in only])
    if not needs_labels(settings):  # A guess that no cut rests on must not bind later fits.
        settings = settings.model_copy(update={"target": target})
    scheme = Scheme(
        features=window.features(),
        settings=settings,
        parent=parent.id if parent else None,
        reason=window.reason(by_drift=bool(hold)) if parent else "first fit",
        label=parent.label if parent else None,
        records=survey.labels.records,
    )
    return Fit(
        scheme,
        psi={name: value for name, value in window.psi.items() if value is not None},
        held=window.held,
        text=frozenset(survey.text),
        too_many_classes=survey.labels.too_many_classes,
        renewed=frozenset(window.renewed),
        drift=window.drift,
        text_kinds=survey.text_kinds,
    )


class _Window:
    """What one window means for each of the old features."""

    def __init__(self, survey: Survey, settings: Settings, olds: dict[Hashable, Feature]) -> None:
        self._survey, self._settings, self._olds = survey, settings, olds
        self._fresh: dict[Hashable, Feature] = {}
        self.renewed: dict[Hashable, Feature] = {}
        self.held: dict[Hashable, str] = {}
        self.psi = {
            name: psi(old, survey.features[name].group_counts.tolist())
            for name, old in olds.items()
        }
        self.drift = {name: kind for name in olds if (kind := self._kind_of_drift(name))}

    def refit(self, replay: Replay, names: Collection[Hashable]) -> None:
        for name, new in self._candidates(replay, names).items():
            drift = self.drift.get(name) if new.extends else None
            self._fresh[name] = replace(new.feature, drift=drift)
        for name in names:
            cuts, old = self._settings.own(name).get("cuts"), self._olds[name]
            # Fixed cuts need no values, but weights of evidence do.
            is_new = cuts and cuts != old.cuts and self._settings.encode != "woe"
            if cuts and is_new and name not in self._fresh:
                self._fresh[name] = with_cuts(old, cuts)

    def check(self, replay: Replay, hold: Hold) -> None:
        olds = self._olds
        due = [name for name in olds if self._is_due(name)]
        self.held = {name: why for name in due if (why := self._lack_of_labels(name))}
        retried = {name for name in olds.keys() - due if self._tells_at_last(name)}
        candidates = self._candidates(replay, {*due, *retried} - self.held.keys())
        collapsed = {
            name: text
            for name, new in candidates.items()
            if not new.feature.fixed and (text := collapse(olds[name], new))
        }
        self.held |= {name: collapsed[name] for name in hold(collapsed)}
        for name, new in candidates.items():
            old, feature = olds[name], new.feature
            is_same = feature.cuts == old.cuts and feature.fixed == old.fixed
            is_same = is_same and (feature.codes == old.codes or not new.extends)
            if name in self.held or (is_same and name in retried):
                continue
            if name in retried:
                self.drift[name] = "labels"
            if new.extends and not is_same and self._may_be_luck(name):
                self.renewed[name] = replace(old, baseline=feature.baseline)
                continue
            # Weights of evidence follow the counts, so under "woe" those are renewed as well.
            if is_same and new.extends and self._settings.encode != "woe":
                self.renewed[name] = replace(old, baseline=feature.baseline)
            else:
                self._fresh[name] = replace(feature, drift=self.drift.get(name))

    def features(self) -> dict[Hashable, Feature]:
        return {
            name: replace(self._fresh[name], psi=self.psi[name])
            if name in self._fresh
            else kept(self.renewed.get(name, old), self.psi[name])
            for name, old in self._olds.items()
        }

    def reason(self, *, by_drift: bool) -> str:
        if not (by_drift and self._settings.refit_threshold):
            return "refit of every feature"
        worst_first = sorted(self._fresh, key=lambda name: -(self.psi[name] or 0))
        causes = [f"{name} ({self._cause(name)})" for name in worst_first[:5]]
        more = f" and {len(worst_first) - 5} more" if len(worst_first) > 5 else ""
        return f"drift in {', '.join(causes)}{more}"

    def _cause(self, name: Hashable) -> str:
        if self._fresh[name].fixed:
            return "fixed cuts"
        if self.drift.get(name) == "labels":
            return "labels"
        return "first values" if self.psi[name] is None else f"PSI {self.psi[name]:.2f}"

    def _candidates(self, replay: Replay, names: Collection[Hashable]) -> dict[Hashable, Candidate]:
        survey, names = self._survey, frozenset(names)
        due = {n: old for n, old in self._olds.items() if n in names and survey.features[n].finite}
        return fit_candidates(replay(), survey, self._settings, due) if due else {}

    def _kind_of_drift(self, name: Hashable) -> Drift | None:
        """A change in the values comes first, as it can also move the classes within a group."""
        if (self.psi[name] or 0) > self._settings.refit_threshold:
            return "values"
        if self._survey.labels.too_many_classes and self._settings.target != "numeric":
            return None
        now = self._survey.features[name].class_counts
        return "labels" if labels_moved(self._olds[name], now) else None

    def _is_due(self, name: Hashable) -> bool:
        old, seen = self._olds[name], self._survey.features[name]
        if not seen.finite:
            return False
        if cuts := self._settings.own(name).get("cuts"):
            return cuts != old.cuts or not old.fixed or old.baseline is None
        if old.fixed or name in self.drift:
            return True
        return needs_refit(old, seen.finite, self.psi[name], self._settings.refit_threshold)

    def _lack_of_labels(self, name: Hashable) -> str | None:
        settings, labels = self._settings.for_field(name), self._survey.labels
        if settings.encode == "woe" and unweighable(labels.classes):
            return "the window does not have two classes"
        if not method_of(settings).needs_labels or "cuts" in settings.own(name):
            return None
        if not labels.classes:
            old = self._olds[name]
            never_had_any = not (old.class_counts or any(m is not None for m in old.target_means))
            return None if never_had_any and has_floor(settings) else "the window has no labels"
        if settings.target == "numeric":
            return None if self._survey.target_edges else "the window's target never varies"
        if settings.monotonic and len(labels.classes) > 2:
            return "monotonic needs two classes, and the window has more"
        return None

    def _may_be_luck(self, name: Hashable) -> bool:
        """Whether a single bin's first cuts, which would stay for good, rest on weak evidence."""
        old, settings = self._olds[name], self._settings.for_field(name)
        is_free = not old.cuts and (settings.min_bins or 1) == 1
        return is_free and learned_nothing(old, settings) and not self._tells_at_last(name)

    def _tells_at_last(self, name: Hashable) -> bool:
        """Whether a feature whose fit learned nothing from the labels now clearly bears on them."""
        seen = self._survey.features[name]
        return (
            "cuts" not in self._settings.own(name)
            and learned_nothing(self._olds[name], self._settings.for_field(name))
            and not self._lack_of_labels(name)
            and depends_on_labels(
                seen.labelled.values(), self._survey.class_numbers(seen), _ODDS_OF_A_RETRY
            )
        )


def _require_labels(labels: LabelSurvey, settings: Settings, least: int) -> None:
    if settings.encode == "woe" and (why := unweighable(labels.classes)):
        raise (LacksLabels if len(labels.classes) < 2 else FitError)(why)
    is_monotonic = any(o.monotonic and o.method == "optimal" for o in of_each_field(settings))
    if needs_labels(settings) and not labels.has(least):
        who, cure = 'The method "optimal"', 'use the method "auto" or "quantile"'
        if settings.encode == "woe":
            who, cure = 'encode="woe"', "encode in another way"
        elif is_monotonic:
            who, cure = "monotonic", 'leave it unset and use the method "auto"'
        found = f"only {labels.labelled:,} of the {labels.records:,} records have one"
        raise LacksLabels(
            f"{who} needs labels and {found if labels.labelled else 'the records have none'}; "
            f"give {f'{least} or more' if labels.labelled else 'labels'}, or {cure}."
        )
    if settings.target == "numeric":
        texts = sorted(text for text in labels.classes if Labels.of([text]).numbers() is None)
        if texts:
            raise FitError(
                f"The target is numeric, and the label {texts[0]!r:.40} is not a number; "
                'mend it, or set target="classes".'
            )
    elif len(labels.classes) > 2 and is_monotonic:
        raise FitError(
            "monotonic needs two classes or a numeric target, and there are more classes; "
            'leave it unset, or set target="numeric" if the labels are a quantity.'
        )


def kept(old: Feature, drift: float | None) -> Feature:
    return replace(old, refitted=False, psi=drift, changed=0.0 if old.codes else None, drift=None)
