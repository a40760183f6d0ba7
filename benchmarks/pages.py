"""python -m benchmarks.pages [report] [cells] [series] [thickness] [reconstructed] [--keep DIR]"""

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage

import hsphr
from benchmarks import slides
from hsphr import Result
from hsphr.files.result import ResultDescription
from hsphr.files.series import SeriesRecord, TimePointRecord, time_point_folder, write_record
from hsphr.views.report import page
from reconstruct.analysis.materials import index_contrast
from reconstruct.analysis.thickness import thickness
from reconstruct.solution import Fit

SENSOR = (2048, 2448)
PITCH_UM = 3.45
BANDS = {
    "400-700 nm, 6 bands": np.linspace(400, 700, 6),
    "450-650 nm, 30 bands": np.linspace(450, 650, 30),
    "405, 488, 638 nm": np.array([405.0, 488, 638]),
    "520-580 nm, 5 bands": np.linspace(520, 580, 5),
}


def relief_nm(shape, cell=160):
    """In each cell: a 1.5 um pillar, a 4.2 um pit, a 3 um lens and a 0.8 um disc."""
    y, x = (np.arange(size, dtype=np.float32) % cell / cell for size in shape)
    y = y[:, None]
    top = abs(y - 0.25) < 0.12
    steps = 1500 * (top & (abs(x - 0.25) < 0.12)) - 4200 * (top & (abs(x - 0.7) < 0.1))
    lens = 3000 * np.clip(1 - ((x - 0.3) ** 2 + (y - 0.7) ** 2) / 0.04, 0, None)
    return (steps + lens + 800 * (np.hypot(x - 0.75, y - 0.7) < 0.12)).astype(np.float32)


class EtchedGlass:
    """A noisy field, made a band at a time, each with a phase of its own."""

    def __init__(self, height_nm, nm, noise):
        self.height_nm, self.noise, self.shape = height_nm, noise, (len(nm), *height_nm.shape)
        self.rates = (2 * np.pi * index_contrast("bk7", "air", nm) / nm).astype(np.float32)

    def __getitem__(self, index):
        band = index[0].start
        phase = self.rates[band] * self.height_nm + band
        parts = ndimage.gaussian_filter([np.cos(phase), np.sin(phase)], (0, 0.7, 0.7))
        noise = np.random.default_rng(band).standard_normal(parts.shape, np.float32)
        parts += noise * (self.noise / 2**0.5)
        return (parts[0] + 1j * parts[1])[None, index[1], index[2]]


def measure_report(folder):
    frame = np.random.default_rng(0).random((512, 512))
    for count in (1, 6, 100):
        nm = np.linspace(400, 700, count)
        description = ResultDescription(tuple(nm), PITCH_UM)
        field = EtchedGlass(relief_nm(SENSOR), nm, 0.05)
        result = Result(field, description, Fit(), frame, frame[::-1])
        path = hsphr.write_report(result, folder / f"{count}.html", material="bk7", force=True)
        print(f"report, {count} bands: {path.stat().st_size / 1e6:.1f} MB")


def measure_cells(folder):
    """What its table of cells adds to a whole sensor's report."""
    field = slides.with_errors(slides.cells(0, 2448, spacing=60).field()[:, 204:2252], 0.02)
    hsphr.write_report(slides.as_result(field[:, :128, :128]), folder / "warm.html", force=True)
    spent = []

    def timed(*arguments, section=page.cell_section):
        began, found = time.process_time(), section(*arguments)
        spent.append(time.process_time() - began)
        return found

    began = time.process_time()
    with mock.patch.object(page, "cell_section", timed):
        path = hsphr.write_report(slides.as_result(field), folder / "cells.html", force=True)
    rest = time.process_time() - began - spent[0]
    print(
        f"1360 cells: {path.stat().st_size / 1e6:.1f} MB; they add {spent[0]:.1f} s of CPU to "
        f"{rest:.1f} s, or {spent[0] / rest:.0%}"
    )


def measure_series(folder):
    """One stored result stands at every time point. Run it alone, for the memory."""
    nm, series = np.linspace(400, 700, 6), folder / "series"
    field = EtchedGlass(relief_nm((320, 320)), nm, 0.05)
    result = Result(field, ResultDescription(tuple(nm), PITCH_UM), Fit())
    stored = hsphr.export(result, folder / "one.zarr", force=True)
    for count in (10, 300, 2000):
        started = "2026-03-01T22:00:00+00:00"
        points = [TimePointRecord(index=i, time_s=30 * i, started=started) for i in range(count)]
        for point in points:
            place = time_point_folder(series, point.index) / "result.zarr"
            if not place.exists():
                shutil.copytree(stored, place, copy_function=os.link)
        write_record(series, SeriesRecord(planned=count, every_s=30, time_points=points))
        began = time.process_time()
        path = hsphr.write_report(series, folder / f"series-{count}.html", force=True)
        import resource  # which Windows lacks, and the tests import this file there

        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"series of {count}: {path.stat().st_size / 1e6:.1f} MB, "
            f"{time.process_time() - began:.0f} CPU s, {peak_mb:.0f} MB of memory at most so far"
        )


def scored(found, truth):
    """Away from the edges of steps, where a pixel has no one height."""
    flat = ndimage.maximum_filter(truth, 5) - ndimage.minimum_filter(truth, 5) < 790
    error = np.abs(found.height_nm - truth)[flat]
    right = error < 300
    return (
        f"{np.sqrt(np.mean(error[right] ** 2)):.1f} nm rms, "
        f"{1 - right.mean():.1%} wrong by whole waves, "
        f"claims steps to {found.tallest_step_nm / 1000:.1f} um, {len(found.warnings)} warnings"
    )


def measure_thickness(_):
    truth = relief_nm((160, 160))
    for name, nm in BANDS.items():
        for noise in (0.05, 0.15, 0.3):
            found = thickness(EtchedGlass(truth, nm, noise), nm, "bk7")
            print(f"{name}, noise {noise}: {scored(found, truth)}")
    nm = BANDS["400-700 nm, 6 bands"]
    glass = EtchedGlass(relief_nm(SENSOR), nm, 0.05)
    field = np.concatenate([glass[k : k + 1, :, :] for k in range(len(nm))])
    began = time.process_time()
    thickness(field, nm, "bk7")
    print(f"thickness of a whole sensor, 6 bands: {time.process_time() - began:.1f} CPU s")


def frames_of(field, nm, masks, distance_mm, snr_db):
    """Plain angular-spectrum propagation on a periodic grid, with Gaussian noise."""
    nm = nm[:, None, None]
    per_nm = np.fft.fftfreq(field.shape[-1], 1000 * PITCH_UM)
    travel = np.exp(2e6j * np.pi * distance_mm * np.sqrt(nm**-2 - per_nm**2 - per_nm[:, None] ** 2))
    coded = field * np.exp(1j * masks[:, None] * nm[0] / nm)
    frames = (np.abs(np.fft.ifft2(travel * np.fft.fft2(coded))) ** 2).sum(axis=1)
    sigma = np.sqrt(np.mean(frames**2)) * 10 ** (-snr_db / 20)
    return frames + np.random.default_rng(1).normal(0, sigma, frames.shape)


def measure_reconstructed(_):
    truth = relief_nm((128, 128), cell=128)
    for name, count, snr_db in (("400-700 nm, 6 bands", 18, 34), ("405, 488, 638 nm", 12, 34)):
        nm = BANDS[name]
        rates = 2 * np.pi * index_contrast("bk7", "air", nm) / nm
        masks = np.random.default_rng(0).uniform(0, 2 * np.pi, (count, *truth.shape))
        frames = frames_of(np.exp(1j * rates[:, None, None] * truth), nm, masks, 2.0, snr_db)
        optics = {"pixel_pitch_um": PITCH_UM, "distance_mm": 2.0, "periodic": True}
        arrays = {"frames": frames, "mask_phase_rad": masks, "wavelengths_nm": nm}
        result = hsphr.reconstruct(arrays | optics, progress=False)
        found = thickness(result.field, nm, "bk7")
        print(f"reconstructed, {name}, {count} masks, {snr_db} dB: {scored(found, truth)}")


def main():
    parts = {
        "report": measure_report,
        "cells": measure_cells,
        "series": measure_series,
        "thickness": measure_thickness,
        "reconstructed": measure_reconstructed,
    }
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--keep", type=Path, help="a folder for the reports")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts:
            parts[name](arguments.keep or Path(scratch))


if __name__ == "__main__":
    main()
