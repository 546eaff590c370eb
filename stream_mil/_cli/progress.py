"""A progress bar on stderr, for long work on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from stream_mil._files.input.options import Progress
from stream_mil._scheme.shown.table import printable

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(*, shown: bool = True) -> Iterator[Progress]:
    """Gives a function to call with the work in hand, and the share done or None."""
    due = time.monotonic() + _QUIET_SECONDS
    shown = shown and sys.stderr.isatty()
    bar: rich.progress.Progress | None = None

    def advance(work: str, share: float | None) -> None:
        nonlocal bar
        if not shown or time.monotonic() < due:
            return
        work = printable(work)
        bar = bar or stack.enter_context(_bar())
        if bar.tasks and bar.tasks[0].description != work:
            bar.remove_task(bar.task_ids[0])
        if not bar.tasks:
            bar.add_task(work, total=None if share is None else 1)
        bar.update(bar.task_ids[0], completed=share)

    with ExitStack() as stack:
        yield advance


def _bar() -> rich.progress.Progress:
    from rich import console, progress  # Slow to import, and short work needs no bar.

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
