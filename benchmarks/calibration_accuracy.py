"""Calibrates random lifelike benches: python -m benchmarks.calibration_accuracy [COUNT [FIRST]]"""

import sys
import time

from benchmarks.simulated_benches import errors, random_bench
from calibration.errors import CalibrationError
from calibration.from_devices.procedure import calibrate_bench


def main(count: int = 20, first: int = 0) -> int:
    print(
        "seed  frame    source     distance %  stated +- %  place px  phase rad  power %"
        "  unexplained %  CPU s"
    )
    misses = 0
    for seed in range(first, first + count):
        bench, start = random_bench(seed), time.process_time()
        truth = bench.truth
        rows, columns = truth.options.camera_shape
        source = ("continuum" if truth.stated.continuous else "lines") + "*" * truth.options.tunable
        print(f"{seed:4}  {columns}x{rows}  {source:11}", end="")
        try:
            calibration = calibrate_bench(bench.devices, truth.stated, settle_ms=100)
        except CalibrationError as error:
            misses += 1
            print(f"refused: {error}", flush=True)
            continue
        found = errors(calibration.model, truth)
        misses += abs(found.distance) > 1e-3 or found.placement_px > 0.1 or found.phase_rad > 0.05
        sigma = calibration.record.uncertainty["distance_mm"] / calibration.model.distance_mm
        print(
            f"{100 * found.distance:10.4f}{100 * sigma:13.4f}{found.placement_px:10.4f}"
            f"{found.phase_rad:11.4f}{100 * found.power:9.1f}"
            f"{100 * calibration.record.quality.unexplained:15.3f}"
            f"{time.process_time() - start:7.1f}",
            flush=True,
        )
    print(f"* tunable. {count - misses} of {count} within 0.1 %, 0.1 pixel and 0.05 rad.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
