"""`hsphr import`: a capture from frames and masks that other software saved."""

from dataclasses import dataclass, field
from pathlib import Path

from hsphr.errors import HsphrError, user_errors
from hsphr.files.axes import Axes
from hsphr.files.frame_checks import MOSAIC_WARNING, FrameSurvey
from hsphr.files.outputs import check_output, staged_output
from hsphr.importing.checked_pictures import (
    Series,
    amplitude_series,
    camera_series,
    grey_series,
    phase_series,
)
from hsphr.importing.pictures import Picture, find_pictures
from hsphr.importing.pictures.pairing import Pairing, pair
from hsphr.importing.setup import Setup, Stated, read_setup
from hsphr.progress import OnProgress
from instrument.capture import Capture, CaptureWriter, Description, open_capture
from instrument.capture.lock import sole_writer
from instrument.capture.reading import MASK_ARRAYS
from instrument.formats.tables import read_flatness


@dataclass(frozen=True)
class Sources:
    frames: list[str]
    slm_images: list[str] = field(default_factory=list)
    mask_phase_rad: list[str] = field(default_factory=list)
    mask_amplitude: list[str] = field(default_factory=list)
    darks: list[str] = field(default_factory=list)
    reference: list[str] = field(default_factory=list)
    axes: Axes | None = None
    pairing: Pairing | None = None
    saturation: float | None = None
    slm_levels: int | None = None


@user_errors()
def import_capture(
    sources: Sources, stated: Stated, output: Path, *, force: bool, progress: OnProgress
) -> Capture:
    """What was assumed or left out is kept in the capture, as `imported["notes"]`."""
    if output.suffix.lower() != ".zarr":
        raise HsphrError(f"A capture's name ends in .zarr. Use {output.with_suffix('.zarr')}.")
    notes: list[str] = []
    pictures = _find(sources, notes)
    inputs = {picture.path for found in pictures.values() for picture in found}
    check_output(output, force=force, inputs=inputs, kind="capture")
    masks = next((name for name in MASK_ARRAYS if name in pictures), None)
    setup = read_setup(stated, masks, notes)
    series, levels = _series(pictures, sources.slm_levels, notes)
    _check_calibration(setup, series["frames"], series[masks] if masks else None)
    description = Description(optics=setup.optics, sample=setup.sample, slm_levels=levels)
    with (
        sole_writer(output),
        staged_output(output, force=force, inputs=inputs, kind="capture") as staged,
    ):
        writer = _start(staged, description, series, setup)
        survey = FrameSurvey()
        for name, images in series.items():
            for index, plane in enumerate(images):
                if name == "frames":
                    survey.add(plane)
                writer.arrays[name].write(index, plane)
                progress(f"Importing {name}", index + 1, images.shape[0])
        saturation = sources.saturation or _evident_saturation(survey, notes)
        origins = {name: [picture.label for picture in found] for name, found in pictures.items()}
        writer.describe(
            saturation=saturation,
            imported={"from": origins, "notes": notes, "reconstruction": setup.reconstruction},
            warnings=(MOSAIC_WARNING,) * survey.mosaic,
        )
        writer.finish()
    return open_capture(output)


def _evident_saturation(survey: FrameSurvey, notes: list[str]) -> float | None:
    if survey.saturation is not None:
        notes.append(
            f"{survey.clipping()}. They are taken as saturated and will be left out; "
            "--saturation overrides that."
        )
    return survey.saturation


def _find(sources: Sources, notes: list[str]) -> dict[str, list[Picture]]:
    """By their names in a capture."""
    if sources.slm_images and sources.mask_phase_rad:
        raise HsphrError("Give --slm-images (grey levels) or --mask-phase-rad, not both.")
    wanted = {
        "frames": ("frames", sources.frames),
        "masks": ("slm-images", sources.slm_images),
        "mask_phase_rad": ("mask-phase-rad", sources.mask_phase_rad),
        "mask_amplitude": ("mask-amplitude", sources.mask_amplitude),
        "darks": ("darks", sources.darks),
        "reference": ("reference", sources.reference),
    }
    found = {
        name: find_pictures(paths, flag, notes, sources.axes)
        for name, (flag, paths) in wanted.items()
        if paths
    }
    frame_labels = {picture.label for picture in found["frames"]}
    for name in list(found)[1:]:
        if twice := [picture.label for picture in found[name] if picture.label in frame_labels]:
            raise HsphrError(
                f"{twice[0]} is among both --frames and --{wanted[name][0]}. Tell them apart with "
                "wildcards, or with FILE:NAME for the arrays of one file."
            )
    try:
        _pair_masks(found, sources.pairing, notes)
    except HsphrError as error:  # what was left out, or how a stack was read, may be the cause
        raise HsphrError("\nNote: ".join([str(error), *notes])) from error
    return found


def _pair_masks(found: dict[str, list[Picture]], how: Pairing | None, notes: list[str]) -> None:
    """Leaves one mask of each kind for each frame. One amplitude may serve them all."""
    shared = found.pop("mask_amplitude") if len(found.get("mask_amplitude", ())) == 1 else None
    paired = ["frames"]
    for name in (name for name in MASK_ARRAYS if name in found):
        kept, found[name] = pair(found["frames"], found[name], how, notes)
        place_of = {frame: place for place, frame in enumerate(found["frames"])}
        for earlier in paired:
            found[earlier] = [found[earlier][place_of[frame]] for frame in kept]
        paired.append(name)
    if shared:
        found["mask_amplitude"] = shared


def _series(
    pictures: dict[str, list[Picture]], levels: int | None, notes: list[str]
) -> tuple[dict[str, Series], int]:
    series = {"frames": camera_series(pictures["frames"])}
    for name in ("darks", "reference"):
        if name in pictures:
            series[name] = camera_series(pictures[name], like=series["frames"])
    if "masks" in pictures:
        series["masks"], levels = grey_series(pictures["masks"], levels, notes)
    elif "mask_phase_rad" in pictures:
        series["mask_phase_rad"] = phase_series(pictures["mask_phase_rad"])
    if "mask_amplitude" in pictures:
        series["mask_amplitude"] = amplitude_series(pictures["mask_amplitude"], notes)
    sizes = {series[name].shape[:0:-1] for name in MASK_ARRAYS if name in series}
    if len(sizes) > 1:
        listed = " and ".join(f"{width} x {height}" for width, height in sizes)
        raise HsphrError(f"The masks' phases and amplitudes are {listed} pixels. Give one size.")
    if not sizes and len(pictures["frames"]) > 1:
        notes.append("No masks were given, so every frame is taken to show the same hologram.")
    return series, levels or 256


def _check_calibration(setup: Setup, frames: Series, masks: Series | None) -> None:
    if setup.calibration is None:
        return
    panel = masks.shape[1:] if masks else setup.calibration.model.panel_shape
    if cause := setup.calibration.geometry_mismatch(frames.shape[1:], panel, None):
        raise HsphrError(
            f"The calibration does not apply: {cause}. Give one of the bench that recorded "
            "these frames."
        )


def _start(
    path: Path, description: Description, series: dict[str, Series], setup: Setup
) -> CaptureWriter:
    layout = {name: (images.shape, images.dtype) for name, images in series.items()}
    if "darks" in series:
        layout["dark"] = ((1, *series["darks"].shape[1:]), "float32")
    flatness = None
    if setup.flatness and "masks" in series:
        flatness = read_flatness(setup.flatness, series["masks"].shape[1:])
        layout["flatness"] = ((1, *flatness.shape), flatness.dtype)
    document, arrays = setup.calibration.pack() if setup.calibration else (None, None)
    writer = CaptureWriter.create(path, description, layout, arrays)
    writer.describe(calibration=document, flatness_wavelength_nm=setup.flatness_wavelength_nm)
    if flatness is not None:
        writer.arrays["flatness"].write(0, flatness)
    return writer
