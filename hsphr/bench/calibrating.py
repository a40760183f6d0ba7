"""From a bench, or from frames recorded elsewhere, to a calibration file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from calibration.evidence import RefusedFitError
from calibration.from_frames.from_pairs import KnownOptics, calibrate_pairs
from calibration.from_frames.shadows import RecordedPair
from calibration.stored import Calibration, arrays_path, save_calibration
from hsphr.errors import HsphrError, user_errors
from hsphr.files.frame_checks import MOSAIC_WARNING, FrameSurvey
from hsphr.files.outputs import check_output, staged_output
from hsphr.importing.pictures import find_pictures
from hsphr.importing.pictures.member import Picture
from hsphr.progress import show_progress
from instrument.planning import relay_warnings
from instrument.safety import require_permission, tell
from reconstruct.validate import DISTANCE_MM, PITCH_UM, WAVELENGTHS_NM

File = str | PathLike[str]

LEAST_SIDE_PX = 32


class NotCalibratedError(HsphrError):
    """The fit was refused. `page` shows why, unless it could not be written."""

    def __init__(self, message: str, page: Path | None = None) -> None:
        super().__init__(message)
        self.page = page


class Pages(Protocol):
    """Shows a fit beside the calibration at `path`. Each returns its page, if that was written."""

    def write_accepted(self, calibration: Calibration, path: Path) -> Path | None: ...

    def write_refused(self, refusal: RefusedFitError, path: Path, force: bool) -> Path | None: ...


def from_frames(
    frames: File | Iterable[File],
    slm_images: File | Iterable[File],
    known: KnownOptics,
    output: File | None,
    pages: Pages,
    force: bool,
    progress: bool,
) -> dict[str, Any]:
    notes: list[str] = []
    pictures = [
        find_pictures([files] if isinstance(files, str | PathLike) else files, role, notes)
        for files, role in ((frames, "frames"), (slm_images, "slm-images"))
    ]
    inputs = [picture.path for side in pictures for picture in side]
    path = _checked(output, force, inputs)
    pairs = recorded_pairs(pictures[0], pictures[1], notes)
    for note in notes * progress:
        tell(note)
    with _showing_refusal(pages, path, force), show_progress(progress) as update:
        calibration = calibrate_pairs(pairs, known, update)
    return _save(calibration, path, force, inputs) | _page(pages, calibration, path, progress)


@user_errors()
def from_bench(
    source: File,
    output: File | None,
    pages: Pages,
    force: bool = False,
    progress: bool = True,
    *,
    caller_installs: bool = False,
) -> dict[str, Any]:
    """With `caller_installs`, the caller copies `output` to the file that the bench names."""
    from calibration.from_devices.procedure import calibrate_bench
    from hsphr.bench.opening import open_bench, read_bench

    bench = read_bench(source)
    path = _checked(output or bench.calibration, force, [bench.path])
    require_permission(bench)
    for note in bench.notes * progress:
        tell(note)
    for warning in relay_warnings(bench.optics):
        tell(f"Warning: {warning}")
    # The page is written once the light is off.
    with _showing_refusal(pages, path, force), open_bench(bench, object_in=False) as opened:
        with show_progress(progress) as update:
            calibration = calibrate_bench(
                opened.devices,
                bench.optics,
                bench.slm.settle_ms,
                update,
                bench.camera.allow_saturation,
            )
        # Inside the block, so that a light that will not go off cannot cost the calibration.
        summary = _save(calibration, path, force, [bench.path])
    summary |= _page(pages, calibration, path, progress)
    is_named = bench.calibration and bench.calibration.resolve() == path.resolve()
    if not (is_named or caller_installs):
        tell(
            f"Note: {bench.path} does not name {path}, so captures will not hold it. To use it, "
            f"set calibration = '{path.resolve()}' at the top of the bench file."
        )
    return summary


def _checked(output: File | None, force: bool, inputs: list[Path]) -> Path:
    if output is None:
        raise HsphrError("Say where the calibration goes, as in -o calibration.json.")
    if Path(output).suffix.lower() != ".json":
        raise HsphrError(f"A calibration is a JSON file. Give {output} the ending .json.")
    path = check_output(output, force=force, inputs=inputs)
    check_output(arrays_path(path), force=force, inputs=inputs)
    return path


@contextmanager
def _showing_refusal(pages: Pages, path: Path, force: bool) -> Iterator[None]:
    try:
        yield
    except (RefusedFitError, HsphrError) as error:
        refusal = error.__cause__ if isinstance(error, HsphrError) else error
        if not isinstance(refusal, RefusedFitError):
            raise
        page = pages.write_refused(refusal, path, force)
        pointer = f" For pictures of what went wrong, open {page}" if page else ""
        raise NotCalibratedError(f"{error}{pointer}", page) from refusal


def _page(
    pages: Pages, calibration: Calibration, path: Path, progress: bool
) -> dict[str, str | None]:
    page = pages.write_accepted(calibration, path)
    if page and progress:
        tell(f"For its pictures, open {page}")
    return {"report": str(page) if page else None}


def _save(calibration: Calibration, path: Path, force: bool, inputs: list[Path]) -> dict[str, Any]:
    with staged_output(path, force=force, inputs=inputs) as staged:
        save_calibration(calibration, staged)
    for warning in calibration.record.quality.warnings:
        tell(f"Warning: {warning}")
    return {"path": str(path), **calibration.summary()}


def known_optics(
    wavelengths_nm: Sequence[float] | None,
    pixel_pitch_um: float | None,
    slm_pitch_um: float | None,
    distance_mm: float | None,
) -> KnownOptics:
    lines = [] if wavelengths_nm is None else np.unique(wavelengths_nm).astype(float).tolist()
    if not lines:
        raise HsphrError("Give the source's wavelengths, as in --wavelengths-nm 450 532 633.")
    if pixel_pitch_um is None and slm_pitch_um is None:
        raise HsphrError(
            "Frames alone do not fix the bench's scale. Give --pixel-pitch-um, the camera's, or "
            "--slm-pitch-um."
        )
    for flag, values, (low, high), unit in (
        ("--wavelengths-nm", lines, WAVELENGTHS_NM, "nanometres (532)"),
        ("--pixel-pitch-um", [pixel_pitch_um], PITCH_UM, "micrometres (3.45)"),
        ("--slm-pitch-um", [slm_pitch_um], PITCH_UM, "micrometres (8)"),
        ("--distance-mm", [distance_mm], DISTANCE_MM, "millimetres (20)"),
    ):
        for value in values:
            if value is not None and not low <= value <= high:
                raise HsphrError(
                    f"{flag} is {value:g}, outside {low:g} to {high:g}. Give it in {unit}."
                )
    return KnownOptics(tuple(lines), pixel_pitch_um, slm_pitch_um, distance_mm)


def recorded_pairs(
    frames: list[Picture], shown: list[Picture], notes: list[str]
) -> list[RecordedPair]:
    if len(frames) != len(shown):
        raise HsphrError(
            f"There are {len(frames)} frames and {len(shown)} SLM images. Give one SLM image for "
            "each frame, in the same order."
        )
    images, greys = _read_alike(frames), _read_alike(shown)
    for picture, grey in zip(shown, greys, strict=True):
        if grey.min() < 0 or grey.max() > 65535 or (grey % 1).any():
            raise HsphrError(
                f"{picture.label} does not hold grey levels, which are whole numbers from 0. Give "
                "the image as it was sent to the SLM."
            )
    levels = _levels(max(int(grey.max()) for grey in greys))
    top = max(image.max() for image in images)
    survey = FrameSurvey()
    for image in images:
        survey.add(image)
    if survey.mosaic:
        tell(f"Warning: {MOSAIC_WARNING}")
    # Frames are saturated too where they reach the last value of a usual bit depth.
    saturation = top if survey.piled_up or top + 1 == _levels(top) or top >= 65520 else np.inf
    if survey.piled_up:
        notes.append(f"{survey.clipping()}. They are taken as saturated, and left out.")
    return [
        RecordedPair(
            (image / top).astype(np.float32),
            image < saturation,
            grey.astype(np.uint16),
            levels,
            f"{a.label} with {b.label}",
            " with ".join(each.label.replace(str(each.path), each.path.name) for each in (a, b)),
        )
        for image, grey, a, b in zip(images, greys, frames, shown, strict=True)
    ]


def _levels(highest: float) -> int:
    return next((2**bits for bits in (8, 10, 12, 14) if highest < 2**bits), 2**16)


def _read_alike(pictures: list[Picture]) -> list[np.ndarray]:
    images = [picture.read() for picture in pictures]
    for picture, image in zip(pictures, images, strict=True):
        if image.shape != images[0].shape:
            raise HsphrError(
                f"{picture.label} has shape {image.shape}, and {pictures[0].label} "
                f"{images[0].shape}. Give images from one bench, cropped alike."
            )
        if min(image.shape) < LEAST_SIDE_PX:
            raise HsphrError(
                f"{picture.label} is too small. Give at least {LEAST_SIDE_PX} pixels a side."
            )
        if not np.isfinite(image).all():
            raise HsphrError(f"{picture.label} holds NaN or infinity. Replace them with numbers.")
        if image.min() == image.max() or image.max() <= 0:
            raise HsphrError(
                f"{picture.label} is blank, so it shows no geometry. Leave that pair out."
            )
    return [image.astype(np.float32) if image.dtype.kind != "f" else image for image in images]
