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
    """Measure a bench that has no object in it, save the calibration, and return its summary.

    `output` defaults to the file that the bench file's `calibration` key names. A page of its
    pictures goes beside it, and the summary's `report` is that page's path.

    In place of `bench`, give `frames`, the `slm_images` that were shown for them in the same
    order, the source's `wavelengths_nm`, one of the two pitches and, if you can, a guess at
    `distance_mm`. A fit that does not explain the frames raises `HsphrError` and saves only
    a page that shows why.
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
