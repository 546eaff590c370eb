"""The river step."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from functools import cache, partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from river import base

from stream_mil._errors import SettingsError, warn
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.ignored import ignored_settings
from stream_mil._scheme.groups import fields_behind
from stream_mil._scheme.scheme import Frame, Scheme
from stream_mil._scheme.stored.pickles import PICKLE_FORMAT, public, require_readable
from stream_mil._settings import (
    DEFAULTS,
    Encode,
    Method,
    Missing,
    Monotonic,
    RefitMode,
    Settings,
    Target,
    settings_from,
)
from stream_mil._transformer.adapting import adapted
from stream_mil._transformer.cautions import LONGER_THAN_WARMUP, STILL_WARMING_UP, cuts_not_in_force
from stream_mil._transformer.format_1 import upgraded
from stream_mil._transformer.group_learners import GroupLearners
from stream_mil._transformer.learner import MOST_WARMUPS_PRIMED, Learner

Item = TypeVar("Item")

# What a pickle holds in its own form. All other attributes, a subclass's too, are kept as they are.
_PARTS = {"_first_scheme", "_settings", "_learner"}
# In `from_scheme`, the parameters that the user set. The others are not theirs to be warned of.
_GIVEN: ContextVar[Collection[str] | None] = ContextVar("given", default=None)


@public
class MILDiscretizer(
    base.MiniBatchSupervisedTransformer, base.MiniBatchTransformer, base.SupervisedTransformer
):
    """Turns numeric features into bins that are learned from the stream.

    The step learns for `warmup` records and then freezes its cuts into a `Scheme`. Until then
    every numeric feature gets code 0, "no bin"; `prime` spares the next step from learning those
    zeros. With `refit_every`, features that drift get new cuts, and each new bin takes the code
    of the old bin that it overlaps most, so the model downstream stays valid.

    Parameters
    ----------
    method
        "auto" is the best choice, with labels or without. "modified" and "mil" are those of the
        paper under References, exactly. "optimal" uses the labels and chooses how many bins each
        feature gets. "quantile" makes bins of equal counts.
    c
        The paper's c: cells per class.
    k
        The paper's k: a bin under 1/k of its even share is thin.
    n_classes
        The paper's s. None: the distinct labels seen, at least 2.
    n_bins
        The most bins that "quantile" makes.
    min_bins
        The fewest bins that "optimal" and "auto" make.
    max_bins
        The most that they make, and that a refit which extends may leave. There None is 32.
    monotonic
        Have the event rate or the mean target only rise from bin to bin ("increasing"), only
        fall ("decreasing"), or do whichever fits better ("auto").
    target
        Whether the labels are "classes" or "numeric". None: told from the labels.
    round_cuts
        Make the cuts of "optimal" and "quantile" short decimals, and whole numbers for a feature
        of whole numbers. "auto" turns it on.
    fields
        Features to bin. None: every numeric one. Strings and booleans pass through.
        `*` matches any run of characters, unless a field has exactly that name.
    exclude
        Fields never to bin, by name or by pattern.
    per_field
        Settings for single fields, and fixed cuts, as `{"age": {"cuts": [18, 65]}}`.
    by
        A field whose values each get bins of their own, with a warm-up and refits of their own.
    warmup
        Records learned before the first scheme freezes.
    window
        Latest records that a refit looks at. None: as many as `warmup`.
    refit_every
        Records between refits. None: stay frozen.
    refit_threshold
        A feature is refitted only when its PSI is above this. 0: always.
    refit_mode
        "replace" gives a feature that drifted new cuts, and "extend" keeps its cuts and adds to
        them. None: "extend" under "auto", else "replace".
    encode
        "code" survives refits and suits naive Bayes and trees. "onehot" suits linear models.
        "index" is always 1 to B from the left. "woe" is the bin's weight of evidence, for two
        classes. There are also "midpoint" and "label".
    suffix
        Keep each value, and write its bin beside it, as `price_bin` for "_bin".
    missing
        "keep" leaves the key out, "bin" gives code 0, and "random" is the paper's rule.
    missing_values
        Numbers that mean missing, such as `[-9999]`.
    trim
        Share of each tail left out of the range. Those values still count in the end cells.
    seed
        For `missing="random"`, and for the sample of a very large window.

    Examples
    --------
    >>> from stream_mil import MILDiscretizer
    >>> step = MILDiscretizer(c=2, warmup=8)
    >>> step.transform_one({"price": 1.0, "shop": "north"})
    {'price': 0, 'shop': 'north'}
    >>> for price in [1, 1, 1, 1, 4, 4, 8, 9]:
    ...     step.learn_one({"price": price, "shop": "north"})
    >>> step.scheme.features["price"].cuts
    (3.0, 5.0)
    >>> step.transform_one({"price": 4.5, "shop": "north"})
    {'price': 2, 'shop': 'north'}

    References
    ----------
    Mitra, Sundereisan and Sarkar, 2017. A Simple Data Discretizer. arXiv:1710.05091.
    """

    def __init__(
        self,
        *,
        method: Method = DEFAULTS["method"],
        c: int = DEFAULTS["c"],
        k: int = DEFAULTS["k"],
        n_classes: int | None = DEFAULTS["n_classes"],
        n_bins: int = DEFAULTS["n_bins"],
        min_bins: int | None = DEFAULTS["min_bins"],
        max_bins: int | None = DEFAULTS["max_bins"],
        monotonic: Monotonic | None = DEFAULTS["monotonic"],
        target: Target | None = DEFAULTS["target"],
        round_cuts: bool = DEFAULTS["round_cuts"],
        fields: Collection[Hashable] | None = DEFAULTS["fields"],
        exclude: Collection[Hashable] | None = DEFAULTS["exclude"],
        per_field: Mapping[Any, Mapping[str, Any]] | None = DEFAULTS["per_field"],
        by: Hashable | None = DEFAULTS["by"],
        warmup: int = DEFAULTS["warmup"],
        window: int | None = DEFAULTS["window"],
        refit_every: int | None = DEFAULTS["refit_every"],
        refit_threshold: float = DEFAULTS["refit_threshold"],
        refit_mode: RefitMode | None = DEFAULTS["refit_mode"],
        encode: Encode = DEFAULTS["encode"],
        suffix: str | None = DEFAULTS["suffix"],
        missing: Missing = DEFAULTS["missing"],
        missing_values: Collection[float] | None = DEFAULTS["missing_values"],
        trim: float = DEFAULTS["trim"],
        seed: int = DEFAULTS["seed"],
    ) -> None:
        self.method = method
        self.c = c
        self.k = k
        self.n_classes = n_classes
        self.n_bins = n_bins
        self.min_bins = min_bins
        self.max_bins = max_bins
        self.monotonic = monotonic
        self.target = target
        self.round_cuts = round_cuts
        self.fields = fields
        self.exclude = exclude
        self.per_field = per_field
        self.by = by
        self.warmup = warmup
        self.window = window
        self.refit_every = refit_every
        self.refit_threshold = refit_threshold
        self.refit_mode = refit_mode
        self.encode = encode
        self.suffix = suffix
        self.missing = missing
        self.missing_values = missing_values
        self.trim = trim
        self.seed = seed
        settings = settings_from({name: getattr(self, name) for name in DEFAULTS})
        # river cannot clone an iterator, a dict's keys or an empty tuple.
        for name in ("fields", "exclude", "missing_values"):
            if not isinstance(getattr(self, name), list):
                setattr(self, name, getattr(settings, name))

        self._first_scheme: Scheme | None = None
        self._settings = settings
        self._learner = _learner_for(settings, None)
        for sentence in ignored_settings(settings, _GIVEN.get()):
            warn(sentence)

    if not TYPE_CHECKING:  # Else mypy would accept any attribute.

        def __setattr__(self, name: str, value: Any) -> None:
            is_change = name in DEFAULTS and hasattr(self, "_learner")
            if is_change and repr(value) != repr(getattr(self, name)):
                warn(
                    f"Setting {name} has no effect on a step that is already made; "
                    f"make another, as with step.clone({{{name!r}: {value!r:.80}}})."
                )
            super().__setattr__(name, value)

    @classmethod
    def from_scheme(cls, scheme: Scheme, **params: Any) -> Self:
        """A step that starts from `scheme`, with its settings and no warm-up.

        It stays frozen unless `refit_every` is among `params`, which replace the scheme's.
        """
        settings = settings_from({"refit_every": None, **params}, scheme.settings)
        given = _GIVEN.set(
            [name for name, value in settings if (name, value) not in scheme.settings]
        )
        try:
            step = cls(**dict(settings))
        finally:
            _GIVEN.reset(given)
        step._learner = _learner_for(settings, adapted(scheme, settings))
        step._first_scheme = scheme
        if "per_field" in params and (sentence := cuts_not_in_force(scheme, settings)):
            warn(sentence)
        return step

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A step that starts as this one did, which may be from a scheme."""
        if self._first_scheme is not None and not include_attributes:
            return self.from_scheme(self._first_scheme, **self._get_params() | (new_params or {}))
        if include_attributes and settings_from(new_params or {}, self._settings) != self._settings:
            raise SettingsError(
                "A copy with its attributes cannot take new parameters; "
                "use MILDiscretizer.from_scheme(step.scheme, ...) to keep the bins."
            )
        return super().clone(new_params, include_attributes)

    @property
    def scheme(self) -> Scheme | None:
        """The scheme in force, or None during the warm-up."""
        return self._learner.scheme

    def learn_one(self, x: Mapping[Any, Any], y: Any = None) -> None:
        """Learn one record, and fit if the warm-up ends with it or a check is due."""
        self._learner.learn_one(x, y)

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """A copy of `x` with its numbers binned. It changes no state."""
        return self._learner.transform_one(x)

    def learn_many(self, X: Any, y: Any = None) -> None:
        """Learn a pandas or polars frame, with the same result as learning its rows one by one."""
        from stream_mil._transformer import frames  # narwhals is slow to import.

        if self._learner.learns:
            choice, first = self._learner.choice, self._first_scheme
            named = {*choice.named, *(self._settings.per_field or ())}
            named.update(fields_behind(first.features) if first else ())
            batch = frames.batch_of_frame(X, y, choice, self._settings.by, named)
            self._learner.learn_many(batch, cache(partial(frames.examples_of, X)))

    def transform_many(self, X: Frame) -> Frame:
        """Bin a pandas or polars frame. A value that stays missing is null."""
        from stream_mil._scheme.frames import as_frame, read_groups, transform_frame

        learner, frame, by = self._learner, as_frame(X), self._settings.by
        binned = transform_frame(learner.binner, X, groups_required=False)
        unbinned = learner.is_warming_up
        if unbinned and isinstance(learner, GroupLearners) and by in frame.columns:
            unbinned = learner.warms_up_any(read_groups(frame, by).names)
        if len(frame) > self._settings.warmup and self.scheme is None:
            warn(LONGER_THAN_WARMUP)
        elif unbinned:
            warn(STILL_WARMING_UP)
        return cast(Frame, binned)

    def freeze(self) -> Scheme:
        """End the warm-up now, that of every group too, and give the scheme in force."""
        self._learner.freeze()
        return cast(Scheme, self.scheme)

    def prime(self, stream: Iterable[Item]) -> Iterator[Item]:
        """Learn the warm-up from `stream` now, then give the stream from its start.

        The steps downstream then learn from real bins from the first record. Items are `(x, y)`
        pairs or bare dicts. A stream that is shorter than the warm-up is fitted as it is.
        """
        rest = iter(stream)
        if self.scheme is not None:
            return rest
        head: list[Any] = []
        wants_more = True
        for item in islice(cast(Iterator[Any], rest), MOST_WARMUPS_PRIMED * self._settings.warmup):
            # Copied, as a stream may hand out the same dict again and again.
            match item:
                case {**x}:
                    head.append(x)
                    wants_more = self._learner.warm_up(x, None)
                case [{**x}, y, *extras]:
                    head.append((x, y, *extras))
                    wants_more = self._learner.warm_up(x, y)
                case _:
                    raise TypeError(f"prime needs dicts or (x, y) pairs, not {item!r:.80}.")
            if not wants_more:
                break
        if head and wants_more:
            self._learner.freeze()
        if head:
            self._learner.expect_again(len(head))
        return chain(head, rest)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"warmup": 10}
        yield {"warmup": 10, "window": 30, "refit_every": 20}
        yield {"warmup": 10, "window": 30, "refit_every": 20, "method": "auto"}
        yield {"warmup": 10, "window": 30, "refit_every": 20, "method": "auto", "by": "is_popular"}

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": PICKLE_FORMAT,
            "attributes": {name: value for name, value in vars(self).items() if name not in _PARTS},
            "first_scheme": self._first_scheme,
            "learner": self._learner.state(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = require_readable(state) if "format" in state else upgraded(state)
        vars(self).update({**DEFAULTS, **state["attributes"]})
        self._first_scheme = state["first_scheme"]
        if "groups" in state["learner"]:
            self._learner = GroupLearners.restored(state["learner"])
        else:
            self._learner = Learner.restored(state["learner"])
        self._settings = self._learner.settings


def _learner_for(settings: Settings, scheme: Scheme | None) -> Learner | GroupLearners:
    if settings.by is None:
        return Learner(SchemeFitter(settings, scheme))
    return GroupLearners(settings, scheme)
