"""The search's progress on standard error: one live line on a terminal, and plain lines elsewhere."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bpc.cli.report import number, percent
from bpc.cli.terminal import logging_to, printable, tell
from bpc.core.plan import Progress

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Callable[[Progress], None] | None]:
    """Show the solver's log, and give the callback that shows its progress. Quiet leaves only warnings."""
    if quiet:
        yield None
    elif sys.stderr is not None and sys.stderr.isatty():
        with _live_line() as update:
            yield update
    else:
        with logging_to(tell, logging.INFO):
            yield _PlainLines()


def _summary(progress: Progress) -> str:
    return (
        f"bound {number(progress.lower_bound)}  best {number(progress.cost)}  gap {percent(progress.gap)}  "
        f"nodes {progress.nodes} ({progress.open_nodes} open)  {printable(progress.stage)}"
    )


class _PlainLines:
    """A line for each better plan, and otherwise few enough to keep a log file short."""

    def __init__(self) -> None:
        self.seconds = -math.inf
        self.cost: float | None = None

    def __call__(self, progress: Progress) -> None:
        if progress.cost != self.cost or progress.seconds >= self.seconds + _SECONDS_BETWEEN_LINES:
            self.seconds, self.cost = progress.seconds, progress.cost
            tell(f"{progress.seconds:7.1f} s  {_summary(progress)}")


@contextmanager
def _live_line() -> Iterator[Callable[[Progress], None]]:
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.table import Column

    console = Console(file=sys.stderr, markup=False, emoji=False, highlight=False)
    summary = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    columns = (SpinnerColumn("line"), TimeElapsedColumn(), summary)
    display = Display(*columns, console=console, transient=True, refresh_per_second=4)

    def show(line: str) -> None:
        with suppress(OSError):  # the terminal may be gone
            console.print(line)

    with display, logging_to(show, logging.INFO):
        task = display.add_task("starting", total=None)
        yield lambda progress: display.update(task, description=_summary(progress))
