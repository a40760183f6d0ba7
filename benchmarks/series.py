"""How late a series' time points start, and how long they take, while others are being solved.

    python -m benchmarks.series [--side 512] [--masks 12] [--repeat 20] [--every 4s]

The simulated bench's frames are replayed by devices that wait as real ones do, so that the solver
has real work and the acquisition no optics to compute. The series is recorded twice: with the
solver idle, and with it solving.
"""

import argparse
import tempfile
import time
import zlib
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from unittest.mock import patch

import numpy as np

from hsphr.files.series import Series, open_series
from hsphr.timeseries.background_solver import BackgroundSolver
from hsphr.timeseries.running import run_series
from hsphr.views.report.page import write_report
from simulators.bench import SimulatedBench
from simulators.virtual.devices import SimulatedSlm

SETTLE_MS, EXPOSURE_MS = 60, 20
BENCH = """
source = {{ wavelengths_nm = [450, 532, 633] }}
geometry = {{ distance_mm = 2.5 }}
camera = {{ driver = "simulated", pixel_pitch_um = 3.45, exposure_ms = {exposure_ms} }}
slm = {{ driver = "simulated", pixel_pitch_um = 8, settle_ms = {settle_ms} }}
light = {{ driver = "simulated" }}
simulation = {{ ideal = true, camera_shape = [{side}, {side}], counts_per_ms = 15 }}
"""


class Replay:
    """Each mask's frame is computed once."""

    def __init__(self) -> None:
        self._frames: dict[int | None, np.ndarray] = {}
        self._shown = 0
        expose, show = SimulatedBench._expose, SimulatedSlm.show

        def replayed(bench: SimulatedBench, exposure_ms: float) -> np.ndarray:
            key = self._shown if bench.light.on else None
            if key not in self._frames:
                self._frames[key] = expose(bench, exposure_ms)
            time.sleep(exposure_ms / 1000)
            return self._frames[key].copy()

        def settled(slm: SimulatedSlm, grey: np.ndarray, settle_ms: float) -> None:
            self._shown = zlib.crc32(grey.tobytes())
            show(slm, grey, settle_ms)
            time.sleep(settle_ms / 1000)

        SimulatedBench._expose, SimulatedSlm.show = replayed, settled


def recorded(bench: Path, name: str, repeat: int, asked: argparse.Namespace) -> Series:
    """It ends with its last acquisition: neither the backlog nor the report is waited for."""
    folder = bench.parent / name
    with (
        redirect_stderr(StringIO()),
        patch("hsphr.timeseries.running._SeriesRun._await_solver", lambda run: run._chores()),
        patch("hsphr.timeseries.running._SeriesRun._conclude", lambda run: None),
    ):
        run_series(bench, folder, write_report, repeat=repeat, every=asked.every, masks=asked.masks)
    return open_series(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--masks", type=int, default=12)
    parser.add_argument("--repeat", type=int, default=20)
    parser.add_argument("--every", default="4s")
    asked = parser.parse_args()
    Replay()
    with tempfile.TemporaryDirectory() as folder:
        bench = Path(folder) / "bench.toml"
        text = BENCH.format(side=asked.side, settle_ms=SETTLE_MS, exposure_ms=EXPOSURE_MS)
        bench.write_text(text, encoding="utf-8")
        with patch.object(BackgroundSolver, "submit", lambda solver, index: None):
            recorded(bench, "rehearsal", 1, asked)
            runs = {"idle": recorded(bench, "idle", asked.repeat, asked)}
        runs["solving"] = recorded(bench, "solving", asked.repeat, asked)
    lasted_s = {}
    for name, series in runs.items():
        points = series.time_points[1:]
        late_ms = [1000 * point.late_s for point in points]
        lasted_s[name] = np.median([point.duration_s for point in points])
        solved = sum(bool(point.result) for point in series.time_points)
        print(
            f"solver {name}: late by {np.median(late_ms):.0f} ms (median), {max(late_ms):.0f} ms "
            f"at most, {late_ms[-1]:.0f} ms at the last; an acquisition takes "
            f"{lasted_s[name]:.3f} s; {solved} of {asked.repeat} solved meanwhile"
        )
    print(
        f"solving makes an acquisition {lasted_s['solving'] / lasted_s['idle']:.3f} times as long"
    )


if __name__ == "__main__":
    main()
