"""Telling the user of settings that the method has no use for."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from stream_mil._settings import DEFAULTS, Settings, of_each_field

_PAPER = ("modified", "mil")
_LABELLED = ("optimal", "auto")

# The methods that use each setting. Under "auto", n_bins is for records without labels.
_USED_BY = {
    "c": _PAPER,
    "k": _PAPER,
    "n_classes": _PAPER,
    "n_bins": ("quantile", "auto"),
    "min_bins": _LABELLED,
    "max_bins": _LABELLED,
    "monotonic": _LABELLED,
    "round_cuts": ("quantile", *_LABELLED),
}
_SETS_THE_COUNT = {
    "modified": "c and k",
    "mil": "c and k",
    "quantile": "n_bins",
    "optimal": "min_bins and max_bins",
    "auto": "min_bins and max_bins",
}


def ignored_settings(settings: Settings, given: Collection[str] | None = None) -> list[str]:
    """A sentence for each setting that has no effect, naming the one that has.

    `given` names the settings that the user set, where the rest come from an earlier scheme.

    >>> print(*ignored_settings(Settings(method="quantile", max_bins=5)))
    method="quantile" ignores max_bins; set its number of bins with n_bins, or use method="auto".
    """
    own = settings.per_field or {}
    # A general setting may be meant for the fields that have a method of their own.
    users = of_each_field(settings)
    names = DEFAULTS.keys() if given is None else given
    found = list(_ignored([name for name in _USED_BY if name in names], users))
    for field in own if "per_field" in names else ():
        sentences = _ignored(own[field].keys(), [settings.for_field(field)])
        found += [f"For {field!r:.80}, {sentence}" for sentence in sentences]
    return found


def _ignored(names: Collection[str], users: list[Settings]) -> Iterator[str]:
    method = users[0].method
    for name in names:
        if name not in _USED_BY or getattr(users[0], name, None) == DEFAULTS.get(name):
            continue
        if any(_uses(settings, name) for settings in users):
            continue
        other = f'use method="{_USED_BY[name][0 if name == "n_bins" else -1]}"'
        count = f"set its number of bins with {_SETS_THE_COUNT[method]}, or "
        about_count = name not in ("monotonic", "round_cuts")
        yield f'method="{method}" ignores {name}; {count if about_count else ""}{other}.'


def _uses(settings: Settings, name: str) -> bool:
    caps_refits = name == "max_bins" and settings.refit_mode == "extend"
    return caps_refits or settings.method in _USED_BY[name]
