"""What the package raises and warns."""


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
