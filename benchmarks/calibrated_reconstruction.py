"""Calibrate, acquire and reconstruct on the lifelike bench.

python -m benchmarks.calibrated_reconstruction [lines] [continuum] [masks]
"""

import itertools
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import hsphr
from benchmarks.simulated_benches import CONTINUUM, true_model
from calibration.stored import load_calibration, save_calibration
from hsphr.benches import open_bench
from instrument.bench.template import simulated_bench_text
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.scoring import field_errors

RIM_PX = 16


def write_bench(case: str, folder: Path) -> Path:
    text = simulated_bench_text(DEMO_OPTICS, ideal=False)
    if case == "continuum":
        np.savetxt(folder / "lamp.txt", np.transpose([CONTINUUM.wavelengths_nm, CONTINUUM.power]))
        lines = next(line for line in text.splitlines() if line.startswith("wavelengths_nm"))
        text = text.replace(lines, f'spectrum = "lamp.txt"\nbands = {CONTINUUM.bands}')
    (folder / "bench.toml").write_text(text, encoding="utf-8")
    return folder / "bench.toml"


def score(capture: Path, calibration: Path | None, bench: SimulatedBench) -> str:
    result = hsphr.reconstruct(capture, calibration=calibration, progress=False)
    truth = bench.true_field(result.wavelengths_nm)
    inner, whole = (field_errors(result.field, truth, rim).mean() for rim in (RIM_PX, 0))
    return f"{inner:.4f} (with the rim {whole:.4f}, misfit {result.fit.misfit:.2f})"


def run(case: str, folder: Path) -> None:
    path = write_bench(case, folder)
    with open_bench(path) as opened:
        bench = opened.simulation
    hsphr.calibrate(path, progress=False)
    capture = hsphr.acquire(path, folder / "capture.zarr", progress=False)
    measured = load_calibration(folder / "calibration.json")
    save_calibration(replace(measured, model=true_model(bench.truth)), folder / "true.json")
    print(case)
    print("  calibrated     ", score(capture, None, bench), flush=True)
    print("  true parameters", score(capture, folder / "true.json", bench), flush=True)
    if case == "lines":
        (folder / "calibration.json").unlink()
        typed = hsphr.acquire(path, folder / "typed.zarr", progress=False)
        print("  uncalibrated   ", score(typed, None, bench), flush=True)


def compare_masks(folder: Path) -> None:
    path = write_bench("lines", folder)
    text = path.read_text(encoding="utf-8")
    for crosstalk_px, counts in ((0.4, (20, 8)), (0.2, (20,))):
        smooth = f"{text}crosstalk_px = {crosstalk_px}\n"
        path.write_text(smooth, encoding="utf-8")
        with open_bench(path) as opened:
            bench = opened.simulation
        hsphr.calibrate(path, force=True, progress=False)
        for count, kind in itertools.product(counts, ("smooth", "paper")):
            path.write_text(smooth.replace('"smooth"', f'"{kind}"'), encoding="utf-8")
            capture = folder / "capture.zarr"
            hsphr.acquire(path, capture, masks=count, force=True, progress=False)
            error = score(capture, None, bench)
            print(f"crosstalk {crosstalk_px}, {count} {kind} masks: {error}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("lines", "continuum", "masks"):
        with tempfile.TemporaryDirectory() as temporary:
            if name == "masks":
                compare_masks(Path(temporary))
            else:
                run(name, Path(temporary))
