"""What a simulated frame costs in white light: 450 to 650 nm at 10 mm, with the usual masks.

python benchmarks/white_frame.py [ideal] [well-made] [everyday] [--side 384] [--keep FOLDER]

Run as a file, it measures the checkout that PYTHONPATH names. With --keep, the first run leaves its
frames in that folder, and later runs compare theirs with them. --in-full traces every wavelength
and ray.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import psutil

from instrument.bench.template import USUAL_OPTICS
from instrument.masks import make_mask
from simulators.bench import SimulatedBench

WHITE = USUAL_OPTICS.model_copy(
    update={
        "distance_mm": 10.0,
        "wavelengths_nm": (450.0, 650.0),
        "power": (1.0, 1.0),
        "continuous": True,
    }
)
BENCHES = {"ideal": {"ideal": True}, "well-made": {}, "everyday": {"everyday": True}}
MEAN_COUNTS = 1200


def measure(name: str, side: int, frames: int, keep: Path | None) -> None:
    options = SimulatedBench.Options(camera_shape=(side, side), **BENCHES[name])
    bench, times = SimulatedBench(WHITE, options), []
    # The light is taken before the sensor adds its noise, which is the same in every checkout.
    read, lights = bench.sensor.read, []

    def keep_and_read(light: np.ndarray, *rest: float) -> np.ndarray:
        lights.append(light.sum(axis=0))
        return read(light, *rest)

    bench.sensor.read = keep_and_read
    for index in range(frames):
        grey = make_mask("smooth", index, optics=WHITE, slm=bench.slm.state())
        wall, cpu = time.perf_counter(), time.process_time()
        bench.render(grey, MEAN_COUNTS / options.counts_per_ms)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = np.median(times[1:], axis=0)
    line = f"{name}: {wall:.2f} s a frame, {cpu:.2f} s of CPU; the first {times[0][1]:.2f} s of CPU"
    line += f"; holds {psutil.Process().memory_info().rss / 1e6:.0f} MB"
    if keep and (path := keep / f"{name}-{side}.npy").exists():
        kept = np.load(path)[:frames]
        change = np.array(lights[: len(kept)]) - kept
        noise = np.sqrt(kept / (MEAN_COUNTS * options.electrons_per_count))
        line += f"; differs by {np.sqrt(np.mean(change**2)) / kept.mean():.1e} of the mean, rms,"
        line += f" {np.sqrt(np.mean((change / noise) ** 2)):.3f} of the shot noise"
        line += f" (at most {np.abs(change / noise).max():.2f})"
    elif keep:
        keep.mkdir(parents=True, exist_ok=True)
        np.save(path, lights)
    print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benches", nargs="*", default=list(BENCHES))
    parser.add_argument("--side", type=int, default=384)
    parser.add_argument("--frames", type=int, default=3, help="2 or more; the first fills caches")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--in-full", action="store_true")
    given = parser.parse_args()
    if given.in_full:
        from simulators.virtual import sampling

        sampling.SHARE_OF_NOISE = 0.0
    for name in given.benches:
        measure(name, given.side, given.frames, given.keep)
