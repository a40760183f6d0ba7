"""From what a user gives `reconstruct` to a problem: a capture, an arrays file or a mapping."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError, user_errors
from hsphr.files.arrays_file import inspect_images, read_arrays_file
from hsphr.files.limits import check_stack_size
from hsphr.files.outputs import PathLike, stored_kind
from hsphr.files.result import ResultDescription
from hsphr.files.run_folder import CAPTURE, is_series, refuse_series
from reconstruct.problem import Problem

Source = PathLike | Mapping[str, Any]

log = logging.getLogger("hsphr")


@user_errors()
def load_problem(
    source: Source,
    calibration: PathLike | None = None,
    *,
    default_distance_mm: float | None = None,
    upsample: int = 1,
) -> Problem:
    """Frames and masks stay on disk, and their values are not checked yet.

    `default_distance_mm` lets an arrays file leave out the distance, for a caller that seeks it.
    """
    if _is_capture(source):
        from calibration.capture_problem import capture_problem

        return capture_problem(*_open_capture(source, calibration), upsample=upsample)
    if calibration is not None:
        raise HsphrError(
            "A calibration applies to a capture, which holds the SLM's grey levels; an arrays "
            "file states its own optics. Leave out --calibration, or use hsphr import first."
        )
    arrays = read_arrays_file(source, default_distance_mm)
    for remark in arrays.remarks:
        log.warning("Note: %s", remark)
    return replace(arrays.problem, upsample=upsample)


@user_errors()
def describe(
    source: Source,
    problem: Problem,
    settings: dict[str, Any],
    *,
    calibration: PathLike | None = None,
    origin_px: tuple[int, int] = (0, 0),
) -> ResultDescription:
    """What the result of solving `problem`, loaded from `source`, should say of itself."""
    if _is_capture(source):
        facts = _capture_facts(source, calibration)
    else:
        arrays = read_arrays_file(source)
        facts = {"sample": arrays.sample, "notes": arrays.notes}
        facts["input_warnings"] = inspect_images(arrays.problem)
    facts["acquisition"] = facts.get("acquisition", {}) | {
        "frames": problem.frame_count,
        "distance_mm": [float(problem.distance_mm.min()), float(problem.distance_mm.max())],
        "camera_pitch_um": problem.pixel_pitch_um,
    }
    return ResultDescription(
        wavelengths_nm=tuple(problem.wavelengths_nm[problem.reported].tolist()),
        pixel_pitch_um=problem.pixel_pitch_um / problem.upsample,
        upsample=problem.upsample,
        settings=settings,
        input="" if isinstance(source, Mapping) else Path(source).absolute().name,
        origin_px=origin_px,
        **facts,
    )


@user_errors()
def capture_description(source: Source) -> Any:
    """None for an arrays file."""
    return _open_capture(source, None)[0].description if _is_capture(source) else None


@user_errors()
def stated_postprocessing(source: Source) -> dict[str, Any]:
    """`refocus`, `flatten` and `magnification`, as the input asks for them."""
    if about := capture_description(source):
        return about.reconstruction.model_dump() | {"magnification": about.sample.magnification}
    magnification = read_arrays_file(source).magnification
    return {"refocus": None, "flatten": False, "magnification": magnification}


def _is_capture(source: Source) -> bool:
    if isinstance(source, Mapping) or not Path(source).is_dir():
        return False
    if is_series(source):
        raise HsphrError(
            f"{source} is a series. `hsphr run --resume` solves what is left of it. For other "
            f'options, name a capture in it, or all as "{Path(source) / "t*" / CAPTURE}".'
        )
    refuse_series(Path(source))
    if stored_kind(source) == "result":
        raise HsphrError(f"{source} is a result. Give the capture that it was made from.")
    if not (Path(source) / "zarr.json").exists():
        raise HsphrError(
            f"{source} is a folder, but not a capture. Give a capture (.zarr) or an arrays file; "
            "hsphr import turns a folder of images into a capture."
        )
    return True


def _open_capture(source: Any, calibration: PathLike | None) -> tuple[Any, Any]:
    from calibration.stored import load_calibration
    from instrument.capture import open_capture

    capture = open_capture(Path(source))
    for name, planes in capture.arrays.items():
        check_stack_size(tuple(planes.shape), f"{source}: '{name}'")
    capture = capture.finished_part()
    return capture, None if calibration is None else load_calibration(Path(calibration))


def _capture_facts(source: Any, calibration: PathLike | None) -> dict[str, Any]:
    from calibration.capture_problem import calibration_of
    from hsphr.files.capture_warnings import is_about_calibration

    capture, given = _open_capture(source, calibration)
    used, about = calibration_of(capture, given), capture.description
    return {
        "sample": capture.description.sample.name,
        "notes": capture.description.sample.notes,
        "calibration": used and used.summary(),
        "acquisition": {
            "camera": about.camera and about.camera.model,
            "slm": about.slm and about.slm.model,
            "light": about.light and about.light.model,
            "exposure_ms": about.camera and about.camera.exposure_ms,
            "average": about.average,
            "objective_na": about.sample.objective_na,
        },
        "input_warnings": tuple(
            warning
            for warning in capture.description.warnings
            if not (given and is_about_calibration(warning))  # which another one replaces
        ),
    }
