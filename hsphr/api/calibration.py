"""`hsphr.calibrate`."""

from collections.abc import Iterable, Sequence
from typing import Any

from hsphr.bench.calibrating import File, from_bench, from_frames, known_optics
from hsphr.errors import HsphrError, user_errors
from hsphr.views.report.calibration import beside


@user_errors()
def calibrate(
    bench: File | None = None,
    output: File | None = None,
    *,
    frames: File | Iterable[File] | None = None,
    slm_images: File | Iterable[File] | None = None,
    wavelengths_nm: Sequence[float] | None = None,
    slm_pitch_um: float | None = None,
    pixel_pitch_um: float | None = None,
    distance_mm: float | None = None,
    force: bool = False,
    progress: bool = True,
) -> dict[str, Any]:
    """Measure a bench that has no object in it, and save the calibration.

    Give either `bench`; or, for frames recorded elsewhere, `frames`, `slm_images`, `wavelengths_nm`
    and at least one of the two pitches.

    Args:
        bench: The path of a bench file, or a dict of its tables.
        output: The calibration, ending in .json. By default, the file that the bench file's
            `calibration` key names. A page of its pictures goes beside it.
        frames: Files, folders or wildcards of the camera's frames.
        slm_images: The grey images that the SLM showed for them, in the same order.
        wavelengths_nm: The source's lines.
        slm_pitch_um: The size of the SLM's pixels.
        pixel_pitch_um: The size of the camera's pixels.
        distance_mm: A guess at the distance from the SLM to the sensor, if you have one.
        force: Replace an existing calibration.
        progress: Show progress on standard error.

    Returns:
        The calibration's summary, in which `path` is its file and `report` its page.

    Raises:
        HsphrError: Also if the fit does not explain the frames. Only a page that shows why is then
            saved.
    """
    recorded = (frames, slm_images, wavelengths_nm, slm_pitch_um, pixel_pitch_um, distance_mm)
    if bench is not None:
        if any(value is not None for value in recorded):
            raise HsphrError(
                "A bench file states its own optics and records its own frames. Give either the "
                "bench file, or --frames with the options that go with it."
            )
        return from_bench(bench, output, beside, force, progress)
    if not (frames and slm_images):
        raise HsphrError(
            "Give a bench file, or recorded frames with both --frames and --slm-images."
        )
    known = known_optics(wavelengths_nm, pixel_pitch_um, slm_pitch_um, distance_mm)
    return from_frames(frames, slm_images, known, output, beside, force, progress)
