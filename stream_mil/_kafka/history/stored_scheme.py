"""How an entry holds its scheme: whole, or as the features that differ from the entry before.

A refit of one group among a thousand would otherwise write them all again. Only a large scheme
with `by` is stored as changes, and a whole one follows once the changes add up to its size, so
the history grows with what was refitted and any scheme is quick to put together.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from stream_mil._errors import SchemeError
from stream_mil._refit.fit import kept
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import GroupedName
from stream_mil._scheme.scheme import Scheme
from stream_mil._settings import settings_from

_ALWAYS_WHOLE = 64 * 2**10  # Bytes of JSON
_LONGEST_CHAIN = 250


class StoredScheme:
    """The scheme and the unused codes of one entry, parsed only when they are asked for.

    With `before`, the value holds changes to that one. Later entries keep this object alive, so it
    remembers only its own features, and never the scheme that it puts together.
    """

    def __init__(
        self, id: str, value: bytes, next_codes: Mapping[str, int], before: StoredScheme | None
    ) -> None:
        self._id, self._value, self._next_codes, self._before = id, value, next_codes, before

    def scheme(self) -> Scheme:
        return self._own if self._before is None else _with_id(self._put_together(), self._id)

    def heading(self) -> Scheme:
        """The id, parent and reason alone, which is all that a listing shows."""
        document = json.loads(self._value)
        notes = document if self._before is None else document["changes"]
        parent, reason = notes.get("parent"), notes.get("reason", "")
        empty = Scheme(features={}, settings=settings_from({}), parent=parent, reason=reason)
        return _with_id(empty, self._id or self._own.id)

    def next_codes(self) -> Mapping[str, int]:
        return {name: code for link in self._chain() for name, code in link._next_codes.items()}

    def checked_id(self) -> str:
        """The id that the content gives. Raises `SchemeError` if the entry states another."""
        if self._before is None:
            return self._own.id
        if (id := self._put_together().id) != self._id:
            raise SchemeError(f"It is unsound: its id is {self._id!r:.40} but it gives {id!r}.")
        return id

    def changes_to(self, scheme: Scheme, old: Mapping[Hashable, Feature]) -> str | None:
        """The JSON of `scheme` as changes to `old`, this one's features. None to write it whole."""
        whole, *later = self._chain()
        if len(whole._value) <= _ALWAYS_WHOLE or len(later) >= _LONGEST_CHAIN:
            return None
        if not old.keys() <= scheme.features.keys():
            return None
        changed = {
            name: new
            for name, new in scheme.features.items()
            if name not in old or new.refitted or _lasting(new) != _lasting(old[name])
        }
        document = json.loads(replace(scheme, features=changed).to_json())
        del document["id"]
        text = json.dumps(
            {"format": document["format"], "id": scheme.id, "changes": document},
            separators=(",", ":"),
        )
        size = len(text) + sum(len(link._value) for link in later)
        return text if size <= len(whole._value) else None

    @cached_property
    def _own(self) -> Scheme:
        if self._before is None:
            return Scheme.from_json(self._value)
        return Scheme.from_json(json.dumps(json.loads(self._value)["changes"]))

    @cached_property
    def _own_as_kept(self) -> dict[Hashable, Feature]:
        return {name: kept(feature, None) for name, feature in self._own.features.items()}

    def _chain(self) -> list[StoredScheme]:
        """From the last whole scheme to this one."""
        chain = [self]
        while (before := chain[-1]._before) is not None:
            chain.append(before)
        return chain[::-1]

    def _put_together(self) -> Scheme:
        whole, *between, _ = self._chain()
        features: dict[Any, Feature] = dict(whole._own_as_kept)
        for link in between:
            features.update(link._own_as_kept)
        features.update(self._own.features)
        if len(features) > len(whole._own_as_kept):
            features = {name: features[name] for name in sorted(features, key=_group_order)}
        return replace(self._own, features=features)


def _with_id(scheme: Scheme, id: str) -> Scheme:
    """The entry's key vouches for the id, and working it out takes longer than all the rest."""
    vars(scheme)["id"] = id
    return scheme


def _lasting(feature: Feature) -> dict[str, Any]:
    """What a feature that is kept takes over, without the notes on one fit."""
    return vars(feature) | dict.fromkeys(("refitted", "psi", "changed", "drift"))


def _group_order(name: Hashable) -> str:
    return (name.group or "") if isinstance(name, GroupedName) else ""
