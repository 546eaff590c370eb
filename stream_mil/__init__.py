"""A streaming discretizer. The names in `__all__` are public, and everything else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stream_mil._errors import (
    BinningWarning,
    FitError,
    SchemeError,
    SettingsError,
    StreamMILError,
)

if TYPE_CHECKING:
    from stream_mil._frames.fitting import fit
    from stream_mil._kafka.history.resolver import SchemeResolver
    from stream_mil._scheme.feature import Feature
    from stream_mil._scheme.scheme import Scheme
    from stream_mil._transformer.discretizer import MILDiscretizer

__all__ = [
    "BinningWarning",
    "Feature",
    "FitError",
    "MILDiscretizer",
    "Scheme",
    "SchemeError",
    "SchemeResolver",
    "SettingsError",
    "StreamMILError",
    "fit",
]

# Imported on first use, so that the command starts quickly and river users never load Kafka.
_MODULE_OF = {
    "Feature": "_scheme.feature",
    "MILDiscretizer": "_transformer.discretizer",
    "Scheme": "_scheme.scheme",
    "SchemeResolver": "_kafka.history.resolver",
    "fit": "_frames.fitting",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
