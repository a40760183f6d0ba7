"""Cells of 15 um behind a 20x objective on the everyday bench: their masses, and outputs' units.

python -m benchmarks.microscope [SLIDES]
"""

import re
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile
import zarr
from scipy import ndimage

import hsphr
from benchmarks.slides import BANDS_NM, Slide
from hsphr.views.napari.reader import get_reader
from instrument.bench.template import simulated_bench_text
from simulators.bench import DEMO_OPTICS

MAGNIFICATION, OBJECTIVE_NA, CELL_UM = 20, 0.4, 15.0
SENSOR_PX, CELLS_PX = (160, 288), ((80, 82), (80, 206))  # rows, columns; and the cells' centres
PITCH_UM = DEMO_OPTICS.pixel_pitch_um / MAGNIFICATION


def write_bench(folder: Path) -> Path:
    text = simulated_bench_text(
        DEMO_OPTICS, ideal=False, everyday=True, objective=(MAGNIFICATION, OBJECTIVE_NA)
    )
    text = text.replace("[128, 128]", str(list(SENSOR_PX))) + 'object_file = "slide.npz"\n'
    (folder / "bench.toml").write_text(text, encoding="utf-8")
    return folder / "bench.toml"


def living_cells(seed: int) -> Slide:
    """Unstained domes with a nucleus and granules, of which the objective stops the finest."""
    rng = np.random.default_rng(seed)
    path_nm, owner = np.zeros(SENSOR_PX), np.zeros(SENSOR_PX, int)
    for number, centre in enumerate(CELLS_PX, 1):
        y, x = (np.indices(SENSOR_PX).T - centre + rng.uniform(-4, 4, 2)).T * PITCH_UM
        lobes = 1 + 0.06 * np.cos(2 * np.arctan2(y, x) + rng.uniform(0, 7))
        reach = np.hypot(y, x) / (CELL_UM / 2 * lobes)
        nucleus = np.hypot(y - rng.uniform(-1, 1), x - rng.uniform(-1, 1)) < CELL_UM / 6
        granules = ndimage.gaussian_filter(rng.standard_normal(SENSOR_PX), 0.4 / PITCH_UM)
        dome = np.clip(1 - reach**2, 0, 1) ** 0.7 * (1 + 0.05 * granules / granules.std())
        path_nm += rng.uniform(100, 200) * (dome + 0.2 * nucleus)
        owner[reach < 1] = number
    return Slide(path_nm, np.zeros((2, *SENSOR_PX)), owner)


def weigh(folder: Path, slides: int) -> tuple[np.ndarray, list[dict]]:
    """The planted mass in pg, and the row, of each object found. The last result stays there."""
    bench, planted_pg, rows = write_bench(folder), [], []
    for seed in range(slides):
        slide = living_cells(seed)
        np.savez(folder / "slide.npz", field=slide.field(), wavelengths_nm=BANDS_NM)
        if not seed:
            hsphr.calibrate(bench, progress=False)
        capture = hsphr.acquire(bench, folder / "capture.zarr", force=True, progress=False)
        result = hsphr.reconstruct(capture, folder / "result.zarr", force=True, progress=False)
        for row in hsphr.measure(result):
            # A picogram adds 0.18 cubic micrometres of optical path times area.
            planted_pg.append(slide.path_nm[slide.cell_at(row)].sum() / 1000 * PITCH_UM**2 / 0.18)
            rows.append(row)
    return np.array(planted_pg), rows


def stated_pitches_um(result: Path, folder: Path, **flags) -> dict[str, float]:
    """By output: the size of a pixel, as its reader would take it."""
    for name in ("r.zarr", "r.npz", "r.h5", "r.mat", "r.ome.tif", "r.hdr"):
        hsphr.export(result, folder / name, **flags)
    page = hsphr.write_report(result, folder / "r.html", **flags).read_text("utf-8")
    hsphr.measure(result, roi=(8, 8, 10, 10), maps=folder / "maps", progress=False, **flags)
    [row] = hsphr.measure(result, roi=(8, 8, 10, 10), progress=False, **flags)
    scales = zarr.open_group(folder / "r.zarr")["amplitude"].attrs["ome"]["multiscales"]
    opened = hsphr.open_result(folder / "r.mat")
    with (
        h5py.File(folder / "r.h5") as hdf5,
        np.load(folder / "r.npz") as arrays,
        tifffile.TiffFile(folder / "r.ome.tif") as tiff,
        tifffile.TiffFile(next((folder / "maps").iterdir())) as labels,
    ):
        envi = re.search(r"pixel size = \{([^,]+)", (folder / "r.hdr").read_text("utf-8"))
        return {
            "zarr": scales[0]["datasets"][0]["coordinateTransformations"][0]["scale"][-1],
            "npz": float(arrays["pixel_pitch_um"]),
            "hdf5": hdf5["x_um"][1],
            "mat": opened.pixel_pitch_um,
            "tiff": float(re.search(r'PhysicalSizeX="(.+?)"', tiff.ome_metadata)[1]),
            "envi": float(envi[1]) * 1e6,
            "report": float(re.search(r'"pitch_um":([\d.]+)', page)[1]),
            "labels": 1 / labels.pages[0].resolution[0],
            "area": row["area_um2"] ** 0.5 / 10,
            "centre": row["centre_x_um"] / row["centre_x_px"],
            "napari": napari_pitch_um(folder / "r.zarr"),
            "xarray": float(opened.to_xarray().x[1]),
        }


def napari_pitch_um(path: Path) -> float:
    return get_reader(str(path))(str(path))[0][1]["scale"][-1]


def main(slides: int = 2) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        planted_pg, rows = weigh(folder := Path(temporary), slides)
        pitches_um = stated_pitches_um(folder / "result.zarr", folder)
    for pg, row in zip(planted_pg, rows, strict=True):
        found = f"{row['dry_mass_pg']:.1f} +- {row['dry_mass_uncertainty_pg']:.1f}"
        print(f"{pg:.1f} pg planted, {found} found.", *row["warnings"])
    errors = np.array([row["dry_mass_pg"] for row in rows]) / planted_pg - 1
    print(f"{len(rows)} of {slides * len(CELLS_PX)} cells, {np.sqrt(np.mean(errors**2)):.1%} rms")
    print("A pixel, in um:", ", ".join(f"{name} {um:.5g}" for name, um in pitches_um.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
