"""The default method on cases beyond the acceptance cases, with the same independent physics.

python -m benchmarks.auto_accuracy CASES.PY [NAME...]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.acceptance import band_errors, load_cases, read_case
from reconstruct.methods import solve
from reconstruct.settings import Settings


def more_cases(cases: ModuleType) -> dict[str, Any]:
    """Each is held to the target of the acceptance case that it varies."""

    def absorption_line(nm: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        field = cases.tissue_scene(nm, size, rng)
        field[len(nm) // 2] *= 1 - 0.8 * (cases.blobs(size, 4, rng) > 0.55)
        return field

    def bars(nm: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        amplitude, phase = np.ones((size, size)), np.zeros((size, size))
        for index in range(size * size // 200):
            (y, x), (height, width) = rng.integers(0, size, 2), rng.integers(2, 16, 2)
            image, value = (amplitude, 0.05) if index % 2 else (phase, rng.uniform(-3, 3))
            image[y : y + height, x : x + width] = value
        return cases.thin_object(amplitude, phase, nm)

    def deep_phase(nm: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        amplitude = 0.5 + 0.5 * cases.blobs(size, 3, rng)
        return cases.thin_object(amplitude, -12 * cases.blobs(size, 14, rng), nm)

    known, tissue = cases.CASES, cases.tissue_scene
    clean, wide = known["gauss-54"], replace(known["wide"], sensor=192)
    return {
        "tissue": replace(clean, scene=tissue, seed=1),
        "bars": replace(clean, scene=bars, seed=3),
        "deep-phase": replace(clean, scene=deep_phase, seed=4),
        "near": replace(clean, distance_mm=0.5, seed=7),
        "far": replace(clean, distance_mm=5, sensor=256, seed=6),
        "infrared": replace(known["gauss-34"], range_nm=(700, 1000), distance_mm=1.2, seed=5),
        "noisy-tissue": replace(known["gauss-14"], scene=tissue, seed=8),
        "dim-bars": replace(known["poisson-24"], scene=bars, seed=9),
        "absorption-line": replace(known["unrelated"], bands=12, scene=absorption_line, seed=2),
        "unrelated-12-masks": replace(known["unrelated"], masks=12, seed=3),
        "tissue-continuum": replace(known["continuum"], scene=tissue, bands=60, seed=10),
        "misstated-more": replace(
            known["misstated"], scene=tissue, stated_distance=0.92, stated_depth=1.15, seed=11
        ),
        "wide-deep-phase": replace(wide, scene=deep_phase),
        "wide-unrelated": replace(wide, scene=cases.unrelated_scene),
        "wide-weak-masks": replace(wide, full_wave_masks=False, mask_cell=1, masks=18),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases")
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    cases = load_cases(arguments.cases)
    more = more_cases(cases)
    print("| Case | Error | Target | Expected error | Iterations | Warnings |")
    for name in arguments.names or more:
        case = (cases.CASES | more)[name]
        with tempfile.TemporaryDirectory() as folder:
            cases.make(case, Path(folder))
            problem, truth = read_case(Path(folder))
        solution = solve(problem, Settings(refine="--refine" in case.flags))
        error, fit = band_errors(solution.field, truth).mean(), solution.fit
        print(
            f"| `{name}` | {error:.4f} | {case.target:g} | {fit.chosen['expected_error']:.4f} "
            f"| {len(fit.history)} | {len(fit.warnings)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
