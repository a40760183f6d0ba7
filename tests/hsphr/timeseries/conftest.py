from types import SimpleNamespace

import pytest

from hsphr import export
from hsphr.timeseries import running, timetable
from hsphr.timeseries.background_solver import Solved
from hsphr.views.report import page
from simulators.virtual.devices import SimulatedCamera
from tests.hsphr.acquiring.conftest import at_frame, simulations  # noqa: F401
from tests.hsphr.files.samples import small_result
from tests.instrument.bench.files import write_bench


@pytest.fixture
def clock(monkeypatch, simulations):  # noqa: F811
    """Time passes only in waits, which must be dark, and by `frame_s` in each exposure."""
    clock = SimpleNamespace(now_s=0.0, frame_s=0.1, lit_waits=0)
    grab = SimulatedCamera.grab

    def sleep(seconds):
        clock.lit_waits += any(simulation.light.on for simulation in simulations)
        clock.now_s += seconds + 0.01

    def timed_grab(camera):
        clock.now_s += clock.frame_s
        return grab(camera)

    monkeypatch.setattr(timetable, "steady_s", lambda: clock.now_s)
    monkeypatch.setattr(timetable, "time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(SimulatedCamera, "grab", timed_grab)
    return clock


@pytest.fixture
def unsolvable(monkeypatch):
    """Plants results in place of solving, but for the indices put in this set."""
    indices = set()

    def plant(solver, index):
        if index in indices:
            return Solved(index, failure="No memory.")
        export(small_result(), solver._folder / f"t{index:04d}" / "result.zarr")
        return Solved(index)

    monkeypatch.setattr(running.BackgroundSolver, "_ask", plant)
    monkeypatch.setattr(page, "write_report", lambda _, path, force: path.write_text("report"))
    return indices


@pytest.fixture
def night(tmp_path):
    return tmp_path / "night"


@pytest.fixture
def run(cli, tmp_path, night, clock, unsolvable):
    def command(*flags, **changes):
        changes = {"masks": {"count": 3}, "acquisition": {"darks": 1}} | changes
        return cli("run", write_bench(tmp_path, **changes), "-o", night, *flags)

    return command
