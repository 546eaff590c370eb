"""The names that Kafka Connect and Debezium give their types, which every converter passes on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stream_mil._messages.picking import DECLARED_TIME

DECIMAL = "org.apache.kafka.connect.data.Decimal"
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
IN_A_MAP = "inside a map"

_NEVER_PICKED = {
    "org.apache.kafka.connect.data.Date": DECLARED_TIME,
    "org.apache.kafka.connect.data.Time": DECLARED_TIME,
    "io.debezium.time.": DECLARED_TIME,
    "io.debezium.data.geometry.": "part of a geometry",
}


def why_never_picked(name: object) -> str | None:
    """Why a value of the type with this name is left alone, with all that is inside it."""
    return next((why for start, why in _NEVER_PICKED.items() if str(name).startswith(start)), None)


def decimal_scale(name: object, parameters: Mapping[str, Any] | None) -> int | None:
    """None unless this is a decimal with a scale."""
    try:
        return int(parameters["scale"]) if name == DECIMAL and parameters else None
    except (KeyError, TypeError, ValueError):
        return None
