"""Progress on standard error: a bar on a terminal or in a notebook, a line at times in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

from instrument.observing import observer
from instrument.stopping import stop_if_asked, uninterrupted

OnProgress = Callable[[str, int, int], None]  # stage, done, total

LOG_INTERVAL_S = 5.0
REDRAW_INTERVAL_S = 0.1
NOTEBOOK_INTERVAL_S = 0.25


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[OnProgress]:
    """An observer sees it too, and can stop the work at each step."""
    someone = observer()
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
    elif _in_notebook():
        with _notebook_bar() as update:
            yield update
    elif sys.stderr.isatty():
        with _bar() as update:
            yield update
    else:
        yield _log_lines()


def _in_notebook() -> bool:
    # The consoles of Spyder and napari run a kernel too, but cannot redraw what they have shown.
    if "ipykernel" not in sys.modules or {"spyder_kernels", "qtconsole"} & sys.modules.keys():
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def _notebook_bar() -> Iterator[OnProgress]:
    """One output that is redrawn, and emptied at the end. It needs no widget extension."""
    from IPython.display import DisplayHandle

    display = DisplayHandle()
    due = _pacer(NOTEBOOK_INTERVAL_S)

    def draw(text: str, html: str) -> None:
        # A stop in the middle of a message would garble the kernel's next one.
        uninterrupted(lambda: display.update({"text/plain": text, "text/html": html}, raw=True))

    def update(stage: str, done: int, total: int) -> None:
        if due(stage, done == total):
            text = f"{stage}: {done}/{total}"
            draw(text, f'<progress value="{done}" max="{total}"></progress> {escape(text)}')

    display.display({"text/plain": ""}, raw=True)
    try:
        yield update
    finally:
        draw("", "")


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
    due = _pacer(REDRAW_INTERVAL_S)

    def update(stage: str, done: int, total: int) -> None:
        refresh = due(stage, done == total)
        bar.update(task, description=stage, completed=done, total=total, refresh=refresh)

    # Redrawn by a clock, the bar would wipe what an operator is typing.
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("Starting", total=None)
        yield update


def _log_lines() -> OnProgress:
    due = _pacer(LOG_INTERVAL_S)

    def update(stage: str, done: int, total: int) -> None:
        if due(stage, False):
            print(f"{stage}: {done}/{total}", file=sys.stderr, flush=True)

    return update


def _pacer(interval_s: float) -> Callable[[str, bool], bool]:
    """Says whether to show progress now: at a new stage, after the interval, or if urgent."""
    last_stage, last_time = "", 0.0

    def due(stage: str, urgent: bool) -> bool:
        nonlocal last_stage, last_time
        if now := urgent or stage != last_stage or time.monotonic() - last_time >= interval_s:
            last_stage, last_time = stage, time.monotonic()
        return now

    return due
