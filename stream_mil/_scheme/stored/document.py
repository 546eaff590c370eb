"""The scheme's JSON form. Readers ignore keys that they do not know."""

from __future__ import annotations

import json
from collections.abc import Collection, Hashable, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    JsonValue,
    StrictInt,
    ValidationError,
    field_validator,
)

from stream_mil._errors import SchemeError
from stream_mil._scheme.choice import FieldChoice
from stream_mil._scheme.feature import Baseline, Drift, Feature
from stream_mil._scheme.groups import fields_behind
from stream_mil._scheme.names import json_key, name_from_json, name_to_json
from stream_mil._settings import (
    DEFAULTS,
    MAX_CLASSES,
    MAX_FEATURES,
    SCHEDULE,
    Settings,
    plain_settings,
)

FORMAT = 2  # The newest that this release reads

# The settings that format 1 always lists. Later ones are written only where they are set.
_ALWAYS_WRITTEN = frozenset(
    {"method", "c", "k", "n_classes", "n_bins", "fields", "encode", "missing", "missing_values"}
    | {"trim", "seed", *SCHEDULE}
)

# Likewise, these parts of a feature and of its baseline are written only where they say something.
_LATER_PARTS = frozenset(
    {"missing_class_counts", "target_means", "missing_target_mean", "whole", "drift", "fixed"}
)
_SPARSE_FROM = 4096  # Classes times bins

Count = Annotated[StrictInt, Field(ge=0)]
Number = Annotated[FiniteFloat, Field(strict=True)]


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)


class BaselineDocument(_Part):
    """The fitted values in about ten equal groups, which drift is measured against."""

    edges: tuple[Number, ...]
    counts: tuple[Count, ...] = Field(description="One more than edges; the ends are out of range.")
    class_counts: dict[str, tuple[Count, ...]] = Field({}, description="The same for each label.")
    target_edges: tuple[Number, ...] = Field(
        (), description="For a numeric target, the edges between the classes 0, 1, 2 and so on."
    )


class FeatureDocument(_Part):
    """One feature's bins. Each is [low, high), and the outer two are open-ended."""

    cuts: tuple[Number, ...] = Field(description="The edges between bins, strictly ascending.")
    codes: tuple[Annotated[StrictInt, Field(ge=1)], ...] = Field(
        description="One per bin, left to right. Empty if the feature has no bins yet."
    )
    name: JsonValue = Field(None, description="The Python name, only where it is not text.")
    min: Number | None = Field(None, description="The low end of the fitted range.")
    max: Number | None = Field(None, description="The high end of the fitted range.")
    cts: tuple[Count, ...] = Field((), description="Values per equal cell of the range.")
    counts: tuple[Count, ...] = Field((), description="Values per bin.")
    class_counts: dict[str, tuple[Count, ...]] = Field({}, description="The same for each label.")
    missing: Count = Field(0, description="Records that had no value.")
    baseline: BaselineDocument | None = None
    next_code: Count = Field(1, description="The lowest code that no bin has ever had.")
    refitted: bool = Field(True, description="False if the cuts are the parent's.")
    psi: Number | None = Field(None, description="Drift from the parent, less sampling noise.")
    changed: Number | None = Field(None, description="Share of values whose code changed.")
    sparse_class_counts: dict[str, tuple[Count, ...]] = Field(
        {},
        description="In place of a large class_counts that is mostly 0. For each label, in turn: "
        "a number of bins to skip, and the count of the bin after them.",
    )
    missing_class_counts: dict[str, Count] = Field({}, description="missing, for each label.")
    target_means: tuple[Number | None, ...] = Field((), description="A numeric target's, per bin.")
    missing_target_mean: Number | None = Field(None, description="The same for missing values.")
    whole: bool = Field(False, description="True if every fitted value was a whole number.")
    drift: Drift | None = Field(None, description="The kind of drift that it was refitted for.")
    fixed: bool = Field(False, description="True if the cuts were given, and are never refitted.")
    woe: tuple[Number, ...] | None = Field(None, description="Under woe, each bin's output.")
    missing_woe: Number | None = Field(
        None, description="Under woe with missing=bin, a missing value's output."
    )


class SettingsDocument(Settings):
    """The parameters that the scheme was fitted with."""

    field_patterns: tuple[Hashable, ...] | None = Field(
        None, description="The parameter fields, if it has patterns; fields then has their matches."
    )

    @field_validator("exclude", "by", mode="before")
    @classmethod
    def _with_tuples(cls, names: Any) -> Any:
        return name_from_json(names)


class SchemeDocument(_Part):
    """A stream-mil scheme, as in a file or a message on the schemes topic."""

    format: Literal[1, 2]
    id: str | None = Field(None, description="A hash of what decides the output.")
    parent: str | None = Field(None, description="The id of the scheme that gave the codes.")
    reason: str = Field("", description="Why the scheme was made.")
    label: str | None = Field(None, description="The field that held the class.")
    records: Count = Field(0, description="How many records were fitted.")
    source: dict[str, JsonValue] = Field({}, description="The files or offset ranges fitted.")
    settings: SettingsDocument | None = None
    features: dict[str, FeatureDocument] = Field(max_length=MAX_FEATURES)
    unbinned: list[tuple[JsonValue, str | None]] = Field(
        [], description="Under by, the [field, group] pairs that pass through as they came."
    )


def json_schema() -> str:
    """The text of docs/scheme.schema.json."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | SchemeDocument.model_json_schema(), indent=2)


def read_document(text: str | bytes) -> SchemeDocument:
    try:
        content = json.loads(text)
    except UnicodeDecodeError:
        raise SchemeError("it is not JSON in UTF-8; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise SchemeError(f"it is not JSON ({error})") from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int:
        raise SchemeError('it has no "format" number, such as 1')
    if version > FORMAT:
        raise SchemeError(
            f"it has format {version} and this release reads up to {FORMAT}; upgrade stream-mil"
        )
    if "changes" in content and "features" not in content:
        raise SchemeError(
            "it holds only the changes to an earlier entry of a schemes topic; "
            "use SchemeResolver, or 'stream-mil schemes export'"
        )
    try:
        return SchemeDocument.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise SchemeError(f"{where!r:.200} is wrong ({problem['msg']})") from None


def read_bins(document: SchemeDocument) -> tuple[dict[Hashable, Feature], Settings]:
    names: dict[Hashable, Hashable] = {}
    features: dict[Hashable, Feature] = {}
    for key, stored in document.features.items():
        names[key] = name_from_json(stored.name) if "name" in stored.model_fields_set else key
        parts = {
            part: value for part, value in stored if part not in ("name", "woe", "missing_woe")
        }
        try:
            if sparse := parts.pop("sparse_class_counts"):
                parts["class_counts"] = _dense(sparse, len(stored.codes))
            parts["baseline"] = stored.baseline and Baseline(**dict(stored.baseline))
            features[names[key]] = Feature(**parts)
        except (SchemeError, TypeError) as error:
            raise SchemeError(f"in feature {key!r:.200}, {error}") from None
    if len(features) < len(names):
        raise SchemeError('two features have the same "name"')
    given = document.settings or SettingsDocument.model_validate({})
    settings = {name: getattr(given, name) for name in DEFAULTS}
    if given.by is not None:
        fields = {name[0]: None for name in features if isinstance(name, tuple) and name}
        names = {json_key(field, fields): field for field in fields}
    if given.per_field:
        settings["per_field"] = {names.get(key, key): own for key, own in given.per_field.items()}
    # A file that does not say which fields to bin means its own features and no others.
    keys = given.field_patterns or (given.fields if "fields" in given.model_fields_set else names)
    settings["fields"] = tuple(names.get(key, key) for key in keys) if keys else None
    return features, Settings.model_construct(**settings)


def write_bins(features: Mapping[Hashable, Feature], settings: Settings) -> dict[str, Any]:
    stored: dict[str, Any] = {}
    for name, feature in features.items():
        parts = _written_feature(feature)
        if not isinstance(name, str):
            parts["name"] = name_to_json(name)
        stored[json_key(name, features)] = parts
    labelled = any(feature.class_counts or feature.target_means for feature in features.values())
    settings = plain_settings(settings, has_labels=labelled)  # Format 1 has no "auto".
    return {"settings": _written_settings(settings, fields_behind(features)), "features": stored}


def _written_feature(feature: Feature) -> dict[str, Any]:
    parts = {
        part: value
        for part, value in vars(feature).items()
        if part not in _LATER_PARTS or value or type(value) is float
    }
    if feature.baseline:
        parts["baseline"] = {
            part: value
            for part, value in vars(feature.baseline).items()
            if value or part == "edges"
        }
    table = feature.class_counts
    size = len(table) * len(feature.codes)
    if size > _SPARSE_FROM and 3 * sum(counts.count(0) for counts in table.values()) > 2 * size:
        del parts["class_counts"]
        parts["sparse_class_counts"] = {label: _sparse(counts) for label, counts in table.items()}
    return parts


def _sparse(counts: tuple[int, ...]) -> list[int]:
    runs: list[int] = []
    last = -1
    for at, count in enumerate(counts):
        if count:
            runs += (at - last - 1, count)
            last = at
    return runs


def _dense(sparse: Mapping[str, tuple[int, ...]], bins: int) -> dict[str, tuple[int, ...]]:
    if len(sparse) > MAX_CLASSES:
        raise SchemeError(f"sparse_class_counts has more than {MAX_CLASSES} labels")
    table = {}
    for label, runs in sparse.items():
        if len(runs) % 2 or sum(runs[::2]) + len(runs) // 2 > bins:
            raise SchemeError("sparse_class_counts must hold pairs that stay within the bins")
        counts, at = [0] * bins, -1
        for skipped, count in zip(runs[::2], runs[1::2], strict=True):
            at += skipped + 1
            counts[at] = count
        table[label] = tuple(counts)
    return table


def _written_settings(settings: Settings, names: Collection[Hashable]) -> dict[str, Any]:
    written = {
        name: value
        for name, value in settings
        if name in _ALWAYS_WRITTEN or value != DEFAULTS[name]
    }
    written["fields"] = settings.fields and [json_key(name, names) for name in settings.fields]
    if FieldChoice.of(settings, names).patterns:
        # A reader of format 1 would take a pattern for a name.
        written["field_patterns"] = written["fields"]
        written["fields"] = [json_key(name, names) for name in names] or None
    if settings.exclude:
        written["exclude"] = list(map(name_to_json, settings.exclude))
    if settings.by is not None:
        written["by"] = name_to_json(settings.by)
    if settings.per_field:
        written["per_field"] = {json_key(f, names): own for f, own in settings.per_field.items()}
    return written
