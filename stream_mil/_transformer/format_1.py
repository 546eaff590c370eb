"""Reading a step that was pickled in format 1, which held its private objects as they were.

Those objects come back as instances of today's classes with the attributes of that time. So
`Binner`, `Encoder`, `Baseline`, `Batch`, `Labels`, `Patience`, `Notices`, `Window` and `Settings`
must stay importable from their modules, and none of their methods may be called here.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def upgraded(old: Mapping[str, Any]) -> dict[str, Any]:
    """The state that `MILDiscretizer.__getstate__` would give for the same step."""
    rest = dict(old)
    window, notices = rest.pop("_window"), vars(rest.pop("_notices"))
    told = {("weak", name) for name in notices["_weak"]}
    fitter = {
        "settings": dict(rest.pop("_settings")),
        "scheme": rest.pop("_scheme"),
        "known_text": vars(rest.pop("_binner"))["_known_text"],
        "held": vars(rest.pop("_patience"))["_held"],
        "told": told | ({("classes", None)} if notices["_told_of_classes"] else set()),
        "logged": notices["_held"],
    }
    return {
        "first_scheme": rest.pop("_first_scheme"),
        "learner": {
            "fitter": fitter,
            "window": window and _window(vars(window)),
            "until_fit": rest.pop("_until_fit"),
        },
        "attributes": rest,
    }


def _window(old: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "capacity": old["capacity"],
        "waiting": [old["_keys"], old["_values"], old["_lengths"], old["_labels"]],
        "batches": [{**vars(batch), "labels": vars(batch.labels)} for batch in old["_batches"]],
    }
