"""The scikit-learn estimator. It needs the extra `stream-mil[sklearn]`."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_mil._errors import SchemeError, SettingsError
from stream_mil._frames.fitting import fit_table, settings_for
from stream_mil._frames.output import Layout
from stream_mil._frames.table import FrameTable, Table, frame_of, table_of
from stream_mil._messages.picking import listing
from stream_mil._scheme.groups import fields_behind
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import DEFAULTS, SCHEDULE, settings_from
from stream_mil._transformer.adapting import adapted
from stream_mil._transformer.frames import labels_for

try:
    import sklearn
    from scipy import sparse  # type: ignore[import-untyped]
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "stream_mil.sklearn needs scikit-learn 1.6 or later: pip install 'stream-mil[sklearn]'."
    ) from error

__all__ = ["BatchDiscretizer"]

# Most estimators refuse NaN, so here a missing value gets a bin unless the user says otherwise.
_PARAMETERS = {name: DEFAULTS[name] for name in DEFAULTS if name not in SCHEDULE} | {
    "missing": "bin"
}
# What can change without new bins
_OF_THE_OUTPUT = frozenset({"encode", "suffix", "missing", "seed", "fields", "exclude"})


class BatchDiscretizer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Bins every numeric column, with bins fitted on all rows, as a scikit-learn transformer.

    Its parameters are those of `MILDiscretizer`, but for `warmup`, `window`, `refit_every` and
    `refit_threshold`. One default differs: `missing="bin"`, so that the next estimator sees no NaN.
    Other columns pass through in their places. An array's columns are named x0, x1 and so on.

    The output is an array or, under `encode="onehot"`, a sparse matrix. Under `encode="label"` a
    frame gives a frame of ordered categories. `set_output` gives a frame for every encoding.

    Attributes
    ----------
    scheme_
        The fitted `Scheme`. A worker that applies it writes what `transform` gives.

    Examples
    --------
    >>> from stream_mil.sklearn import BatchDiscretizer
    >>> bins = BatchDiscretizer(method="quantile", n_bins=2).fit([[0.5], [1.5], [2.5], [3.5]])
    >>> bins.transform([[0.0], [3.0], [float("nan")]]).tolist()
    [[1], [2], [0]]
    >>> bins.scheme_.features["x0"].cuts
    (2.5,)
    """

    _given: Scheme | None = None  # That of `from_scheme`

    def __init__(self, **params: Any) -> None:
        if unknown := params.keys() - _PARAMETERS.keys():
            raise TypeError(
                f"BatchDiscretizer has no parameter {min(unknown)!r}; use {', '.join(_PARAMETERS)}."
            )
        for name, value in (_PARAMETERS | params).items():
            setattr(self, name, value)

    # scikit-learn reads the parameters from the signature, which follows from the settings.
    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD),
            *(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
                for name, default in _PARAMETERS.items()
            ),
        ]
    )

    @classmethod
    def from_scheme(cls, scheme: Scheme, **params: Any) -> Self:
        """An estimator that applies `scheme`, and keeps its bins through `fit` and `clone`.

        `params` may change how bins are written, as `encode` does. It needs no `fit`: the first
        `X` that it sees fixes the order of its columns.
        """
        made = cls(**{name: getattr(scheme.settings, name) for name in _PARAMETERS} | params)
        made._given = scheme
        made.scheme_ = made._adapted(scheme)
        return made

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the bins on every row of a frame or an array."""
        table = self._table(X, reset=True)
        if self._given is None:
            settings = settings_for(table, self._parameters())
            self.scheme_ = fit_table(table, labels_for(X, y, len(table)), settings)
            self._names = table.names
        else:
            self.scheme_ = self._adapted(self._given)
            self._names = _names_under(self.scheme_, table)
        return self

    def transform(self, X: Any) -> Any:
        """The bins of `X`, which must have the columns that were fitted."""
        check_is_fitted(self, "scheme_")
        if not hasattr(self, "_names"):
            self.fit(X)
        table = self._table(X, reset=False)
        layout, settings = Layout(self.scheme_._binner.plan, self._names), self.scheme_.settings
        config = sklearn.get_config()
        library = vars(self).get("_sklearn_output_config", {}).get("transform")
        library = library or config["transform_output"]
        if library == "default" and settings.encode == "label" and isinstance(table, FrameTable):
            library = str(table.frame.implementation)
        if library in ("pandas", "polars"):
            return layout.frame(table, library, self._names_in(None))
        if settings.encode != "onehot" or not layout.is_numeric(table):
            return layout.array(table)
        kind = (
            sparse.csr_array if config.get("sparse_interface") == "sparray" else sparse.csr_matrix
        )
        *parts, width = layout.sparse_parts(table)
        return kind(tuple(parts), shape=(len(table), width))

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> NDArray[Any]:
        """The output's columns, named as a worker names its fields: `age=3` under "onehot"."""
        check_is_fitted(self, "scheme_")
        if hasattr(self, "_names"):
            names, names_in = self._names, self._names_in(input_features)
        else:
            fields = fields_behind(self.scheme_.features)
            names = list(fields if input_features is None else input_features)
            names_in = list(map(str, names))
        return np.array(Layout(self.scheme_._binner.plan, names).names_out(names_in), dtype=object)

    def __sklearn_clone__(self) -> Self:
        made: Self = super().__sklearn_clone__()
        if self._given is not None:
            made._given, made.scheme_ = self._given, self.scheme_
        return made

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "scheme_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PARAMETERS}

    def _adapted(self, scheme: Scheme) -> Scheme:
        settings = settings_from(self._parameters(), scheme.settings)
        for name, value in settings:
            if name not in _OF_THE_OUTPUT and value != getattr(scheme.settings, name):
                raise SettingsError(
                    f"{name} cannot change in an estimator that keeps the bins of a scheme; "
                    "to fit new ones, make it with BatchDiscretizer(...)."
                )
        return adapted(scheme, settings)

    def _table(self, X: Any, *, reset: bool) -> Table:
        # scikit-learn's check would make one array of a frame, and lose its columns' types.
        as_it_is = frame_of(X) is not None or isinstance(X, np.ma.MaskedArray)
        if isinstance(X, list | tuple) and (listed := np.asarray(X)).dtype.kind == "U":
            X = np.asarray(X, dtype=object).reshape(listed.shape)
        options = {} if as_it_is else {"dtype": None, "ensure_all_finite": False}
        X = validate_data(self, X, reset=reset, skip_check_array=as_it_is, **options)
        table = table_of(X, None if reset else self._names)
        # scikit-learn checks the order of names only if they are text.
        if isinstance(table, FrameTable) and set(table.frame.columns) == set(table.names):
            return FrameTable(table.frame)
        return table

    def _names_in(self, input_features: Sequence[str] | None) -> list[str]:
        return list(OneToOneFeatureMixin.get_feature_names_out(self, input_features))


def _names_under(scheme: Scheme, table: Table) -> Sequence[Hashable]:
    """The scheme's names for the table's columns. An array may hold just the scheme's fields."""
    fields, known = list(fields_behind(scheme.features)), frozenset(table.names)
    by = scheme.settings.by
    absent = [name for name in (*fields, *([] if by is None else [by])) if name not in known]
    if not absent:
        return table.names
    if not isinstance(table, FrameTable) and by is None and len(table.names) == len(fields):
        return fields
    raise SchemeError(
        f"X lacks the scheme's {listing([f'{name!r:.80}' for name in absent])}; give a frame that "
        "has them, or leave them out with exclude."
    )
