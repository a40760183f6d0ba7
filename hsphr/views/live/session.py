"""One run of the live page. One thread works the bench: for the view, or for one job at a time.

Each opens the devices for itself and closes them with the light off, just as a command does, so
each also reads the bench file as it then is.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hsphr.bench.opening import bench_calibration, open_bench, read_bench
from hsphr.errors import HsphrError, user_errors
from hsphr.views.live.logbook import DEFAULT_FOLDER, Logbook
from hsphr.views.live.panel import Panel
from hsphr.views.live.server import Server
from hsphr.views.live.shared_state import Conclusion, SharedState
from hsphr.views.live.work import carry_out
from instrument.bench import Bench
from instrument.observing import observed_by
from instrument.safety import tell
from instrument.stopping import STOP_POLL_S


def run_live(
    source: Path, port: int, ready: Callable[[str], None], output: Path | None = None
) -> int:
    """`ready` is given the page's address. Returns the exit status, once the light is off."""
    read_bench(source)
    shared = SharedState(source, Logbook(output or source.parent / DEFAULT_FOLDER))
    with Server(port, shared) as server, observed_by(shared), ExitStack() as serving:

        def serve() -> None:
            serving.enter_context(server.serving())
            ready(server.url)

        session = _Session(shared, serve)
        try:
            session.run()
        except (KeyboardInterrupt, SystemExit) as stop:
            session.status = _status_for(stop)
    if shared.alarm:
        raise HsphrError("The light may be on. Switch it off by hand, then check its cable.")
    return session.status


class _Session:
    def __init__(self, shared: SharedState, on_first_view: Callable[[], None]) -> None:
        self._shared, self._on_first_view = shared, on_first_view
        self._panel: Panel | None = None
        self.status = 0

    def run(self) -> None:
        shared = self._shared
        while not shared.quitting:
            try:
                self._align()
            except HsphrError as error:
                # Without a page, nobody could ask to connect again.
                if shared.quitting or not shared.pages.ever_opened:
                    raise
                self._wait_disconnected(error)
            if not shared.quitting and (work := shared.take_work()):
                shared.disconnected = ""
                carry_out(work, shared)

    def _align(self) -> None:
        shared = self._shared
        bench = read_bench(shared.bench)
        shared.about_bench = _about(bench)
        with open_bench(bench) as opened:
            try:
                earlier, self._panel = self._panel, Panel(bench, opened.devices, shared.logbook)
                if earlier:
                    self._panel.take_over(earlier)
                shared.hand_to(self._panel)
                if not earlier:
                    self._on_first_view()
                self._panel.run()
            except (KeyboardInterrupt, SystemExit) as stop:
                # In here, so that a light which cannot be switched off still ends in an error.
                shared.quitting, self.status = True, _status_for(stop)
            finally:
                shared.aligning = False

    def _wait_disconnected(self, error: HsphrError) -> None:
        shared = self._shared
        shared.disconnected = str(error)
        tell(f"Error: {error}")
        # Nobody is asked to reach into a beam that could not be put out.
        if shared.alarm and shared.take_work():
            shared.conclude(Conclusion("failed", "It was not begun, since the light may be on."))
        while shared.disconnected and not shared.is_called_away:
            time.sleep(STOP_POLL_S)


def _status_for(stop: BaseException) -> int:
    if isinstance(stop, SystemExit):  # SIGTERM, or the terminal has closed
        return stop.code if isinstance(stop.code, int) else 1
    return 0


def _about(bench: Bench) -> dict[str, Any]:
    about = {"sample": bench.sample.name, "notes": bench.sample.notes}
    try:
        with user_errors():
            calibration = bench_calibration(bench)
    except HsphrError:
        return about | {"calibration": "The calibration cannot be read. Check says why."}
    if calibration:
        return about | {"calibration": "Calibrated", "calibrated": calibration.record.created}
    if bench.simulation.get("ideal"):
        return about | {"calibration": "This ideal bench needs no calibration."}
    return about | {"calibration": "Not calibrated yet."}
