"""What an object's depth costs: the field that leaves it, its focus, and its cells' dry mass.

python -m benchmarks.thick_object [cells] [tissue]

The light is carried through the object layer by layer. Depths are in air, and the last layer lies
in the masks' plane.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import fft

import hsphr
from benchmarks import slides, specimens
from benchmarks.synthetic import Case, free_space, synthesise

DEPTHS_MM = (0.0, 0.1, 0.5, 2.0)
BENCH = Case(
    sensor_px=128,
    object_px=None,
    bands=4,
    range_nm=(450.0, 640.0),
    masks=20,
    mask_cell_px=2,
    distance_mm=1.0,
    snr_db=36.0,
    poisson=True,
)
SLIDE = slides.cells(side=BENCH.sensor_px)
LAYER_OF_CELL = {cell: (cell + (cell - 1) // 3) % 3 for cell in range(1, 10)}  # no row is level


def cell_layers(nm: np.ndarray, side: int, _: np.random.Generator) -> Iterable[np.ndarray]:
    """Nine cells in three layers. None lies over another."""
    margin = [(0, 0), *[((side - BENCH.sensor_px) // 2,) * 2] * 2]
    for layer in range(3):
        cells = [cell for cell, its_layer in LAYER_OF_CELL.items() if its_layer == layer]
        field = np.where(np.isin(SLIDE.owner, cells), SLIDE.field(nm), 1)
        yield np.pad(field, margin, constant_values=1)


def tissue_layers(nm: np.ndarray, side: int, rng: np.random.Generator) -> Iterable[np.ndarray]:
    """Three whole sections, each of which scatters what the one before has scattered."""
    return (specimens.tissue(nm, side, rng) for _ in range(3))


def solve(layers: Callable, depth_mm: float) -> tuple[hsphr.Result, float]:
    """The result, and its error against the light that leaves the last layer."""

    def leaving(nm: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
        light, *later = layers(nm, side, rng)
        step = np.array([free_space(side, band, depth_mm / len(later)) for band in nm])
        for layer in later:
            light = layer * fft.ifft2(step * fft.fft2(light))
        return light

    arrays, truth = synthesise(replace(BENCH, specimen=leaving))
    result = hsphr.reconstruct(arrays, progress=False)
    return result, BENCH.errors(result.field, truth).mean()


def mass_error(row: dict) -> float:
    return abs(row["dry_mass_pg"] / SLIDE.dry_mass_pg(SLIDE.cell_at(row)) - 1)


def describe_masses(result: hsphr.Result, depth_mm: float) -> str:
    """The worst cell as solved, and with each cell measured in the plane of its own layer."""
    rows, focused = hsphr.measure(result), []
    for layer, gap_mm in enumerate(np.linspace(depth_mm, 0, 3).tolist()):
        with TemporaryDirectory() as folder:
            sharp = hsphr.export(result, Path(folder, "sharp.npz"), refocus=gap_mm)
            for row in hsphr.measure(sharp):
                if LAYER_OF_CELL.get(SLIDE.owner[SLIDE.cell_at(row)][0]) == layer:
                    focused.append(row)
    worst = max(rows, key=mass_error)
    return (
        f"worst dry mass of {len(rows)} off by {mass_error(worst):.1%} "
        f"(its warnings: {worst['warnings']}); "
        f"of {len(focused)} in their own planes, by {max(map(mass_error, focused)):.1%}"
    )


def main() -> None:
    objects = {"cells": cell_layers, "tissue": tissue_layers}
    for name in sys.argv[1:] or objects:
        for depth_mm in DEPTHS_MM:
            result, error = solve(objects[name], depth_mm)
            print(f"{name}, {depth_mm:g} mm deep: error {error:.3f}, warnings: {result.warnings}")
            if name == "cells":
                print(f"  {describe_masses(result, depth_mm)}")


if __name__ == "__main__":
    main()
