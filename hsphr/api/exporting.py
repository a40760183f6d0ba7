"""`hsphr.export`."""

import logging
import os
from functools import partial
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError, user_errors
from hsphr.files.exports import WRITERS, check_export, write_export
from hsphr.files.magnification import checked_magnification, magnified
from hsphr.files.outputs import PathLike, staged_output, stored_kind
from hsphr.files.result import ResultRecord, stack_of
from hsphr.files.run_folder import is_series, result_in
from hsphr.files.stored_result import read_result, refuse_unfinished
from hsphr.files.writers.contents import ExportContents
from hsphr.jobs.options import PostProcessing


@user_errors()
def export(
    result: ResultRecord | PathLike,
    output: PathLike,
    *,
    optical_path: bool = False,
    material: str | float | None = None,
    medium: str | float = "air",
    refocus: str | float | None = None,
    flatten: bool = False,
    magnification: float | str | None = None,
    calibration: PathLike | None = None,
    force: bool = False,
) -> Path:
    """Write a result, a series or a capture in a format for other programs.

    A series gets a time axis, in .zarr or .ome.tif. With {name} in `output`, it gets a file of any
    format for each time point instead.

    A capture is written as an arrays file (.npz, .mat or .h5): its frames, its masks on the
    camera's grid, and the rest of the bench as calibrated. What such a file cannot hold is logged.

    Args:
        result: A `Result`, or the path of a result, of a run's or a series' folder, or of a
            capture.
        output: Ending in .zarr, .npz, .mat, .h5, .ome.tif or .hdr (ENVI).
        optical_path: Add a map of optical path, in nm.
        material: A name such as "bk7", or a refractive index. It adds a map of thickness, in nm.
        medium: What surrounds the material: a name, or a refractive index.
        refocus: First focus on an object this many mm before the SLM; "auto" finds the gap. What
            came of it is logged.
        flatten: First take off the tilt of the clear background.
        magnification: From the object to the sensor, in place of the stored one. All lengths,
            `refocus` too, are then those of the object.
        calibration: For a capture, a calibration file in place of its own.
        force: Replace an existing file.

    Returns:
        The path that was written; with {name}, the files' folder.
    """
    magnification = checked_magnification(magnification)
    if isinstance(result, str | os.PathLike) and stored_kind(result) == "capture":
        if optical_path or flatten or (material, medium, refocus) != (None, "air", None):
            raise HsphrError(
                f"{Path(result)} is a capture, which has no field yet to refocus, flatten or map. "
                "Leave those options out, or reconstruct it and export the result."
            )
        return _export_capture(Path(result), Path(output), calibration, magnification, force)
    if calibration is not None:
        raise HsphrError("--calibration applies to a capture, not to a result. Leave it out.")
    asked = PostProcessing.checked(refocus, flatten).or_else(None, False)
    with_maps = partial(_contents, optical_path=optical_path, material=material, medium=medium)
    if isinstance(result, str | os.PathLike) and is_series(result):
        from hsphr.files.series import open_series
        from hsphr.timeseries.exporting import export_series

        return export_series(
            open_series(result, magnification), Path(output), asked, with_maps, force
        )
    inputs = [result_in(Path(result))] if isinstance(result, str | os.PathLike) else []
    output = check_export(output, force=force, inputs=inputs)
    if not isinstance(result, ResultRecord):
        result = read_result(result)
    refuse_unfinished(result, inputs[0] if inputs else "The result")
    result = magnified(result, magnification)
    if asked.flatten or asked.refocus is not None:
        result = _postprocessed(result, asked)
    contents = with_maps(result)
    for warning in contents.map_warnings:
        logging.getLogger("hsphr").warning("Warning: %s", warning)
    write_export(contents, output, force, inputs)
    return output


def _export_capture(
    capture: Path,
    output: Path,
    calibration: PathLike | None,
    magnification: float | None,
    force: bool,
) -> Path:
    from hsphr.files.inputs import describe, load_problem, stated_postprocessing
    from hsphr.files.writers import named_arrays
    from hsphr.files.writers.capture_contents import capture_arrays, what_to_know

    write = named_arrays.WRITERS.get(WRITERS.get(output.suffix.lower(), ""))
    if write is None:
        raise HsphrError(
            f"{capture} is a capture, which is exported as an arrays file. End {output} in .npz, "
            ".mat or .h5; or reconstruct the capture, and export the result."
        )
    inputs = [capture] if calibration is None else [capture, calibration]
    with staged_output(output, force=force, inputs=inputs) as staged:
        problem = load_problem(capture, calibration)
        about = describe(capture, problem, {}, calibration=calibration)
        asked = PostProcessing(magnification=magnification).or_else(
            **stated_postprocessing(capture)
        )
        arrays = capture_arrays(problem, asked.magnification or 1.0)
        arrays |= {"sample": about.sample, "notes": about.notes}
        write(arrays, staged)
    log = logging.getLogger("hsphr")
    for warning in about.input_warnings:
        log.warning("Warning: %s", warning)
    log.warning("Note: %s", what_to_know(arrays, asked.refocus, bool(asked.flatten)))
    return output


def _postprocessed(result: ResultRecord, asked: PostProcessing) -> ResultRecord:
    from hsphr.jobs.postprocessing import postprocessed
    from hsphr.jobs.summary import postprocessing_sentences

    result, log = postprocessed(result, asked), logging.getLogger("hsphr")
    for line in postprocessing_sentences(result):
        log.warning("%s", line)
    for warning in result.warnings:
        log.warning("Warning: %s", warning)
    return result


def _contents(
    result: ResultRecord, optical_path: bool, material: str | float | None, medium: str | float
) -> ExportContents:
    reliefs = {}
    facts: dict[str, Any] = {}
    if material is not None:
        from reconstruct.analysis.thickness import thickness

        reliefs["thickness_nm"] = thickness(
            stack_of(result), result.wavelengths_nm, material, medium
        )
        facts |= {"thickness_material": str(material), "thickness_medium": str(medium)}
    elif medium != "air":
        raise HsphrError("A medium is used only for thickness. Name the --material too.")
    if optical_path:
        from reconstruct.analysis.thickness import optical_path as path_of

        relief = reliefs["optical_path_nm"] = path_of(stack_of(result), result.wavelengths_nm)
        facts["optical_path_wavelength_nm"] = float(relief.wavelength_nm)
    maps = {name: relief.height_nm for name, relief in reliefs.items()}
    warnings = tuple(warning for relief in reliefs.values() for warning in relief.warnings)
    return ExportContents(result, maps, facts, warnings)
