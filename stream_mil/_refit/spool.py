"""Keeping things on disk to go through them again, so that memory stays flat."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from typing import Generic, Self, TypeVar

from stream_mil._errors import StreamMILError

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """Keeps items in a scratch file, and gives them back in order as often as it is iterated.

    The file has no name, so nothing else can change it, and nothing is left after a crash.
    While the items are read, `progress` is told `work` and the share of it that is done.
    """

    def __init__(
        self, progress: Callable[[str, float], None] | None = None, work: str = ""
    ) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._progress, self._work = progress, work
        self._count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.raw.close()  # Without a flush, which would fail again on a full disk

    def add(self, item: Item) -> int:
        """Keep an item, and give the place at which `at` finds it."""
        try:
            place = self._file.seek(0, os.SEEK_END)
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise StreamMILError(
                f"A scratch file in {tempfile.gettempdir()} cannot be written ({error.strerror}); "
                "set TMPDIR to a folder with room."
            ) from None
        self._count += 1
        return place

    def at(self, place: int) -> Item:
        self._file.seek(place)
        item: Item = pickle.load(self._file)
        return item

    def __iter__(self) -> Iterator[Item]:
        self._file.seek(0)
        for done in range(self._count):
            if self._progress:
                self._progress(self._work, done / self._count)
            yield pickle.load(self._file)
