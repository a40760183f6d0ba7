"""What calibrating a whole sensor costs: python -m benchmarks.calibration_cost [ROWS COLUMNS]

The simulated bench runs in a process of its own, so that its time and memory are not counted.
"""

import sys
import threading
import time
from multiprocessing.managers import BaseManager

import psutil

from benchmarks.simulated_benches import errors
from calibration.from_devices.procedure import calibrate_bench
from instrument.bench.template import USUAL_OPTICS
from instrument.devices import Devices
from simulators.bench import SimulatedBench
from simulators.virtual.truth import Truth

OPTICS = USUAL_OPTICS.model_copy(update={"distance_mm": 10.0})
_benches: list[SimulatedBench] = []


class Remote(BaseManager):
    pass


def _build(options: SimulatedBench.Options) -> None:
    _benches.append(SimulatedBench(OPTICS, options))


def _device(name: str) -> object:
    return getattr(_benches[0], name)


Remote.register("device", _device)


def main(rows: int = 2048, columns: int = 2448) -> None:
    options = SimulatedBench.Options(
        camera_shape=(rows, columns),
        slm_shape=(1080, 1920),
        oversample=1,
        object="none",
        dust_specks=300,
        gain_spread=0.01,
    )
    process, peak = psutil.Process(), [0]

    def watch() -> None:
        while True:
            peak[0] = max(peak[0], process.memory_info().rss)
            time.sleep(0.05)

    remote = Remote()
    remote.start(_build, (options,))
    with remote:
        devices = Devices(*(remote.device(name) for name in ("camera", "slm", "light")))
        threading.Thread(target=watch, daemon=True).start()
        start = time.process_time()

        def progress(stage: str, done: int, total: int) -> None:
            print(f"{time.process_time() - start:6.1f} s  {stage}", flush=True)

        calibration = calibrate_bench(devices, OPTICS, 100, progress)
        print(f"{time.process_time() - start:6.1f} s of CPU in all; peak {peak[0] / 1e9:.2f} GB")
    print(errors(calibration.model, Truth(OPTICS, options)))
    print(calibration.record.quality)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
