"""What is understood of any file that hsphr reads, found by reading it as hsphr would."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError, user_errors
from hsphr.files import containers
from hsphr.files.arrays_file import inspect_images, read_arrays_file
from hsphr.files.arrays_keys import MASKS, OPTIONAL, REQUIRED
from hsphr.files.frame_checks import MOSAIC_WARNING, FrameSurvey
from hsphr.files.outputs import stored_kind
from hsphr.files.result import description_of, plain_json, to_record
from hsphr.files.run_folder import CAPTURE, RESULT, is_series, refuse_series
from hsphr.files.stored_result import read_result, refuse_interrupted
from hsphr.importing.pictures import find_pictures
from instrument.formats import tables
from instrument.formats.file_formats import file_format
from instrument.formats.tables.parsing import read_table
from instrument.formats.tables.slm import GREY
from instrument.formats.tables.spectra import EFFICIENCY
from instrument.formats.tables.spectral_axis import WAVELENGTH
from reconstruct.validate import validate

Facts = dict[str, Any]


@user_errors()
def file_info(path: Path) -> Facts:
    refuse_interrupted(path)
    if not path.exists():
        raise HsphrError(f"{path} does not exist. Check the path.")
    return plain_json(_facts(path))


def refuse_damaged(path: Path, facts: Facts) -> None:
    if damaged := facts.get("capture", facts).get("damaged"):
        if facts["kind"] == "series":
            raise HsphrError(
                f"{path} is damaged in {', '.join(damaged)}. Restore those from a copy."
            )
        raise HsphrError(
            f"{path} is damaged: {', '.join(damaged)} (counting from 0). Restore it from a copy, "
            "or record those again with `hsphr acquire --resume`."
        )


def _facts(path: Path) -> Facts:
    ending = path.suffix.lower()
    if is_series(path):
        from hsphr.timeseries.info import series_facts

        return series_facts(path)
    refuse_series(path)
    if path.is_dir() and (ending == ".zarr" or (path / "zarr.json").exists()):
        return _result(path) if stored_kind(path) == "result" else _capture(path)
    if path.is_dir():
        return _run_folder(path) or _images(path)
    if ending in (".hdr", ".html") or (ending == ".img" and path.with_suffix(".hdr").exists()):
        raise HsphrError(f"hsphr writes {ending} files for other programs. Ask about the result.")
    found = file_format(path)
    if found.kind == "images":
        return _images(path)
    if found.kind == "arrays":
        return _container(path)
    if found.kind not in ("text", "workbook"):
        raise found.refusal(path, "a table")
    # Notepad likes to add .txt to a name.
    own_ending = Path(path.stem).suffix.lower() if ending == ".txt" else ending
    if own_ending == ".toml":
        from hsphr.bench.opening import read_bench

        return read_bench(path).summary()
    if own_ending == ".json":
        from calibration.stored import load_calibration

        return load_calibration(path).summary()
    return _table(path)


def _run_folder(path: Path) -> Facts | None:
    """Its result, with the capture inside; or the capture alone, if the run got no further."""
    has_capture = (path / CAPTURE).is_dir()
    if (path / RESULT).is_dir():
        return _facts(path / RESULT) | ({"capture": _facts(path / CAPTURE)} if has_capture else {})
    return _facts(path / CAPTURE) if has_capture else None


def _capture(path: Path) -> Facts:
    from calibration.capture_problem import calibration_of
    from instrument.capture import open_capture

    capture = open_capture(path)
    facts = capture.summary()
    if calibration := not facts["damaged"] and calibration_of(capture):
        measured = calibration.summary()
        facts["stated"] = {key: facts[key] for key in ("pixel_pitch_um", "distance_mm")}
        facts |= {key: measured[key] for key in facts["stated"]} | {"calibration": measured}
    imported = capture.description.imported
    return facts | ({"import_notes": imported.get("notes")} if imported else {})


def _result(path: Path) -> Facts:
    result = read_result(path)
    for band in range(result.shape[0] * result.complete):  # so that damage is found
        result.read(slice(band, band + 1))
    fit = asdict(result.fit)
    fit["iterations"] = len(fit.pop("history"))
    del fit["warnings"]
    size = {"kind": "result", "bands": result.shape[0], "shape": result.shape[1:]}
    record = to_record(description_of(result), result.fit, result.complete)
    del record["input_warnings"]
    return size | record | {"fit": fit, "warnings": result.warnings}


def _container(path: Path) -> Facts:
    arrays = containers.open_arrays(path)
    if "field" in arrays and "metadata" in arrays:
        return _result(path)
    names = {re.split("[./]", name)[-1] for name in arrays}
    # With so many of its keys it is meant as an arrays file, and what it lacks is a fault.
    if len(names & set(REQUIRED + OPTIONAL)) > 2:
        return _arrays_file(path)
    return {
        "kind": "arrays for import",
        "arrays": {
            name: getattr(array, "cause", "") or f"{array.shape} {array.dtype}"
            for name, array in arrays.items()
        },
        "missing_for_reconstruct": [key for key in REQUIRED if key not in names],
    }


def _arrays_file(path: Path) -> Facts:
    arrays = read_arrays_file(path)
    problem = arrays.problem
    validate(problem)
    distances = problem.distance_mm
    return {
        "kind": "arrays file",
        "frames": problem.frame_count,
        "frame_shape": problem.frame_shape,
        "mask_shape": problem.mask_extent if problem.coded else None,
        "masks": [key for key in MASKS if getattr(problem, key) is not None],
        "bands": problem.band_count,
        "wavelengths_nm": problem.wavelengths_nm,
        "pixel_pitch_um": problem.pixel_pitch_um,
        "distance_mm": distances if np.ptp(distances) else distances[0],
        "periodic": problem.periodic,
        "magnification": arrays.magnification,
        "sample": arrays.sample,
        "notes": arrays.notes,
        "remarks": arrays.remarks,
        "warnings": inspect_images(problem),
    }


def _images(path: Path) -> Facts:
    notes: list[str] = []
    pictures = find_pictures([path], "frames", notes)
    kinds, lowest, highest = set(), np.inf, -np.inf
    survey = FrameSurvey()
    for picture in pictures:
        image = picture.read()
        survey.add(image)
        kinds.add((image.shape, image.dtype.name))
        lowest, highest = np.fmin(lowest, image.min()), np.fmax(highest, image.max())
    if len(kinds) > 1:
        listed = ", ".join(f"{shape[1]} x {shape[0]} {dtype}" for shape, dtype in sorted(kinds))
        notes.append(f"The images differ in size or type: {listed}.")
    if survey.piled_up:
        notes.append(f"{survey.clipping()}: in a camera's frames, that is saturation.")
    notes += [MOSAIC_WARNING] * survey.mosaic
    shape, dtype = min(kinds)
    return {
        "kind": "images",
        "images": len(pictures),
        "shape": shape,
        "dtype": dtype,
        "min": lowest,
        "max": highest,
        "first": pictures[0].label,
        "last": pictures[-1].label,
        "notes": notes,
    }


def _table(path: Path) -> Facts:
    """A bench file says what each table is; here the header and the numbers must."""
    table = read_table(path)
    first = table.values[:, table.first_column()]
    from_zero = np.nanmin(first) in (0, 1) and not np.any(np.nan_to_num(first) % 1)
    against_grey = table.first_column() in table.named(GREY) or (
        (table.named(GREY) or from_zero) and not table.named(WAVELENGTH)
    )
    if table.named("phas") or against_grey:
        return _phase_table(path)
    efficiency = table.named(EFFICIENCY) or re.search(EFFICIENCY, path.stem, re.IGNORECASE)
    spectrum = (tables.read_quantum_efficiency if efficiency else tables.read_spectrum)(path)
    return {
        "kind": "quantum efficiency" if efficiency else "spectrum",
        "samples": len(spectrum.values),
        "first_nm": spectrum.wavelengths_nm[0],
        "last_nm": spectrum.wavelengths_nm[-1],
        "peak_nm": spectrum.peak_nm,
        "peak_value": spectrum.values.max(),
        "centroid_nm": round(np.average(spectrum.wavelengths_nm, weights=spectrum.values), 3),
        **({} if efficiency else {"measures": "energy" if spectrum.per_energy else "photons"}),
        "notes": spectrum.notes,
    }


def _phase_table(path: Path) -> Facts:
    table = tables.read_phase_table(path)
    return {
        "kind": "phase table",
        "samples": len(table.grey),
        "first_grey": int(table.grey[0]),
        "last_grey": int(table.grey[-1]),
        "phase_depth_rad": table.phase_rad[-1] - table.phase_rad[0],
        "wavelength_nm": table.wavelength_nm,
        "notes": table.notes,
    }
