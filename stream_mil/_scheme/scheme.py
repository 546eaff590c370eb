"""The frozen result of a fit."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from types import MappingProxyType
from typing import Any, Literal, TypeVar, cast

from stream_mil._errors import SchemeError
from stream_mil._scheme.binner import Binner, GroupBinners
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import GroupedName, fields_behind, group_of
from stream_mil._scheme.names import name_from_json, name_text, name_to_json
from stream_mil._scheme.plan import OutputPlan, suffix_clash
from stream_mil._scheme.shown.rows import table_columns
from stream_mil._scheme.shown.table import bin_table
from stream_mil._scheme.stored.atomic import atomic_file
from stream_mil._scheme.stored.document import SchemeDocument, read_bins, read_document, write_bins
from stream_mil._scheme.stored.identity import lines_of_format_2, scheme_id
from stream_mil._scheme.stored.pickles import PICKLE_FORMAT, public, require_readable
from stream_mil._scheme.weights import unweighable, weights_of
from stream_mil._settings import Settings

Frame = TypeVar("Frame")

MAX_SCHEME_BYTES = 64 * 2**20


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scheme:
    """The cuts and codes of some features, frozen.

    Get one from `fit`, `MILDiscretizer.scheme`, `Scheme.load` or `Scheme.from_json`. Two schemes
    are equal when their ids are, which is when they give the same output.

    Attributes
    ----------
    features
        Each feature's bins, by name. Under `by`, a name is the pair `(field, group)`.
    settings
        The parameters of the fit, as attributes.
    parent
        The id of the scheme whose codes were carried over.
    reason
        Why it was made.
    label
        The field that held the class, for a fit on messages or files.
    records
        How many records were fitted.
    source
        The files or offset ranges that they came from.
    unbinned
        Under `by`, the pairs `(field, group)` that pass through, as the field is text there.

    Examples
    --------
    >>> from stream_mil import Scheme
    >>> scheme = Scheme.from_json(
    ...     '{"format": 1, "features": {"price": {"cuts": [0.14, 0.18], "codes": [1, 2, 3]}}}'
    ... )
    >>> scheme.transform_one({"price": 0.18, "shop": 7})
    {'price': 3, 'shop': 7}
    >>> scheme.features["price"].interval(2)
    (0.14, 0.18)
    """

    features: Mapping[Hashable, Feature]
    settings: Settings
    parent: str | None = None
    reason: str = ""
    label: str | None = None
    records: int = 0
    source: Mapping[str, Any] = field(default_factory=dict)
    unbinned: frozenset[tuple[Hashable, str | None]] = frozenset()

    def __post_init__(self) -> None:
        features = dict(self.features)
        if self.settings.by is not None:
            features = {_grouped(name): feature for name, feature in features.items()}
        object.__setattr__(self, "features", MappingProxyType(features))
        object.__setattr__(self, "unbinned", frozenset(map(_grouped, self.unbinned)))
        if self.unbinned and (self.settings.by is None or not self.unbinned.isdisjoint(features)):
            raise SchemeError("unbinned needs the setting by, and cannot name a feature")
        if self.settings.encode == "midpoint" or self.settings.missing == "random":
            for name, feature in self.features.items():
                if feature.codes and feature.min is None:
                    raise SchemeError(f"feature {name!r} needs a min and max for these settings")
        if self.settings.encode == "woe":
            _require_weights(features, self.settings)
        if self.settings.suffix or self.settings.per_field:
            _refuse_clashes(fields_behind(features), self.settings)

    @cached_property
    def id(self) -> str:
        """Twelve hexadecimal digits: a hash of what decides the output, and of nothing else."""
        return scheme_id(self.features, self.settings, self._later_lines())

    @property
    def _format(self) -> int:
        """The oldest format whose readers would get the output right."""
        return 2 if self._later_lines() else 1

    def _later_lines(self) -> list[str]:
        return lines_of_format_2(self.features, self.settings, self.unbinned)

    @cached_property
    def _binner(self) -> Binner:
        return Binner(OutputPlan.of(self))

    @cached_property
    def _record_binner(self) -> Binner | GroupBinners:
        return self._binner if self.settings.by is None else GroupBinners(self._binner.plan)

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """A copy of `x` with the scheme's features binned. Dotted names reach nested dicts."""
        return self._record_binner.transform_one(x)

    def transform_many(self, X: Frame) -> Frame:
        """A copy of a pandas or polars frame with the scheme's features binned."""
        from stream_mil._scheme.frames import transform_frame  # narwhals is slow to import.

        return cast(Frame, transform_frame(self._binner, X))

    def to_frame(self, library: Literal["pandas", "polars"] | None = None) -> Any:
        """The bin table: for each feature, a row per bin and one with code 0 for missing values.

        Its columns are `feature`, `group` under `by`, `code`, `bin`, `low`, `high`, `count`,
        `share` and a `count_CLASS` for each class. Two classes add `event_rate`, `woe` and `iv`,
        and a numeric target adds `target_mean`. The frame is pandas' if that is installed.
        """
        libraries = [library] if library else ["pandas", "polars"]
        if not {*libraries} <= {"pandas", "polars"}:
            raise ValueError(f'library must be "pandas" or "polars", not {library!r:.80}.')
        if (found := next(filter(find_spec, libraries), None)) is None:
            raise ImportError(f"to_frame needs {' or '.join(libraries)}; install it with pip.")
        options = {"strict": False} if found == "polars" else {}  # Names may be of mixed types.
        return import_module(found).DataFrame(table_columns(self), **options)

    def to_json(self) -> str:
        """The JSON form, on one line."""
        bins = write_bins(self.features, self.settings)
        if self.settings.encode == "woe":
            for stored, one in zip(bins["features"].values(), self.features.values(), strict=True):
                stored |= _stored_weights(one, self.settings)
        document = {
            "format": self._format,
            "id": self.id,
            "parent": self.parent,
            "reason": self.reason,
            "label": self.label,
            "records": self.records,
            "source": self.source,
            **bins,
        }
        if self.unbinned:
            document["unbinned"] = list(map(name_to_json, sorted(self.unbinned, key=name_text)))
        return json.dumps(document, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Scheme:
        """Read the JSON form, such as the value of a message on the schemes topic."""
        return cls._read(text, "The text")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON form. The file is replaced whole or not at all."""
        content = f"{self.to_json()}\n".encode()
        if len(content) > MAX_SCHEME_BYTES:
            raise SchemeError(
                f"The scheme is over the limit of {MAX_SCHEME_BYTES >> 20} MiB, so it could not "
                "be loaded again; fit fewer fields or groups, or lower c or n_classes."
            )
        with atomic_file(path) as file:
            file.write(content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Scheme:
        """Read a file, refusing a newer format, an id that does not match, or over 64 MiB."""
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # A pipe has none, and is read to the limit.
            content = file.read(MAX_SCHEME_BYTES + 1) if size <= MAX_SCHEME_BYTES else b""
        if max(size, len(content)) > MAX_SCHEME_BYTES:
            raise SchemeError(
                f"{os.fspath(path)} cannot be read as a scheme: it is over the limit of "
                f"{MAX_SCHEME_BYTES >> 20} MiB; check that it is the file that fit saved."
            )
        return cls._read(content, os.fspath(path))

    @classmethod
    def _read(cls, text: str | bytes, origin: str) -> Scheme:
        try:
            document = read_document(text)
            features, settings = read_bins(document)
            notes = document.model_dump(include={"parent", "reason", "label", "records", "source"})
            unbinned = frozenset((name_from_json(f), group) for f, group in document.unbinned)
            scheme = cls(features=features, settings=settings, unbinned=unbinned, **notes)
            if document.format < scheme._format:
                raise SchemeError(f'its settings need "format": {scheme._format}')
            if settings.encode == "woe":
                _refuse_other_weights(document, scheme)
            if document.id not in (None, scheme.id):
                raise SchemeError(
                    f"its id is {document.id!r:.40} but its content gives {scheme.id!r}; "
                    'if the change was meant, remove the "id"'
                )
        except (SchemeError, TypeError) as error:
            raise SchemeError(
                f"{origin} cannot be read as a scheme: {str(error).rstrip('.')}."
            ) from None
        return scheme

    def __eq__(self, other: object) -> bool:
        return self.id == other.id if isinstance(other, Scheme) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.id)

    def __getstate__(self) -> dict[str, Any]:
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        plain = {"features": dict(self.features), "settings": dict(self.settings)}
        return {"format": PICKLE_FORMAT, **state, **plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = require_readable(state)
        settings = Settings.model_construct(**dict(state["settings"]))
        vars(self).update(vars(Scheme(**{**state, "settings": settings})))

    def __repr__(self) -> str:
        return bin_table(self).text()

    def _repr_html_(self) -> str:
        return bin_table(self).html()


def _require_weights(features: Mapping[Hashable, Feature], settings: Settings) -> None:
    binned = {name: feature for name, feature in features.items() if feature.codes}
    classes = {text for feature in binned.values() for text in feature.class_counts}
    if binned and (why := unweighable(classes)):
        raise SchemeError(why)
    for name, feature in binned.items():
        if not weights_of(feature, settings):
            why = unweighable([text for text, counts in feature.class_counts.items() if counts])
            raise SchemeError(f"{name!r:.80} has no weights: {why}")


def _stored_weights(feature: Feature, settings: Settings) -> dict[str, Any]:
    """For readers in other languages, whose logarithms may differ in the last digit."""
    weights, bins = weights_of(feature, settings), len(feature.codes)
    return {"woe": weights[:bins]} | ({"missing_woe": weights[bins]} if weights[bins:] else {})


def _refuse_other_weights(document: SchemeDocument, scheme: Scheme) -> None:
    """An edit to the weights would reach other readers and not this one."""
    for (key, stored), one in zip(document.features.items(), scheme.features.values(), strict=True):
        for part, weights in _stored_weights(one, scheme.settings).items():
            if getattr(stored, part) not in (None, weights):
                raise SchemeError(
                    f'the "{part}" of {key!r:.80} is not what its class counts give; '
                    "edit those, and remove it"
                )


def _grouped(name: Any) -> GroupedName:
    if not (isinstance(name, tuple) and len(name) == 2 and isinstance(name[1], str | None)):
        raise SchemeError(f"under by a feature is named by its field and group, not {name!r:.80}")
    return name if type(name) is GroupedName else GroupedName(name[0], group_of(name[1]))


def _refuse_clashes(fields: Collection[Hashable], settings: Settings) -> None:
    paths = dict.fromkeys(fields)
    for path in (path for name in fields for path in settings.own(name).get("also", ())):
        if path in paths:
            raise SchemeError(f"{path!r:.80} cannot share a field's bins and have others too")
        paths[path] = None
    for name in paths if settings.suffix else ():
        if (added := f"{name}{settings.suffix}") in paths:
            raise suffix_clash(added)
