"""Which fields `fields` and `exclude` stand for."""

from __future__ import annotations

import fnmatch
import glob
import re
from collections.abc import Callable, Collection, Container, Hashable, Iterable

from stream_mil._scheme.names import path_prefixes
from stream_mil._settings import Settings

_Patterns = dict[str, Callable[[str], object]]


class FieldChoice:
    """The user's choice of fields, made of exact names and of patterns.

    In a pattern `*` matches any run of characters, unless a field has exactly that name. So each
    question comes with the names that are known, and `known` holds those that always are.
    An exclusion wins over `fields`, and excluding an object excludes all that is inside it.

    >>> FieldChoice(["t*", "rpm"], ["*_raw"]).resolve(["id", "t1", "t1_raw", "t2"])
    ('t1', 't2', 'rpm')
    """

    def __init__(
        self,
        fields: Iterable[Hashable] | None,
        exclude: Iterable[Hashable] | None = None,
        known: Container[Hashable] = (),
    ) -> None:
        self._fields = None if fields is None else dict.fromkeys(fields)
        self._exclude = dict.fromkeys(exclude or ())
        self._wanted = _patterns_among(self._fields or (), known)
        self._unwanted = _patterns_among(self._exclude, known)
        self.patterns = tuple(self._wanted)
        self.named = tuple(
            name
            for name in self._fields or ()
            if name not in self._wanted and not self.excludes(name)
        )
        # Whether a field that is not named can be chosen
        self.is_open = fields is None or bool(self._wanted)
        self.takes_all = fields is None and not self._unwanted  # But for `excluded`
        self.excluded = frozenset(self._exclude)
        # The objects that the names, and the patterns up to their first star, lead through
        starts = [pattern.partition("*")[0] for pattern in self._wanted]
        self.parents = frozenset(path_prefixes([*self.named, *starts]))

    @classmethod
    def of(cls, settings: Settings, known: Container[Hashable] = ()) -> FieldChoice:
        """The field that groups the records is never chosen, nor a path that shares bins."""
        shared = (
            path for own in (settings.per_field or {}).values() for path in own.get("also", ())
        )
        return cls(settings.fields, [*(settings.without_groups().exclude or ()), *shared], known)

    def takes(self, name: Hashable, known: Container[Hashable] = ()) -> bool:
        chosen = self._fields is None or name in self._fields or _fits(self._wanted, name, known)
        return chosen and not self.excludes(name, known)

    def excludes(self, name: Hashable, known: Container[Hashable] = ()) -> bool:
        if not self._exclude:
            return False
        return any(
            part in self._exclude or _fits(self._unwanted, part, known)
            for part in (name, *path_prefixes([name]))
        )

    def resolve(self, names: Collection[Hashable]) -> tuple[Hashable, ...]:
        """The chosen ones of `names`, and those that are named outright though absent."""
        found: list[Hashable] = [] if self._fields is not None else list(names)
        for entry in self._fields or ():
            if entry in self._wanted and entry not in names:
                found += [name for name in names if self._wanted[str(entry)](str(name))]
            else:
                found.append(entry)
        return tuple(name for name in dict.fromkeys(found) if not self.excludes(name, names))

    def unmatched(self, names: Collection[Hashable]) -> list[Hashable]:
        """The patterns and the exclusions that fit none of `names`, as after a typing mistake."""
        reached = {*names, *path_prefixes(names)}
        return [
            entry
            for entries, patterns, candidates in (
                (self._wanted, self._wanted, names),
                (self._exclude, self._unwanted, reached),
            )
            for entry in entries
            if entry not in candidates
            and not (entry in patterns and any(map(patterns[str(entry)], map(str, candidates))))
        ]


def _patterns_among(entries: Iterable[Hashable], known: Container[Hashable]) -> _Patterns:
    # fnmatch's expressions never backtrack far, however many stars there are.
    return {
        entry: re.compile(fnmatch.translate("*".join(map(glob.escape, entry.split("*"))))).match
        for entry in entries
        if isinstance(entry, str) and "*" in entry and entry not in known
    }


def _fits(patterns: _Patterns, name: Hashable, known: Container[Hashable]) -> bool:
    return any(text not in known and match(str(name)) for text, match in patterns.items())
