"""The river step."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Any, Self, TypeVar, cast

from river import base

from stream_mil._errors import SettingsError, warn
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._scheme.binner import Binner
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.pickles import PICKLE_FORMAT, public, require_readable
from stream_mil._scheme.plan import OutputPlan
from stream_mil._scheme.scheme import Frame, Scheme
from stream_mil._settings import DEFAULTS, Encode, Method, Missing, settings_from
from stream_mil._transformer.format_1 import upgraded
from stream_mil._transformer.window import Window

Item = TypeVar("Item")

# What a pickle holds in its own form. All other attributes, a subclass's too, are kept as they are.
_PARTS = {"_first_scheme", "_fitter", "_settings", "_choice", "_binner", "_window", "_until_fit"}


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
        "modified" and "mil" are those of the paper under References, exactly.
        "optimal" uses the labels and
        chooses how many bins each feature gets. "quantile" makes bins of equal counts.
    c
        The paper's c: cells per class.
    k
        The paper's k: a bin under 1/k of its even share is thin.
    n_classes
        The paper's s. None: the distinct labels seen, at least 2.
    n_bins
        The most bins that "quantile" makes.
    fields
        Features to bin. None: every numeric one. Strings and booleans pass through.
        `*` matches any run of characters, unless a field has exactly that name.
    exclude
        Fields never to bin, by name or by pattern.
    warmup
        Records learned before the first scheme freezes.
    window
        Latest records that a refit looks at. None: as many as `warmup`.
    refit_every
        Records between refits. None: stay frozen.
    refit_threshold
        A feature is refitted only when its PSI is above this. 0: always.
    encode
        "code" survives refits and suits naive Bayes and trees. "onehot" suits linear models.
        "index" is always 1 to B from the left. There are also "midpoint" and "label".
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
        fields: Collection[Hashable] | None = DEFAULTS["fields"],
        exclude: Collection[Hashable] | None = DEFAULTS["exclude"],
        warmup: int = DEFAULTS["warmup"],
        window: int | None = DEFAULTS["window"],
        refit_every: int | None = DEFAULTS["refit_every"],
        refit_threshold: float = DEFAULTS["refit_threshold"],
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
        self.fields = fields
        self.exclude = exclude
        self.warmup = warmup
        self.window = window
        self.refit_every = refit_every
        self.refit_threshold = refit_threshold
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
        self._hold(SchemeFitter(settings))
        self._window: Window | None = Window(settings.warmup, self._choice)
        self._until_fit = settings.warmup

    @classmethod
    def from_scheme(cls, scheme: Scheme, **params: Any) -> Self:
        """A step that starts from `scheme`, with its settings and no warm-up.

        It stays frozen unless `refit_every` is among `params`, which replace the scheme's.
        """
        settings = settings_from({"refit_every": None, **params}, scheme.settings)
        step = cls(**dict(settings))
        # The scheme's own exclusions were applied when it was fitted, with more names in sight.
        settled = scheme.features if settings.exclude == scheme.settings.exclude else {}
        names = [
            name
            for name in FieldChoice(settings.fields).resolve(scheme.features)
            if name in settled or not step._choice.excludes(name)
        ]
        features = {name: scheme.features.get(name, Feature()) for name in names}
        adopted = replace(scheme, features=features, settings=settings)
        changed = replace(adopted, parent=scheme.id, reason="settings changed")
        step._hold(SchemeFitter(settings, scheme if adopted == scheme else changed))
        step._first_scheme = scheme
        step._start_refits()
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
        return self._fitter.scheme

    def learn_one(self, x: Mapping[Any, Any], y: Any = None) -> None:
        """Learn one record, and fit if the warm-up ends with it or a check is due."""
        if self._window is not None:
            if self._until_fit <= self._window.capacity:  # Else it is gone before the next fit.
                self._window.add_one(x, y)
            self._until_fit -= 1
            if self._until_fit <= 0:
                self._fit_window()

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """A copy of `x` with its numbers binned. It changes no state."""
        return self._binner.transform_one(x)

    def learn_many(self, X: Any, y: Any = None) -> None:
        """Learn a pandas or polars frame, with the same result as learning its rows one by one."""
        from stream_mil._transformer.frames import batch_of_frame  # narwhals is slow to import.

        if self._window is None:
            return
        batch = batch_of_frame(X, y, self._choice)
        start = 0
        while self._window is not None and start < len(batch):
            stop = min(len(batch), start + max(1, self._until_fit))
            self._window.add_many(batch, start, stop)
            self._until_fit -= stop - start
            start = stop
            if self._until_fit <= 0:
                self._fit_window()

    def transform_many(self, X: Frame) -> Frame:
        """Bin a pandas or polars frame. A value that stays missing is null."""
        from stream_mil._scheme.frames import as_frame, transform_frame

        if self.scheme is None and len(as_frame(X)) > self._settings.warmup:
            warn(
                "This batch is longer than the warm-up but gets no bins, as the step has none yet. "
                "A pipeline transforms before it learns: call the step's learn_many first."
            )
        return cast(Frame, transform_frame(self._binner, X))

    def freeze(self) -> Scheme:
        """End the warm-up now, and give the scheme in force."""
        if self.scheme is None:
            self._fit_window()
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
        for item in islice(cast(Iterator[Any], rest), max(1, self._until_fit)):
            # Copied, as a stream may hand out the same dict again and again.
            match item:
                case {**x}:
                    head.append(x)
                    self.learn_one(x)
                case [{**x}, y, *extras]:
                    head.append((x, y, *extras))
                    self.learn_one(x, y)
                case _:
                    raise TypeError(f"prime needs dicts or (x, y) pairs, not {item!r:.80}.")
        if head:
            self.freeze()
        if head and self._window is not None:
            # The caller is about to teach these records again, and they must count once.
            self._window = Window(self._settings.window_size, self._choice)
            self._until_fit += len(head)
        return chain(head, rest)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"warmup": 10}
        yield {"warmup": 10, "window": 30, "refit_every": 20}

    def _fit_window(self) -> None:
        assert self._window is not None
        batches, before = self._window.batches(), self.scheme
        try:
            if before is None:
                self._fitter.fit_all(lambda: batches)
            else:
                self._fitter.fit_drifted(lambda: batches, self._settings.refit_every or 0)
        finally:  # A warning may be raised as an error, after the scheme is in force.
            if self.scheme is not before:
                self._hold(self._fitter)
            if self.scheme is not None:
                self._start_refits()

    def _hold(self, fitter: SchemeFitter) -> None:
        """Bin by the fitter's scheme from now on."""
        self._fitter, self._settings, scheme = fitter, fitter.settings, fitter.scheme
        self._choice = FieldChoice.of(self._settings, scheme.features if scheme else ())
        features = scheme.features if scheme else dict.fromkeys(self._choice.named, Feature())
        self._binner = Binner(OutputPlan(features, self._settings), self._choice, fitter.known_text)

    def _start_refits(self) -> None:
        if self._settings.refit_every is None or self._window is None:
            self._window = None
        else:
            self._window.resize(self._settings.window_size)
            self._until_fit = self._settings.refit_every

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": PICKLE_FORMAT,
            "attributes": {name: value for name, value in vars(self).items() if name not in _PARTS},
            "first_scheme": self._first_scheme,
            "fitter": self._fitter.state(),
            "window": self._window and self._window.state(),
            "until_fit": self._until_fit,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = require_readable(state) if "format" in state else upgraded(state)
        vars(self).update({**DEFAULTS, **state["attributes"]})
        self._first_scheme, self._until_fit = state["first_scheme"], state["until_fit"]
        self._hold(SchemeFitter.restored(state["fitter"]))
        self._window = state["window"] and Window.restored(state["window"], self._choice)
