"""White light, 450 to 650 nm at 10 mm behind 38 smooth masks: time, memory and error.

python -m benchmarks.white_light FOLDER [white] [whole-sensor] [day]

FOLDER keeps the made frames (2 GB) between runs.
"""

import argparse
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, special

import hsphr
from benchmarks import specimens
from benchmarks.figures import run_hsphr
from benchmarks.scale import reconstruct
from benchmarks.synthetic import PITCH_UM, free_space
from hsphr.bench.opening import open_bench
from simulators.scoring import field_errors

NM, DISTANCE_MM, MASKS, SNR_DB = np.linspace(450, 650, 100), 10.0, 38, 36
# Object and masks repeat, so that one period's frames give a sensor of any size exactly.
PERIOD_PX, MARGIN_PX, RIM_PX = 576, 288, 96
STRIP_PX = 48
SCORED = np.arange(0, 100, 9)
DAY_BENCH = """
format_version = 1
calibration = "calibration.json"
camera = { driver = "simulated", pixel_pitch_um = 3.45 }
light = { driver = "simulated" }
source = { range_nm = [450, 650] }
geometry = { distance_mm = 10.0 }
acquisition = { average = 4, reference = true }
reconstruction = { refocus = "auto", flatten = true }
simulation = { ideal = false, camera_shape = [1024, 1024] }
[slm]
driver = "simulated"
pixel_pitch_um = 8.0
phase_depth_rad = 6.283
phase_wavelength_nm = 633
"""


@cache
def one_period(folder: Path) -> dict[str, np.ndarray]:
    if not (path := folder / "period.npz").exists():
        rng = np.random.default_rng(0)
        field = specimens.tissue(NM, PERIOD_PX, rng).astype(np.complex64)
        hills = ndimage.gaussian_filter(
            rng.standard_normal((MASKS, PERIOD_PX, PERIOD_PX), np.float32), (0, 4, 4), mode="wrap"
        )
        masks_rad, light = 8.5 * special.ndtr(0.9 * hills / hills.std()), 0 * hills
        depths = specimens.glass_delay(NM) / specimens.glass_delay(NM[0])
        for band, nm, depth in zip(field, NM, depths.tolist(), strict=True):
            transfer = free_space(PERIOD_PX, nm, DISTANCE_MM)
            for frame, mask_rad in zip(light, masks_rad, strict=True):
                coded = band * (np.cos(depth * mask_rad) + 1j * np.sin(depth * mask_rad))
                frame += np.abs(fft.ifft2(fft.fft2(coded) * transfer)) ** 2
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, field=field[SCORED], masks_rad=masks_rad, light=light, depths=depths)
    return dict(np.load(path))


def _repeated(images: np.ndarray, shape: tuple[int, int], margin: int = 0) -> np.ndarray:
    rows, columns = (np.arange(-margin, side + margin) for side in shape)
    return images.take(rows, -2, mode="wrap").take(columns, -1, mode="wrap")


def saved_case(folder: Path, shape: tuple[int, int]) -> Path:
    """Each pixel has shot noise of its own."""
    if not (path := folder / f"white-{shape[1]}x{shape[0]}.npz").exists():
        period, rng = one_period(folder), np.random.default_rng(1)
        light = period["light"].astype(float)
        photons = light.mean() / np.mean(light**2) * 10 ** (SNR_DB / 10)
        np.savez(
            path,
            frames=[rng.poisson(photons * _repeated(each, shape)).astype("f4") for each in light],
            mask_phase_rad=_repeated(period["masks_rad"], shape, MARGIN_PX),
            mask_phase_scale=period["depths"],
            wavelengths_nm=NM,
            source_power=np.full(len(NM), photons),
            pixel_pitch_um=PITCH_UM,
            distance_mm=DISTANCE_MM,
        )
    return path


def solve_case(folder: Path, shape: tuple[int, int], *flags: str) -> None:
    run = reconstruct(saved_case(folder, shape), folder / "result.npz", *flags)
    with np.load(run.result) as found:
        field = found["field"][SCORED]
    truth = _repeated(one_period(folder)["field"], shape)
    errors = field_errors(field, truth, RIM_PX)
    print(f"{shape[1]} x {shape[0]}: {run}; error {errors.mean():.4f}, worst {errors.max():.4f}")
    if (strips := shape[1] // STRIP_PX) > 16:  # a seam would show as a worse strip
        inside = (np.array_split(each[..., RIM_PX:-RIM_PX], strips, 2) for each in (field, truth))
        by_strip = [field_errors(*pair).mean() for pair in zip(*inside, strict=True)]
        print(f"strips of {STRIP_PX} columns: {min(by_strip):.4f} to {max(by_strip):.4f}")


def day(folder: Path) -> None:
    """From calibration to the report, on the simulated bench, whose own work is included."""
    folder = folder / "day"
    folder.mkdir(parents=True, exist_ok=True)
    (bench := folder / "bench.toml").write_text(DAY_BENCH, encoding="utf-8")
    for name, step in {
        "calibrate": lambda: hsphr.calibrate(bench, force=True),
        "acquire": lambda: hsphr.acquire(bench, folder / "capture.zarr", force=True),
    }.items():
        start = time.perf_counter()
        step()
        print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)
    run = reconstruct(folder / "capture.zarr", folder / "result.zarr")
    start, result = time.perf_counter(), hsphr.open_result(run.result)
    run_hsphr("report", run.result, "-o", folder / "report.html", "--force")
    print(f"reconstruct: {run}\nreport: {time.perf_counter() - start:.0f} s", flush=True)
    with open_bench(bench) as opened:
        truth = opened.simulation.true_field(result.wavelengths_nm)
    errors, expected = (
        field_errors(result.field, truth, RIM_PX),
        result.fit.chosen["expected_error"],
    )
    print(f"error {errors.mean():.4f}, worst {errors.max():.4f}, expected {expected:.4f}")
    print(*result.warnings, sep="\n")


PARTS = {
    "white": lambda folder: solve_case(folder, (512, 512)),
    "whole-sensor": lambda folder: solve_case(folder, (2048, 2448), "--memory", "4GB"),
    "day": day,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    given = parser.parse_args()
    for part in given.parts:
        PARTS[part](given.folder)
