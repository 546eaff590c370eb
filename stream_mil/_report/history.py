"""What the report is made from."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

from stream_mil._scheme.scheme import Scheme

# These bring back a scheme that was made earlier, so its reason and drift are not theirs.
_REPEATS = frozenset({"rollback", "pin", "unpin", "restore"})


@dataclass(frozen=True)
class Step:
    """A scheme's place in a history: an entry of a schemes topic, or a file.

    `name` is the entry's offset or the file's name.
    """

    scheme: Scheme
    name: str
    kind: str = "file"
    at: datetime | None = None
    pinned: bool = False

    @property
    def repeats(self) -> bool:
        return self.kind in _REPEATS

    @property
    def why(self) -> str:
        match self.kind:
            case "publish":
                return f"from a file: {self.scheme.reason}" if self.scheme.reason else "from a file"
            case "rollback":
                return "back to an earlier scheme"
            case "pin":
                return "automatic refits stopped"
            case "unpin":
                return "automatic refits resumed"
            case "restore":
                return "the scheme in force, written again"
        return self.scheme.reason
