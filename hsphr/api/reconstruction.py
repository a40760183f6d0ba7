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
    upsample: int = 1,
    magnification: float | str | None = None,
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

    The options are the flags of `hsphr reconstruct`. One that is marked "published" belongs to the
    published method, and selects it unless `method` is given.

    Args:
        source: A capture, an arrays file, or a mapping with an arrays file's keys.
        output: Where to save the result, in the format of its ending. One saved as .zarr is read
            from there as it is used; any other is also held in memory.
        method: "auto" (the default), or "hsphr" for the published method.
        iterations: For "auto", at most so many; for "hsphr", exactly so many.
        noise: "gaussian", "poisson", or "auto" to find the kind from the frames.
        noise_sigma: The standard deviation of Gaussian noise, in the frames' units.
        photons_per_count: For Poisson noise, the photons in one count of the frames.
        refine: Correct the distance, and the masks' registration, depth and power, from the frames.
        seed: Of all random choices.
        backend: "fused" (the default), "numpy", "torch" or "torch:cuda".
        gamma: Published: the proximity operators' gamma.
        ccf: Published: False leaves out the Complex Cube Filter.
        multipliers: Published: False leaves out the Lagrange multipliers.
        denoiser: Published: "cdbm3d" or "bm3d". Or, with either method, your own function
            `denoiser(field, noise_level) -> field`. It gets a complex (band, y, x) array in the
            result's units, and the sigma of the noise in its real and in its imaginary part. It
            takes the place of the default method's prior once that has found the picture, or of the
            published method's filter. The result then states no expected error.
        sparsity: Published: "complex", "real-imaginary" or "phase-amplitude".
        wiener: Published: add the filter's Wiener stage.
        as_published: Published: the paper's own settings, to reproduce it.
        refocus: The gap in mm from the object on to the SLM, "auto" to find it, or "off". By
            default as the capture's bench file said.
        flatten: Take off the tilt of the clear background. By default as the bench file said.
        upsample: The field's samples across a camera pixel, from 1 to 4. Behind a wide aperture,
            and with enough masks, 2 recovers detail finer than the pixel.
        magnification: From the object to the sensor, in place of the bench file's under [sample].
            The result's lengths, and `refocus`, are those of the object.
        calibration: A calibration file, in place of the capture's own.
        roi: (x, y, width, height) in camera pixels from the top left, to solve only that part.
        memory: A cap: text such as "2GB", or bytes. By default, 70 % of what is free.
        tile_px: The largest side of a tile. By default it is chosen to fit the memory.
        scheduler: "local", or the address of a Dask scheduler, to share the tiles out.
        resume: Carry on an interrupted run that had the same `output`.
        force: Replace an existing result.
        progress: Show the estimate, progress and warnings on standard error.
        on_first_picture: Called as `on_first_picture(field, wavelengths_nm, origin_px)` after the
            default method's second pass, for each tile that this process solves, with the
            wavelengths that are modelled.

    Returns:
        The field and what is known of it. Read its `warnings`.

    Raises:
        HsphrError: For anything that the caller can put right.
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
        postprocessing=PostProcessing.checked(refocus, flatten, magnification),
        upsample=upsample,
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
