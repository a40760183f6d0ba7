"""`hsphr.reconstruct`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsphr.api.result import Result, as_result
from hsphr.errors import HsphrError, user_errors
from hsphr.jobs.first_picture import OnFirstPicture
from hsphr.jobs.memory import parse_size
from hsphr.jobs.options import JobOptions, PostProcessing, make_settings, parse_roi
from hsphr.jobs.single import run_one
from reconstruct.own_denoiser import DenoiseField
from reconstruct.settings import Denoiser, Method, NoiseModel, Sparsity

PathLike = str | os.PathLike[str]


@user_errors()
def reconstruct(
    source: PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    method: Method | None = None,
    iterations: int | None = None,
    noise: NoiseModel = "auto",
    noise_sigma: float | None = None,
    photons_per_count: float | None = None,
    refine: bool = False,
    seed: int = 0,
    backend: str | None = None,
    gamma: float | None = None,
    ccf: bool = True,
    multipliers: bool = True,
    denoiser: Denoiser | DenoiseField | None = None,
    sparsity: Sparsity | None = None,
    wiener: bool = False,
    as_published: bool = False,
    refocus: str | float | None = None,
    flatten: bool | None = None,
    calibration: PathLike | None = None,
    roi: tuple[int, int, int, int] | None = None,
    memory: str | int | None = None,
    tile_px: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
    on_first_picture: OnFirstPicture | None = None,
) -> Result:
    """Recover amplitude and phase at every wavelength.

    `source` is a capture, an arrays file, or a mapping with an arrays file's keys. The result is
    saved if `output` is given, in the format of its ending. One saved as .zarr is read from there
    as it is used; any other is also held in memory.

    The options are the flags of `hsphr reconstruct`, where `ccf=False` is `--no-ccf`. `roi` is
    (x, y, width, height) in pixels, and `memory` is text such as "2GB", or bytes. `refocus` is
    "auto", "off" or the gap in mm; it and `flatten` are by default as the capture's bench file
    said. The estimate, progress and warnings go to standard error unless `progress` is False.

    `denoiser` may be your own function, `denoiser(field, noise_level) -> field`. It gets a complex
    (band, y, x) array in the result's units, and the sigma of the noise in its real and in its
    imaginary part. It takes the place of the default method's prior once that has found the
    picture, or of the published method's filter. The result then states no expected error.

    `on_first_picture(field, wavelengths_nm, origin_px)` is called after the default method's second
    pass, for each tile that this process solves, with the wavelengths that are modelled.

    Raises `HsphrError` for anything that the caller can put right.
    """
    settings = make_settings(
        method=method,
        iterations=iterations,
        noise=noise,
        noise_sigma=noise_sigma,
        photons_per_count=photons_per_count,
        refine=refine,
        seed=seed,
        backend=backend,
        gamma=gamma,
        ccf=ccf,
        multipliers=multipliers,
        denoiser=denoiser,
        sparsity=sparsity,
        wiener=wiener,
        as_published=as_published,
    )
    options = JobOptions(
        settings,
        calibration=None if calibration is None else Path(calibration),
        roi=parse_roi(roi),
        memory_bytes=parse_size(memory),
        tile_px=tile_px,
        scheduler=scheduler,
        resume=resume,
        force=force,
        postprocessing=PostProcessing.checked(refocus, flatten),
    )
    if not isinstance(source, str | os.PathLike | Mapping):
        raise HsphrError(
            f"The source is a {type(source).__name__}. Give the path of a capture or an arrays "
            "file, or a dict with frames, wavelengths_nm, pixel_pitch_um and distance_mm."
        )
    if resume and output is None:
        raise HsphrError("Only a job with an output can be resumed. Give the same output again.")
    record = run_one(
        source if isinstance(source, Mapping) else Path(source),
        None if output is None else Path(output),
        options,
        progress,
        on_first_picture,
    )
    return as_result(record)
