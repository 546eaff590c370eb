"""A window and perhaps an old scheme in, the next scheme out. Every fit goes through here."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace

from stream_mil._binning.methods import method_of
from stream_mil._errors import FitError
from stream_mil._refit.batch import Replay
from stream_mil._refit.candidate import fit_candidates
from stream_mil._refit.codes import parents_of
from stream_mil._refit.drift import needs_refit, psi
from stream_mil._refit.soundness import collapse
from stream_mil._refit.survey import Survey
from stream_mil._scheme.feature import Drift, Feature
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import Settings, plain_settings

# Given the features whose candidates collapsed, says which of them keep their old bins.
Hold = Callable[[Collection[Hashable]], Collection[Hashable]]


class LacksLabels(FitError):
    """The method needs labels, and the records have too few."""


@dataclass(frozen=True)
class Fit:
    """What a fit gave. If nothing changed, `scheme` equals the parent.

    `renewed` names the features that drifted and needed no new cut, so that only their baseline
    is new. That leaves the id as it was. `drift` has the kind of drift of each that showed any.
    """

    scheme: Scheme
    psi: Mapping[Hashable, float]
    held: Mapping[Hashable, str]
    text: frozenset[Hashable]
    too_many_classes: bool
    over_the_limit: int = 0  # Records of groups that there was no room for
    renewed: frozenset[Hashable] = frozenset()
    drift: Mapping[Hashable, Drift] = field(default_factory=dict)


def fit(
    replay: Replay,
    settings: Settings,
    parent: Scheme | None = None,
    *,
    next_codes: Mapping[str, int] | None = None,
    hold: Hold | None = None,
    only: Collection[Hashable] | None = None,
) -> Fit:
    """Fit in two passes over `replay`.

    With `hold`, only the features that drifted are refitted, and a collapsed candidate may be held
    back. Without it every feature is, or `only` those named.
    """
    if settings.method == "auto" or settings.per_field:
        labelled = any(batch.labels.present() for batch in replay())
        settings = plain_settings(settings, has_labels=labelled)
    survey = Survey(replay(), settings, parent.features if parent else {})
    lacks_labels = method_of(settings).needs_labels and not survey.classes
    _refuse_unfit(survey, lacks_labels=lacks_labels and hold is None)
    # A feature that nobody named, and that has no number, may not be numeric at all.
    named = frozenset(settings.fields or ())
    seen = {
        name: feature
        for name, feature in survey.features.items()
        if feature.finite or name in named or (parent and name in parent.features)
    }
    olds = parents_of(seen, parent, next_codes or {})
    drift = {name: psi(olds[name], seen[name].group_counts.tolist()) for name in seen}
    due = {
        name: old
        for name, old in olds.items()
        if seen[name].finite
        and (only is None or name in only)
        and (
            hold is None
            or needs_refit(old, seen[name].finite, drift[name], settings.refit_threshold)
        )
    }
    held: dict[Hashable, str] = {}
    if lacks_labels:
        held, due = dict.fromkeys(due, "the window has no labels"), {}
    candidates = fit_candidates(replay(), survey, settings, due) if due else {}
    if hold:
        why = {name: text for name in due if (text := collapse(due[name], candidates[name]))}
        held |= {name: why[name] for name in hold(why)}
    fresh = {name: new.feature for name, new in candidates.items() if name not in held}
    features = {
        name: replace(fresh[name], psi=drift[name]) if name in fresh else kept(old, drift[name])
        for name, old in olds.items()
    }
    scheme = Scheme(
        features=features,
        settings=settings,
        parent=parent.id if parent else None,
        reason=_reason(fresh, drift, parent, by_drift=bool(hold and settings.refit_threshold)),
        label=parent.label if parent else None,
        records=survey.records,
    )
    measured = {name: value for name, value in drift.items() if value is not None}
    return Fit(scheme, measured, held, frozenset(survey.text), survey.too_many_classes)


def _refuse_unfit(survey: Survey, *, lacks_labels: bool) -> None:
    if not survey.records:
        raise FitError("There are no records to fit; learn at least one first.")
    if lacks_labels:
        raise LacksLabels(
            'The method "optimal" needs labels and the records have none; '
            'give labels, or use the method "quantile".'
        )


def kept(old: Feature, drift: float | None) -> Feature:
    return replace(old, refitted=False, psi=drift, changed=0.0 if old.codes else None, drift=None)


def _reason(
    refitted: Collection[Hashable],
    drift: Mapping[Hashable, float | None],
    parent: Scheme | None,
    *,
    by_drift: bool,
) -> str:
    if parent is None:
        return "first fit"
    if not by_drift:
        return "refit of every feature"
    worst_first = sorted(refitted, key=lambda name: -(drift[name] or 0))
    causes = [
        f"{name} (first values)" if drift[name] is None else f"{name} (PSI {drift[name]:.2f})"
        for name in worst_first[:5]
    ]
    more = f" and {len(refitted) - 5} more" if len(refitted) > 5 else ""
    return f"drift in {', '.join(causes)}{more}"
