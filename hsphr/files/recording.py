"""What was recorded, from a capture or an arrays file, in one form."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hsphr.errors import HsphrError, user_errors
from hsphr.files.lazy_images import LazyImages, lazy_stack
from hsphr.files.limits import check_stack_size
from hsphr.files.outputs import PathLike, stored_kind
from hsphr.files.run_folder import CAPTURE, is_series
from hsphr.files.series import time_point_folder
from reconstruct.numerics.stacks import Array

if TYPE_CHECKING:
    from instrument.capture import Capture

log = logging.getLogger("hsphr")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CaptureRecord:
    """Frames and their masks, (mask, y, x), read when indexed. It also serves as its own path."""

    path: Path
    frames: LazyImages  # raw counts; of an interrupted capture, those that were finished
    masks: LazyImages | None  # the grey levels sent to the SLM
    mask_phase_rad: LazyImages | None  # in their place, where phases were imported
    mask_amplitude: LazyImages | None
    dark: Array | None  # (y, x): the mean frame with the light off
    wavelengths_nm: Array
    pixel_pitch_um: float
    mask_pitch_um: float  # as the masks are imaged, through any relay
    magnification: float  # from the object to the sensor; the two pitches do not include it
    sample: str
    notes: str
    planned_frames: int
    complete: bool
    warnings: list[str]

    def __fspath__(self) -> str:
        return str(self.path)


@user_errors()
def read_capture(path: PathLike) -> CaptureRecord:
    path = Path(path)
    if is_series(path):
        first = time_point_folder(path if path.is_dir() else path.parent, 0)
        raise HsphrError(f"{path} is a series. Name one time point, such as {first}.")
    if (path / CAPTURE).is_dir():
        path = path / CAPTURE
    if stored_kind(path) == "result":
        raise HsphrError(f"{path} is a result, not a capture. Open it with hsphr.open_result.")
    return _from_arrays_file(path) if path.is_file() else _from_capture(path)


def _from_capture(path: Path) -> CaptureRecord:
    from calibration.capture_problem import calibration_of
    from instrument import capture as capture_file

    capture = capture_file.open_capture(path)
    for name, planes in capture.arrays.items():
        check_stack_size(tuple(planes.shape), f"{path}: '{name}'")
    about, planned = capture.description, len(capture.frames)
    # In a finished capture a missing frame is damage, which is named when that frame is read.
    count = planned if capture.contents.finished else min(capture.frames.missing, default=planned)
    shortfall = [] if capture.complete else [_shortfall(capture, count)]
    for warning in shortfall:
        log.warning("Warning: %s", warning)

    def images(name: str) -> LazyImages | None:
        planes = capture.arrays.get(name)
        return lazy_stack(planes, planes.dtype, min(count, len(planes))) if planes else None

    calibration = calibration_of(capture) if count else None
    optics = calibration.model if calibration else capture.optics
    return CaptureRecord(
        path=capture.path,
        frames=lazy_stack(capture.frames, capture.frames.dtype, count),
        masks=images("masks"),
        mask_phase_rad=images("mask_phase_rad"),
        mask_amplitude=images("mask_amplitude"),
        dark=capture.dark[0].astype(np.float32) if capture.dark else None,
        wavelengths_nm=np.array(capture.optics.wavelengths_nm),
        pixel_pitch_um=optics.pixel_pitch_um,
        mask_pitch_um=optics.pixel_pitch_um * optics.slm_pixel_px,
        magnification=about.sample.magnification,
        sample=about.sample.name,
        notes=about.sample.notes,
        planned_frames=planned,
        complete=capture.complete,
        warnings=[*shortfall, *about.warnings],
    )


def _shortfall(capture: "Capture", count: int) -> str:
    if capture.contents.finished:
        return "The capture is damaged: some of its images are missing. `hsphr info` names them."
    return (
        f"The capture was interrupted, or is still being recorded: it has {count} of its "
        f"{len(capture.frames)} frames. `hsphr acquire --resume` completes it."
    )


def _from_arrays_file(path: Path) -> CaptureRecord:
    from hsphr.files.arrays_file import read_arrays_file

    # A file may leave the distance for `hsphr focus` to find, and none is needed here.
    arrays = read_arrays_file(path, default_distance_mm=1.0)
    for remark in arrays.remarks:
        log.warning("Note: %s", remark)
    problem = arrays.problem
    phase, amplitude = (
        None if stack is None else lazy_stack(stack, np.float32)
        for stack in (problem.mask_phase_rad, problem.mask_amplitude)
    )
    return CaptureRecord(
        path=path.absolute(),
        frames=lazy_stack(problem.frames, np.float32),
        masks=None,
        mask_phase_rad=phase,
        mask_amplitude=amplitude,
        dark=None,
        wavelengths_nm=problem.wavelengths_nm,
        pixel_pitch_um=problem.pixel_pitch_um,
        mask_pitch_um=problem.pixel_pitch_um / problem.oversampling,
        magnification=arrays.magnification,
        sample=arrays.sample,
        notes=arrays.notes,
        planned_frames=problem.frame_count,
        complete=True,
        warnings=[],
    )
