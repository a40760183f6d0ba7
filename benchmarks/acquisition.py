"""What acquisition adds to 100 ms of settling and exposure at 2448 x 2048, and its memory.

    python -m benchmarks.acquisition [--real-drivers [--no-trigger]] [--masks 10 110] [--folder DIR]

By default the devices only wait, and the camera hands over a fresh copy of a frame.
--real-drivers uses the window, harvesters and the SC10 over their stand-ins (Linux only). The
stand-in camera's readout and transfer take the place of a real one's, and are not software's.
"""

import argparse
import multiprocessing
import os
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from hsphr.bench.acquiring import acquire
from hsphr.bench.opening import open_bench
from instrument.capture import open_capture
from instrument.devices import CameraState, LightState, SlmState

SENSOR, PANEL = (2048, 2448), (1080, 1920)
SETTLE_MS, EXPOSURE_MS = 80, 20
BARE_FRAMES = 20

BENCH = """
source = {{ wavelengths_nm = [450, 532, 633] }}
geometry = {{ distance_mm = 6 }}
camera = {{ {camera}, pixel_pitch_um = 3.45, exposure_ms = {exposure_ms} }}
slm = {{ {slm}, pixel_pitch_um = 8, settle_ms = {settle_ms} }}
light = {{ {light}, allow_emission = true }}
"""


class Scene:
    """Two pictures in turn, changing when there has been time to show a mask."""

    def __init__(self) -> None:
        self._pictures = np.random.default_rng(0).integers(100, 3000, (2, *SENSOR), np.uint16)
        self._masks, self._last_s = 0, 0.0

    def __call__(self, exposure_ms: float) -> np.ndarray:
        now_s = time.perf_counter()
        self._masks += now_s - self._last_s > (SETTLE_MS + EXPOSURE_MS / 2) / 1000
        self._last_s = now_s
        return self._pictures[self._masks % 2]


class Waiting:
    """Any of the three devices."""

    def __init__(self, kind: str) -> None:
        self._on = False
        self._scene = Scene() if kind == "camera" else None
        self._kind = kind

    def state(self) -> CameraState | SlmState | LightState:
        if self._kind == "camera":
            return CameraState("waiting", "0", SENSOR, 12, exposure_ms=EXPOSURE_MS)
        return SlmState("waiting", PANEL) if self._kind == "slm" else LightState("", self._on)

    def set_exposure(self, exposure_ms: float) -> float:
        return EXPOSURE_MS

    def grab(self) -> np.ndarray:
        time.sleep(EXPOSURE_MS / 1000)
        return self._scene(EXPOSURE_MS).copy()

    def show(self, grey: np.ndarray, settle_ms: float) -> None:
        time.sleep(settle_ms / 1000)

    def switch(self, on: bool) -> None:
        self._on = on

    def select(self, passband: None) -> None: ...

    def close(self) -> None: ...


def timed_acquisition(bench: Path, masks: int) -> tuple[float, float, float]:
    """Seconds, the peak of resident memory in MB, and the median milliseconds between frames."""
    process, peak, done = psutil.Process(), 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, process.memory_info().rss)

    threading.Thread(target=watch).start()
    with tempfile.TemporaryDirectory(dir=bench.parent) as folder:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # frames as bright as the darks draw warnings
        start = time.perf_counter()
        try:
            acquire(bench, Path(folder) / "capture.zarr", masks=masks, progress=False)
        finally:
            done.set()
        seconds = time.perf_counter() - start
        records = open_capture(Path(folder) / "capture.zarr").frames.records.values()
        times = [datetime.fromisoformat(record["time"]).timestamp() for record in records]
        return seconds, peak / 1e6, 1000 * float(np.median(np.diff(times)))


def bare_loop_ms(bench: Path) -> float:
    """Show and grab alone: no masks are made, and nothing is checked or stored."""
    with open_bench(bench) as opened:
        devices, grey = opened.devices, np.zeros(PANEL, np.uint8)
        devices.camera.set_exposure(EXPOSURE_MS)
        devices.camera.grab()
        start = time.perf_counter()
        for _ in range(BARE_FRAMES):
            devices.slm.show(grey, SETTLE_MS)
            devices.camera.grab()
        return (time.perf_counter() - start) / BARE_FRAMES * 1000


def real_drivers(stack: ExitStack, trigger: bool) -> tuple[dict[str, str], Callable[[], float]]:
    """The device tables, and a function that gives the camera's own milliseconds for a frame."""
    from simulators.display import DummyDisplay
    from simulators.gentl import GentlCamera
    from simulators.gentl.firmware import READOUT_S
    from simulators.thorlabs import Sc10

    camera = stack.enter_context(GentlCamera(Scene(), SENSOR, trigger=trigger))
    os.environ["DISPLAY"] = stack.enter_context(DummyDisplay(PANEL)).name
    tables = {
        "camera": f"driver = 'genicam', cti = '{camera.cti}', pixel_format = 'Mono12'",
        "slm": "driver = 'monitor'",
        "light": f"driver = 'sc10', port = '{stack.enter_context(Sc10()).port}'",
    }
    return tables, lambda: 1000 * (READOUT_S + float(np.median(camera.transfers_s)))


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--real-drivers", action="store_true")
    parser.add_argument("--masks", type=int, nargs=2, default=(10, 110))
    parser.add_argument("--no-trigger", action="store_true", help="the camera runs freely")
    parser.add_argument("--folder", help="on the disk to be tried; default: the temporary one")
    asked = parser.parse_args()
    with ExitStack() as stack:
        bench = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=asked.folder))) / "b.toml"
        drivers = {
            kind: f"driver = 'benchmarks.acquisition:Waiting', kind = '{kind}'"
            for kind in ("camera", "slm", "light")
        }
        camera_ms: Callable[[], float] = float  # 0
        if asked.real_drivers:
            drivers, camera_ms = real_drivers(stack, not asked.no_trigger)
        text = BENCH.format(**drivers, settle_ms=SETTLE_MS, exposure_ms=EXPOSURE_MS)
        bench.write_text(text, encoding="utf-8")
        bare_ms = in_new_process(bare_loop_ms, bench)
        runs = [in_new_process(timed_acquisition, bench, masks) for masks in asked.masks]
    for masks, (seconds, peak, median_ms) in zip(asked.masks, runs, strict=True):
        print(
            f"{masks} masks: {seconds:.2f} s, median frame {median_ms:.0f} ms, peak {peak:.0f} MB"
        )
    frame_ms = (runs[1][0] - runs[0][0]) / (asked.masks[1] - asked.masks[0]) * 1000
    added = (frame_ms - camera_ms()) / (SETTLE_MS + EXPOSURE_MS) - 1
    print(f"each further frame: {frame_ms:.1f} ms; a bare loop: {bare_ms:.1f} ms")
    print(f"the camera's readout and transfer: {camera_ms():.1f} ms; software adds {added:.1%}")
    print(f"once a capture: {runs[0][0] - asked.masks[0] * frame_ms / 1000:.2f} s")


if __name__ == "__main__":
    main()
