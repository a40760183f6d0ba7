"""Progress on standard error: a bar on a terminal, an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from instrument.attending import attendant
from instrument.stopping import stop_if_asked

OnProgress = Callable[[str, int, int], None]  # stage, done, total

LOG_INTERVAL_S = 5.0
REDRAW_INTERVAL_S = 0.1


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[OnProgress]:
    """An attendant sees it too, and can stop the work at each step."""
    someone = attendant()
    with _on_stderr(enabled) as update:

        def shared(stage: str, done: int, total: int) -> None:
            update(stage, done, total)
            if someone:
                someone.see_progress(stage, done, total)
                stop_if_asked()

        yield shared


@contextmanager
def _on_stderr(enabled: bool) -> Iterator[OnProgress]:
    if not enabled:
        yield lambda stage, done, total: None
    elif sys.stderr.isatty():
        with _bar() as update:
            yield update
    else:
        yield _log_lines()


@contextmanager
def _bar() -> Iterator[OnProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    last_stage, last_time = "", 0.0

    def update(stage: str, done: int, total: int) -> None:
        nonlocal last_stage, last_time
        stale = time.monotonic() - last_time >= REDRAW_INTERVAL_S
        if due := stale or stage != last_stage or done == total:
            last_stage, last_time = stage, time.monotonic()
        bar.update(task, description=stage, completed=done, total=total, refresh=due)

    # Redrawn by a clock, the bar would wipe what an operator is typing.
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("Starting", total=None)
        yield update


def _log_lines() -> OnProgress:
    last_stage, last_time = "", 0.0

    def update(stage: str, done: int, total: int) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time >= LOG_INTERVAL_S:
            print(f"{stage}: {done}/{total}", file=sys.stderr, flush=True)
            last_stage, last_time = stage, time.monotonic()

    return update
