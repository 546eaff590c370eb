"""The parameters of a fit, declared once for the constructor, the options and the reference."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sized
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, field_validator
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12.

from stream_mil._errors import SettingsError

Method = Literal["modified", "mil", "optimal", "quantile", "auto"]
Encode = Literal["code", "index", "midpoint", "label", "onehot", "woe"]
Missing = Literal["keep", "bin", "random"]
RefitMode = Literal["replace", "extend"]
Monotonic = Literal["increasing", "decreasing", "auto"]
Target = Literal["classes", "numeric"]

MAX_CELLS = 100_000
MAX_CLASSES = 256
MAX_FEATURES = 10_000
MAX_GROUPS = 2_000
AUTO_MIN_BINS = 5
EXTENDED_BINS = 32  # The most that extending refits keep, unless max_bins is set

# These say when to fit. All the others say what a fit gives.
SCHEDULE = frozenset({"warmup", "window", "refit_every", "refit_threshold"})

_Names = Annotated[tuple[Hashable, ...], Field(min_length=1, max_length=MAX_FEATURES)]
_BinCount = Annotated[int, Field(ge=1, le=10_000)]


class FieldSettings(TypedDict, total=False):
    """The settings of one field, which replace the general ones.

    `also` names other paths that are binned with this field's bins and are never fitted.
    """

    cuts: Annotated[tuple[FiniteFloat, ...], Field(min_length=1, max_length=9_999)]
    method: Method
    n_bins: _BinCount
    min_bins: _BinCount
    max_bins: _BinCount
    monotonic: Monotonic | None
    refit_mode: RefitMode
    round_cuts: bool
    missing_values: tuple[FiniteFloat, ...]
    trim: Annotated[float, Field(ge=0, lt=0.5)]
    also: tuple[str, ...]


FIELD_KEYS = tuple(FieldSettings.__annotations__)
_FIND_CUTS = frozenset(FIELD_KEYS) - {"cuts", "missing_values", "also"}


class Settings(BaseModel):
    """The parameters that a scheme was fitted with."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)

    method: Method = Field(
        "modified",
        description="How cuts are found. auto is the best choice, with labels or without; "
        "modified and mil are the paper's; optimal needs labels.",
    )
    c: int = Field(20, ge=1, le=MAX_CELLS, description="Cells per class (the paper's c).")
    k: int = Field(
        3, ge=1, description="A bin under 1/k of its even share is thin (the paper's k)."
    )
    n_classes: int | None = Field(
        None,
        ge=1,
        le=MAX_CELLS,
        description="The paper's s. Unset: the distinct labels seen, at least 2.",
    )
    n_bins: int = Field(10, ge=1, le=10_000, description="The most bins that quantile makes.")
    min_bins: _BinCount | None = Field(
        None, description="The fewest bins that optimal or auto makes."
    )
    max_bins: _BinCount | None = Field(
        None, description="The most bins of optimal or auto, and of extending refits."
    )
    monotonic: Monotonic | None = Field(
        None, description="Have optimal's event rate or mean target only rise, or only fall."
    )
    target: Target | None = Field(
        None, description="Whether the labels are classes or a quantity. Unset: told from them."
    )
    round_cuts: bool = Field(
        False, description="Have optimal and quantile cut at short decimals or whole numbers."
    )
    fields: _Names | None = Field(
        None, description="Features to bin, where * matches anything. Unset: the numeric ones."
    )
    exclude: _Names | None = Field(None, description="Fields never to bin; * matches anything.")
    per_field: dict[Hashable, FieldSettings] | None = Field(
        None, max_length=MAX_FEATURES, description="Settings for single fields, and fixed cuts."
    )
    by: Hashable | None = Field(
        None, description="A field whose values each get bins of their own."
    )
    warmup: int = Field(1000, ge=1, description="Records learned before the first scheme.")
    window: int | None = Field(
        None, ge=1, description="Latest records that a refit looks at. Unset: as many as warmup."
    )
    refit_every: int | None = Field(None, ge=1, description="Records between refits.")
    refit_threshold: FiniteFloat = Field(
        0.25, ge=0, description="A feature is refitted only when its PSI is above this. 0: always."
    )
    refit_mode: RefitMode | None = Field(
        None, description="Whether a refit replaces a feature's cuts, or keeps them and adds more."
    )
    encode: Encode = Field("code", description="What stands for a bin in the output.")
    suffix: Annotated[str, Field(min_length=1, max_length=100)] | None = Field(
        None, description="Keep each value, and write its bin beside it, to its name and this."
    )
    missing: Missing = Field(
        "keep", description="A missing value stays missing, gets code 0, or gets a random bin."
    )
    missing_values: tuple[FiniteFloat, ...] | None = Field(
        None, description="Numbers that mean missing, such as -9999."
    )
    trim: float = Field(
        0, ge=0, lt=0.5, description="Share of each tail that is left out of the range."
    )
    seed: int = Field(
        0, ge=0, lt=2**53, description="Seeds the random draws and the sample of a large fit."
    )

    @field_validator("exclude", "per_field", mode="before")
    @classmethod
    def _none_if_empty(cls, names: Any) -> Any:
        return None if isinstance(names, Sized) and not len(names) else names

    @field_validator("fields", "exclude")
    @classmethod
    def _each_once(cls, names: tuple[Hashable, ...] | None) -> tuple[Hashable, ...] | None:
        return names and tuple(dict.fromkeys(names))

    @field_validator("missing_values")
    @classmethod
    def _in_one_form(cls, numbers: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return tuple(sorted({number + 0.0 for number in numbers})) if numbers else None

    @property
    def window_size(self) -> int:
        return self.window or self.warmup

    def own(self, field: Hashable) -> FieldSettings:
        """What `per_field` says of one field."""
        return self.per_field.get(field, {}) if self.per_field else {}

    def for_field(self, field: Hashable) -> Settings:
        """These settings, with those of one field in their place."""
        own = {name: value for name, value in self.own(field).items() if name in DEFAULTS}
        if "missing_values" in own:
            own["missing_values"] = self._in_one_form(self.own(field)["missing_values"])
        return self.model_copy(update=_bounds_giving_way(self, own) | own) if own else self

    def without_groups(self) -> Settings:
        """The settings of each group, as if its records came alone."""
        if self.by is None:
            return self
        exclude = (*(self.exclude or ()), self.by)
        return self.model_copy(update={"by": None, "exclude": exclude})

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Pickles of format 1 hold this class, without the later settings."""
        super().__setstate__({**state, "__dict__": {**DEFAULTS, **state["__dict__"]}})


DEFAULTS: Mapping[str, Any] = {name: field.default for name, field in Settings.model_fields.items()}


def settings_from(values: Mapping[str, Any], base: Settings | None = None) -> Settings:
    """Check `values`, and take what they leave out from `base` or from the defaults."""
    if unknown := values.keys() - DEFAULTS.keys():
        raise SettingsError(f"There is no setting {min(unknown)!r}; use {', '.join(DEFAULTS)}.")
    merged = {**dict(base or ()), **(_bounds_giving_way(base, values) if base else {}), **values}
    if isinstance(given := values.get("per_field"), Mapping):
        olds = (base and base.per_field) or {}
        owns = {field: _merged(field, own, olds.get(field, {})) for field, own in given.items()}
        merged["per_field"] = {field: own for field, own in {**olds, **owns}.items() if own}
    try:
        settings = Settings.model_validate(merged)
    except ValidationError as error:
        problem = error.errors()[0]
        name, value = str(problem["loc"][0]), values[str(problem["loc"][0])]
        if name == "per_field" and len(problem["loc"]) > 2 and problem["loc"][1] in value:
            field, key = problem["loc"][1:3]
            name, value = f"{key} of {field!r:.80}", value[field].get(key)
        rule = problem["msg"].replace("Input", "it").replace("valid tuple", "list")
        raise SettingsError(
            f"{name} cannot be {value!r:.80}: {rule.replace('Tuple', 'the list')}."
        ) from None
    _refuse_contradictions(settings)
    return settings


def _bounds_giving_way(base: Settings, values: Mapping[str, Any]) -> dict[str, Any]:
    """Where one bound on the bins is given, and passes the other that is only inherited."""
    least, most = values.get("min_bins", base.min_bins), values.get("max_bins", base.max_bins)
    if not (isinstance(least, int) and isinstance(most, int) and least > most):
        return {}
    return {"max_bins": least} if "min_bins" in values else {"min_bins": most}


def _merged(field: Hashable, own: Any, old: Mapping[str, Any]) -> dict[str, Any]:
    """One field's settings over its `old` ones. None takes a setting away, or all of them."""
    if own is None:
        return {}
    if not isinstance(own, Mapping):
        raise SettingsError(
            f"per_field cannot give {field!r:.80} the value {own!r:.80}; give it settings, "
            'such as {"cuts": [18, 65]}.'
        )
    if unknown := sorted(map(str, own.keys() - FIELD_KEYS)):
        raise SettingsError(
            f"per_field has no setting {unknown[0]!r:.80}, which {field!r:.80} is given; "
            f"use {', '.join(FIELD_KEYS)}."
        )
    given = {key: value for key, value in own.items() if value is not None or key == "monotonic"}
    # Fixed cuts take the place of an earlier way of finding them, and the other way round.
    outdated = _FIND_CUTS if "cuts" in given else {"cuts"} if given.keys() & _FIND_CUTS else ()
    return {key: old[key] for key in old if key not in own and key not in outdated} | given


def _refuse_contradictions(settings: Settings) -> None:
    if settings.by is not None and settings.by in (settings.fields or ()):
        raise SettingsError(f"{settings.by!r:.80} cannot be both by and one of the fields to bin.")
    if settings.encode == "woe" and settings.target == "numeric":
        raise SettingsError('encode="woe" needs two classes, so target cannot be "numeric".')
    _refuse_crossed_bounds(settings, "")
    for field, own in (settings.per_field or {}).items():
        alone, whose = settings.for_field(field), f" of {field!r:.80}"
        _refuse_crossed_bounds(alone, whose)
        cuts = own.get("cuts", ())
        if any(low >= high for low, high in pairwise(cuts)):
            raise SettingsError(f"cuts{whose} must ascend, with each once, unlike {cuts!r:.80}.")
        if cuts and (others := sorted(key for key in _FIND_CUTS if own.get(key))):
            raise SettingsError(
                f"The cuts{whose} are fixed, so it cannot have {others[0]} too; leave one out."
            )
        if own.get("monotonic") and alone.method not in ("optimal", "auto"):
            raise SettingsError(
                f'monotonic{whose} cannot hold under the method "{alone.method}"; '
                'give the field the method "optimal" or "auto".'
            )


def _refuse_crossed_bounds(settings: Settings, whose: str) -> None:
    least, most = settings.min_bins, settings.max_bins
    if least and most and least > most:
        raise SettingsError(f"min_bins{whose} cannot be {least}, as max_bins is only {most}.")


def plain_settings(settings: Settings, *, has_labels: bool) -> Settings:
    """What `"auto"` stands for, in general and in `per_field`. Other settings stay as they are.

    >>> plain = plain_settings(Settings(method="auto"), has_labels=True)
    >>> plain.method, plain.min_bins, plain.refit_mode
    ('optimal', 5, 'extend')
    """
    plain = _instead_of_auto(settings, has_labels)
    if not settings.per_field:
        return plain
    per_field = {
        field: own if "cuts" in own else own | _as_if_alone(field, settings, plain, has_labels)
        for field, own in settings.per_field.items()
    }
    return plain.model_copy(update={"per_field": per_field})


def _instead_of_auto(settings: Settings, has_labels: bool) -> Settings:
    if settings.method != "auto":
        return settings
    changes: dict[str, Any] = {"refit_mode": settings.refit_mode or "extend", "round_cuts": True}
    least, most = settings.min_bins, settings.max_bins
    if has_labels:
        least = least or min(AUTO_MIN_BINS, most or AUTO_MIN_BINS)
        changes |= {"method": "optimal", "min_bins": least}
    else:
        bins = max(settings.n_bins, least or 1)
        changes |= {"method": "quantile", "n_bins": min(bins, most or bins)}
    return settings.model_copy(update=changes)


def _as_if_alone(field: Hashable, settings: Settings, plain: Settings, has_labels: bool) -> Any:
    """What a field must record so that `"auto"` applies to it only if that is its own method."""
    wanted = _instead_of_auto(settings.for_field(field), has_labels)
    inherited = plain.for_field(field)
    count = {"optimal": ["min_bins"], "quantile": ["n_bins"]}.get(wanted.method, [])
    unset = {"refit_mode": "replace", "min_bins": 1}  # A field's own settings cannot be None.
    return {
        name: unset[name] if (value := getattr(wanted, name)) is None else value
        for name in ("method", "refit_mode", "round_cuts", *count)
        if getattr(wanted, name) != getattr(inherited, name)
    }


def of_each_field(settings: Settings) -> list[Settings]:
    """The general settings, and those of each field in `per_field`."""
    return [settings, *map(settings.for_field, settings.per_field or ())]


def needs_labels(settings: Settings) -> bool:
    """Whether no fit can be made without labels. `"auto"` uses them only if they are there."""
    return settings.encode == "woe" or any(
        one.method == "optimal" or (one.method == "auto" and one.monotonic is not None)
        for one in of_each_field(settings)
    )


def refuse_label_among_fields(label: Hashable | None, fields: Collection[Hashable] | None) -> None:
    if label is not None and label in (fields or ()):
        raise SettingsError(f"The label {label!r:.80} cannot also be one of the fields to bin.")
