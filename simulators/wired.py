"""The simulated bench behind the real drivers: a window, a GenTL producer and a serial port."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.bench import SimulatedBench
from simulators.display import DummyDisplay
from simulators.gentl import GentlCamera
from simulators.thorlabs import Sc10


@dataclass(frozen=True)
class WiredBench:
    display: DummyDisplay
    camera: GentlCamera
    shutter: Sc10

    def rewire(self, bench_text: str) -> str:
        """The text of a simulated bench's file, with the real drivers in its device tables."""
        tables = {
            "camera": f"driver = 'genicam'\ncti = '{self.camera.cti}'",
            "slm": "driver = 'monitor'\nmonitor = 1",
            "light": f"driver = 'sc10'\nport = '{self.shutter.port}'\nallow_emission = true",
        }
        for kind, table in tables.items():
            bench_text = bench_text.replace(f'[{kind}]\ndriver = "simulated"', f"[{kind}]\n{table}")
        if '"simulated"' in bench_text:
            raise ValueError("Each device table must start with its driver.")
        return bench_text


@contextmanager
def wire(bench: SimulatedBench) -> Iterator[WiredBench]:
    """Each frame comes from a screenshot and from the shutter's blade as its exposure starts."""

    def scene(exposure_ms: float) -> NDArray[np.uint16]:
        return bench.render(display.screenshot(), exposure_ms, lit=shutter.emitting)

    sensor = bench.camera.state()
    with (
        DummyDisplay(bench.slm.state().shape) as display,
        Sc10() as shutter,
        GentlCamera(scene, sensor.shape, bit_depth=sensor.bit_depth) as camera,
    ):
        yield WiredBench(display, camera, shutter)
