"""`Result.to_xarray`. Attributes are text and numbers only, which every netCDF format holds."""

import json

import numpy as np
import xarray as xr

from hsphr.files.result import ResultRecord, description_of, relief_of, to_record
from hsphr.views.band_view import warnings_of
from reconstruct.numerics.box import Box

CUBE = ("wavelength", "y", "x")


def dataset_of(result: ResultRecord, optical_path: bool) -> xr.Dataset:
    amplitude, phase_rad = (np.empty(result.shape, np.float32) for _ in range(2))
    for band in range(result.shape[0]):
        field = result.read(slice(band, band + 1))[0]
        amplitude[band], phase_rad[band] = np.abs(field), np.angle(field)
    variables: dict[str, tuple] = {
        "amplitude": (CUBE, amplitude, _named("amplitude", "1")),
        "phase_rad": (CUBE, phase_rad, _named("phase", "rad")),
    }
    errors = result.fit.chosen.get("expected_error_by_band", [])
    if np.shape(errors) == result.shape[:1]:
        about = _named("expected error, as a ratio of norms", "1")
        variables["expected_error"] = ("wavelength", np.array(errors, float), about)
    warnings = warnings_of(result)
    if optical_path:
        relief = relief_of(result)
        about = _named("optical path", "nm") | {"wavelength_nm": relief.wavelength_nm}
        variables["optical_path_nm"] = (CUBE[1:], relief.height_nm, about)
        warnings += relief.warnings

    dataset = xr.Dataset(variables, _coordinates(result), _attributes(result))
    # On each variable too, since people take one out and pass it on.
    for holder in (dataset, *dataset.data_vars.values()):
        holder.attrs["warnings"] = "\n".join(warnings)
    return dataset


def _coordinates(result: ResultRecord) -> dict[str, tuple]:
    rows, columns = Box(*result.origin_px, *result.shape[1:]).axes()
    return {
        "wavelength": ("wavelength", result.wavelengths_nm.copy(), _named("wavelength", "nm")),
        "y": ("y", rows * result.pixel_pitch_um, _named("y", "um")),
        "x": ("x", columns * result.pixel_pitch_um, _named("x", "um")),
    }


def _attributes(result: ResultRecord) -> dict[str, str | float]:
    record = to_record(description_of(result), result.fit, result.complete)
    plain = ("sample", "notes", "created", "software", "pixel_pitch_um", "magnification")
    return {key: record[key] for key in plain} | {"metadata": json.dumps(record)}


def _named(name: str, units: str) -> dict[str, str | float]:
    return {"long_name": name, "units": units}
