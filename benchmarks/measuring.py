"""Dry mass and amounts of stain against planted values, and whether their uncertainties hold.

python -m benchmarks.measuring [planted] [well-made] [everyday] [whole-sensor]
"""

import json
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import hsphr
from benchmarks.calibrated_reconstruction import write_bench
from benchmarks.slides import BANDS_NM, Slide, as_result, cells, stain_spectra, with_errors

STAINS = dict(zip(("pink", "blue"), stain_spectra(BANDS_NM), strict=True))
# Keys of `cells`, and the number of masks; None is the default, 20.
SLIDES = {
    "clear cells": ({"stain": 0}, None),
    "faint cells": ({"stain": 0, "path_nm": 30}, None),
    "thick cells": ({"stain": 0, "path_nm": 700}, None),
    "stained cells": ({}, None),
    "stained cells, 120 masks": ({}, 120),
}


def compared(rows: list[dict], slide: Slide, unit: np.ndarray | float = 1.0) -> np.ndarray:
    """(cell, quantity, 3): the planted value, the measured one and its uncertainty."""
    table = []
    for row in rows:
        cell = slide.cell_at(row)
        planted = [slide.dry_mass_pg(cell), *(slide.stain_amounts_um2(cell) * unit)]
        found = [row["dry_mass_pg"], *row["stain_amount_um2"]]
        doubt = [row["dry_mass_uncertainty_pg"], *row["stain_amount_uncertainty_um2"]]
        table.append(np.transpose([planted, found, doubt]))
    return np.array(table)


def scores(table: np.ndarray) -> str:
    """For each quantity: the error of the total, the cells' rms error, and those within 2 sigma."""
    columns = []
    for planted, found, doubt in table.transpose(1, 2, 0):
        covered = f"{np.mean(np.abs(found - planted) <= 2 * doubt):.0%}"
        if planted.all():
            rms = np.sqrt(np.mean((found / planted - 1) ** 2))
            columns.append(f"{found.sum() / planted.sum() - 1:+.1%}, {rms:.1%}, {covered}")
        else:
            columns.append(f"none planted, {covered}")
    return " | ".join(columns)


def report(name: str, pairs: list[tuple[hsphr.Result, Slide]]) -> None:
    planted = sum(int(slide.owner.max()) for _, slide in pairs)
    trials = [("", STAINS, 1.0)]
    if pairs[0][1].stains.any():
        trials.append((", blind", 2, stain_spectra(BANDS_NM).max(1)))
    for how, stains, unit in trials:
        table = np.concatenate(
            [compared(hsphr.measure(result, stains=stains), slide, unit) for result, slide in pairs]
        )
        print(f"| {name}{how} | {len(table)} of {planted} | {scores(table)} |", flush=True)


def planted() -> None:
    for error in (0.003, 0.01, 0.03):
        slides = [cells(seed) for seed in range(12)]
        fields = (
            with_errors(slide.field(), error, seed, tilt_rad=2, bow_rad=0.7)
            for seed, slide in enumerate(slides)
        )
        report(f"Planted, error {error}", list(zip(map(as_result, fields), slides, strict=True)))
    empty = [as_result(with_errors(np.ones((4, 128, 128)), 0.03, seed)) for seed in range(40)]
    corners = [(x, y, 30, 30) for x in (10, 49, 88) for y in (10, 49, 88)]
    rows = hsphr.measure(empty, roi=corners, progress=False)
    ratios = np.array([row["dry_mass_pg"] / row["dry_mass_uncertainty_pg"] for row in rows])
    print(
        f"{len(empty)} empty fields: {len(hsphr.measure(empty, progress=False))} objects. Of "
        f"{len(rows)} squares, {np.mean(abs(ratios) < 1):.0%} lie within 1 sigma of no mass, and "
        f"{np.mean(abs(ratios) < 2):.0%} within 2."
    )


def end_to_end(case: str, folder: Path) -> None:
    bench = write_bench(case, folder)
    bench.write_text(bench.read_text() + 'object_file = "slide.npz"\n')

    def put_in(slide: Slide) -> None:
        np.savez(folder / "slide.npz", field=slide.field(), wavelengths_nm=BANDS_NM)

    def solved(slide: Slide, masks: int | None = None) -> hsphr.Result:
        put_in(slide)
        capture = folder / "capture.zarr"
        hsphr.acquire(bench, capture, masks=masks, force=True, progress=False)
        return hsphr.reconstruct(capture, progress=False)

    put_in(empty := cells(path_nm=0, stain=0))
    hsphr.calibrate(bench, progress=False)
    # Other seeds than the uncertainty's constants were chosen on, which are 0 to 4.
    for seed, (name, (keys, masks)) in enumerate(SLIDES.items(), 10):
        slide = cells(seed, **keys)
        report(f"{case}: {name}", [(solved(slide, masks), slide)])
    print(f"{case}: {len(hsphr.measure(solved(empty)))} objects on an empty slide")


def whole_sensor(folder: Path) -> None:
    slide = cells(0, 2448, spacing=60)
    slide = Slide(*(image[..., 204:2252, :] for image in vars(slide).values()))
    y, x = np.ogrid[:2048, :2448]
    waves = np.exp(0.4j * np.sin(x / 170) * np.cos(y / 230) - (x / 3000) ** 2)
    field = with_errors(slide.field() * waves, 0.02, tilt_rad=5, bow_rad=2)
    path = hsphr.export(as_result(field), folder / "sensor.zarr")
    with (folder / "rows.json").open("w") as file:
        command = [sys.executable, "-m", "hsphr", "measure", str(path), "--json"]
        process, peak, seconds = psutil.Popen(command, stdout=file, stderr=subprocess.DEVNULL), 0, 0
        while process.poll() is None:
            peak, seconds = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            time.sleep(0.02)
    rows = json.loads((folder / "rows.json").read_text())
    masses = np.bincount(slide.owner.ravel(), slide.path_nm.ravel()) * 3.45**2 / 180
    whole = [row for row in rows if not row["warnings"]]
    owners = [slide.owner[round(row["centre_y_px"]), round(row["centre_x_px"])] for row in whole]
    errors = np.array([row["dry_mass_pg"] for row in whole]) / masses[owners] - 1
    print(
        f"2448 x 2048, 4 bands: {len(rows)} objects of {len(np.unique(slide.owner)) - 1}, mass "
        f"{np.sqrt(np.mean(errors**2)):.1%} rms in the {len(whole)} without a warning, "
        f"{seconds:.0f} s of CPU, {peak / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    logging.getLogger("hsphr").setLevel(logging.ERROR)
    for part in sys.argv[1:] or ("planted", "well-made", "everyday"):
        with tempfile.TemporaryDirectory() as temporary:
            if part == "planted":
                planted()
            elif part == "whole-sensor":
                whole_sensor(Path(temporary))
            else:
                end_to_end(part, Path(temporary))
