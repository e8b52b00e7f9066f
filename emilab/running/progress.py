"""Progress bars on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


@cache
def _display() -> Progress:
    """The one display, so that bars within bars are its rows."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(
        *columns, TimeRemainingColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
    )


@contextmanager
def progress_bar(label: str, total: int | None = None) -> Iterator[Callable[[int, int | None], None]]:
    """A bar with the time left, and the function that takes (done, total). Only a terminal shows it."""
    # While a bar is up, Rich has put its own object in the place of standard error.
    if not (label and sys.stderr and (sys.stderr.isatty() or _display().live.is_started)):
        yield lambda done, total: None
        return
    display = _display()
    row = display.add_task(label, total=total)
    try:
        display.start()
        yield lambda done, total: display.update(row, completed=done, total=total)
    finally:
        display.remove_task(row)
        if not display.tasks:
            display.stop()
