"""Small files of each kind, written without the product's own writers."""

import json
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
from scipy.io import savemat

from hsphr import Result, export
from hsphr.files.result import ResultDescription
from reconstruct.solution import Fit

NOTES = '=1+1 <b>"Zoë" &amp; [red]co[/red]</b>\n\x1b[2J {x}'


def save_mat_73(path, arrays):
    """As MATLAB does: reversed axes, two of them at least, and the class in an attribute."""

    def store(group, name, value):
        if isinstance(value, dict):
            members = group.create_group(name)
            for key, member in value.items():
                store(members, key, member)
            return members
        if isinstance(value, str):
            value, kind = np.frombuffer(value.encode("utf-16-le"), "<u2"), "char"
        elif np.asarray(value).dtype == object:
            references = group.file.require_group("#refs#")
            items = [store(references, f"{name}{n}", item).ref for n, item in enumerate(value)]
            value, kind = np.array(items, h5py.ref_dtype), "cell"
        elif np.asarray(value).dtype == bool:
            value, kind = np.uint8(value), "logical"
        else:
            kind = "double"
        value = np.atleast_2d(value).T
        node = group.create_dataset(name, value.shape, value.dtype, value, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v6.mat": savemat,
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_mat_73,
    "plain.h5": save_hdf5,
}


def save(folder, name, arrays):
    SAVERS[name](folder / name, arrays)
    return folder / name


def cell_array(items):
    cells = np.empty(len(items), object)
    cells[:] = list(items)
    return cells


def problem_arrays(**changes):
    rng = np.random.default_rng(0)
    arrays = {
        "frames": rng.random((3, 12, 10), np.float32),
        "mask_phase_rad": rng.random((3, 16, 14), np.float32),
        "wavelengths_nm": np.array([400.0, 500.0]),
        "pixel_pitch_um": 3.45,
        "distance_mm": 2.0,
    }
    return {key: value for key, value in (arrays | changes).items() if value is not None}


def ramp_field(shape):
    band, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    amplitude = 0.5 + 0.1 * band + 0.001 * y
    return (amplitude * np.exp(1j * (0.3 * x - 0.2 * y + band))).astype(np.complex64)


def small_result(field=None):
    field = ramp_field((3, 7, 5)) if field is None else field
    description = ResultDescription(
        wavelengths_nm=tuple(450.5 + 50 * np.arange(field.shape[0])),
        pixel_pitch_um=3.45,
        settings={"method": "auto", "seed": 0},
        input="capture.zarr",
        sample="Zoë's cells",
        notes=NOTES,
        calibration={"distance_mm": 2.01},
        origin_px=(8, 16),
        input_warnings=("The bench drifted.",),
    )
    fit = Fit({"rank": np.int64(3)}, [9.0, 1.25], 1.25, 1.5, True, {"depth": 0.9}, ["Few masks."])
    measured = np.arange(12, dtype=np.float32).reshape(3, 4)
    return Result(field, description, fit, measured, measured + 1)


def planted_series(folder, results, times_s):
    """A series without captures. A result of None is a time point that was begun, not solved."""
    first = datetime(2026, 3, 1, 22, tzinfo=UTC)
    folder.mkdir(parents=True, exist_ok=True)
    time_points = []
    for index, (result, time_s) in enumerate(zip(results, times_s, strict=True)):
        if result is not None:
            export(result, folder / f"t{index:04d}" / "result.zarr")
        started = (first + timedelta(seconds=float(time_s))).isoformat(timespec="milliseconds")
        time_points.append({"index": index, "time_s": float(time_s), "started": started})
    named = next((result for result in results if result is not None), None)
    record = {
        "kind": "series",
        "format_version": 1,
        "sample": named.sample if named else "",
        "notes": named.notes if named else "",
        "planned": len(results),
        "every_s": float(round(times_s[1] - times_s[0])) if len(results) > 1 else 0.0,
        "time_points": time_points,
    }
    (folder / "series.json").write_text(json.dumps(record), encoding="utf-8")
    return folder
