"""What the package raises and warns."""

import sys
import warnings
from types import FrameType

_LIBRARIES = frozenset({"stream_mil", "river", "sklearn", "joblib"})


class StreamMILError(Exception):
    """A problem that the user can mend. The message gives the cause and the cure."""


class SettingsError(StreamMILError, ValueError):
    """A parameter or option has a value that cannot be used."""


class SchemeError(StreamMILError, ValueError):
    """A scheme cannot be read, written, found or applied."""


class FitError(StreamMILError, ValueError):
    """The records cannot be fitted."""


class BinningWarning(UserWarning):
    """The bins are valid, but probably not what was wanted."""


def warn(message: str) -> None:
    """Raise a `BinningWarning` that points at the user's own line, through any pipeline."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BinningWarning, stacklevel=level)
