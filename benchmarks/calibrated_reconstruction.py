"""Calibrate, acquire and reconstruct on simulated benches with flaws.

python -m benchmarks.calibrated_reconstruction [NAME...]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hsphr
from benchmarks.simulated_benches import CONTINUUM
from hsphr.bench.opening import open_bench
from instrument.bench.template import simulated_bench_text
from simulators.bench import DEMO_OPTICS
from simulators.scoring import field_errors

RIM_PX = 16
SHARP = "sharp_steps = true\ncrosstalk_px = 0.15\nfill_factor = 0.93\n"
# Whether it has the everyday flaws, more keys for [simulation], its source, and its masks.
CASES = {
    "well-made": (False, "", "lines", "smooth"),
    "paper-masks": (False, "", "lines", "paper"),
    "sharp": (False, SHARP, "lines", "smooth"),
    "everyday": (True, "", "lines", "smooth"),
    "worn": (True, "worn = true\n", "lines", "smooth"),
    "everyday-white": (True, "", "continuum", "smooth"),
}


def write_bench(case: str, folder: Path) -> Path:
    everyday, flaws, source, masks = CASES[case]
    text = simulated_bench_text(DEMO_OPTICS, ideal=False, everyday=everyday) + flaws
    if source == "continuum":
        np.savetxt(folder / "lamp.txt", np.transpose([CONTINUUM.wavelengths_nm, CONTINUUM.power]))
        lines = next(line for line in text.splitlines() if line.startswith("wavelengths_nm"))
        text = text.replace(lines, f'spectrum = "lamp.txt"\nbands = {CONTINUUM.bands}')
    (folder / "bench.toml").write_text(text.replace('"smooth"', f'"{masks}"'), encoding="utf-8")
    return folder / "bench.toml"


def run(case: str, folder: Path) -> None:
    path = write_bench(case, folder)
    effects = hsphr.calibrate(path, progress=False)["effects"]
    capture = hsphr.acquire(path, folder / "capture.zarr", progress=False)
    start = time.process_time()
    result = hsphr.reconstruct(capture, progress=False)
    seconds = time.process_time() - start
    with open_bench(path) as opened:
        truth = opened.simulation.true_field(result.wavelengths_nm)
    inner, whole = (field_errors(result.field, truth, rim).mean() for rim in (RIM_PX, 0))
    print(
        f"{case}: {inner:.4f} ({whole:.4f} with the rim), expected "
        f"{result.fit.chosen['expected_error']:.4f}, {seconds:.1f} s of CPU to reconstruct, "
        f"warnings {list(result.warnings)}, found {list(effects)}",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as temporary:
            run(name, Path(temporary))
