"""How well --flatten and --refocus do on simulated fields, and what they cost.

python -m benchmarks.analysis [--whole-sensor]
"""

import sys
import time
import tracemalloc

import numpy as np

from hsphr import Result
from hsphr.files.result import ResultDescription
from hsphr.files.writers.contents import STRIP_ROWS
from hsphr.jobs.options import PostProcessing
from hsphr.jobs.postprocessing import postprocessed
from reconstruct.solution import Fit
from tests.reconstruct.analysis.scenes import ONE, PITCH_UM, SCENES, THREE, error, scene

TILT_MRAD = (0.3, -0.2)
TRIALS = [(nm, noise) for nm in (ONE, THREE) for noise in (0.02, 0.06)]


def as_result(field: np.ndarray, nm: np.ndarray) -> Result:
    return Result(field, ResultDescription(tuple(nm), PITCH_UM), Fit())


def accuracy() -> None:
    print("| Scene | False warnings | Gap found | Worst gap error, mm | Flattened "
          "| Worst tilt error, mrad | Worst error over the noise |")  # fmt: skip
    print("|---" * 7 + "|")
    for name in SCENES:
        disturbed, gaps, tilts, errors = 0, [], [], []
        for seed, (nm, noise) in enumerate(TRIALS):
            gap_mm = (1.5, -0.8, 0.4, -2.0)[seed]
            good = as_result(scene(name, nm, (160, 160), noise=noise, seed=seed)[0], nm)
            disturbed += bool(postprocessed(good, PostProcessing()).warnings)
            field, truth = scene(name, nm, (160, 160), gap_mm, TILT_MRAD, noise, seed)
            result = postprocessed(as_result(field, nm), PostProcessing("auto", True))
            if found_mm := result.corrections["refocus"]["gap_mm"]:
                gaps.append(abs(found_mm - gap_mm))
            if tilt := result.corrections.get("flatten"):
                found = np.transpose([tilt["tilt_y_mrad"], tilt["tilt_x_mrad"]])
                tilts.append(np.abs(found - TILT_MRAD).max())
                if found_mm:
                    errors.append(error(result.field, truth, 32) / error_floor(truth, noise))
        worst = [f"{max(values):.3f}" if values else "" for values in (gaps, tilts)]
        ratio = f"{max(errors):.2f}" if errors else ""
        print(
            f"| {name} | {disturbed} | {len(gaps)} | {worst[0]} | {len(tilts)} | {worst[1]} "
            f"| {ratio} |",
            flush=True,
        )


def error_floor(truth: np.ndarray, noise: float) -> float:
    return float(noise / np.sqrt(np.mean(np.abs(truth[:, 32:-32, 32:-32]) ** 2)))


def finish_and_read(result: Result) -> tuple[float, float, float]:
    """The gap found, and the CPU seconds to judge the field and to read it as a writer does."""
    start = time.process_time()
    result = postprocessed(result, PostProcessing("auto", True), slm_period_px=2.3)
    judged = time.process_time()
    for band in range(result.shape[0]):
        for top in range(0, result.shape[1], STRIP_ROWS):
            result.read(slice(band, band + 1), slice(top, top + STRIP_ROWS))
    return result.corrections["refocus"]["gap_mm"], judged - start, time.process_time() - judged


def cost(shape: tuple[int, int], nm: np.ndarray, gap_mm: float) -> None:
    result = as_result(scene("transparent", nm, shape, gap_mm, TILT_MRAD)[0], nm)
    found_mm, judging_s, applying_s = finish_and_read(result)
    tracemalloc.start()
    finish_and_read(result)
    print(
        f"{shape[1]} x {shape[0]} x {len(nm)}, {gap_mm} mm found as {found_mm}: {judging_s:.2f} s "
        f"of CPU to judge, {applying_s:.2f} s to apply, "
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB beyond the field"
    )
    tracemalloc.stop()


if __name__ == "__main__":
    accuracy()
    cost((160, 160), np.linspace(470, 650, 4), 1.5)
    if "--whole-sensor" in sys.argv:
        for gap in (1.5, 25.0):
            cost((2048, 2448), np.linspace(470, 650, 4), gap)
