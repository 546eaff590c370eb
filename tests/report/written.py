"""Schemes written out, so that a test states its own cuts."""

import json
from collections.abc import Mapping, Sequence

from stream_mil import Scheme


def written(features: Mapping[str, Sequence[float] | dict], *, notes=None, **settings) -> Scheme:
    """A feature is its cuts, with the codes 1 to B, or its whole JSON form."""
    stored = {
        name: bins
        if isinstance(bins, dict)
        else {"cuts": list(bins), "codes": list(range(1, len(bins) + 2))}
        for name, bins in features.items()
    }
    document = {
        "format": 2 if settings.get("suffix") or settings.get("encode") == "woe" else 1,
        "features": stored,
        "settings": settings,
        **(notes or {}),
    }
    return Scheme.from_json(json.dumps(document))
