"""`hsphr.simulate`."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from hsphr.errors import HsphrError, user_errors
from hsphr.files.arrays_file import inspect_images, read_arrays_file
from hsphr.files.limits import check_stack_size
from hsphr.modelling.field_operator import FieldOperator
from hsphr.modelling.given import finite_field, numbers
from hsphr.modelling.model import Model
from hsphr.modelling.opening import require_memory
from reconstruct.numerics.stacks import Array
from reconstruct.physics.chain import grid_of
from reconstruct.validate import SMALLEST_FRAME_PX, validate, validate_geometry

MASK_CELL_PX = 2  # so that the grid samples most of the light that a mask scatters
MOST_PHOTONS = 1e12  # beyond this, shot noise is under single precision's rounding


@user_errors()
def simulate(
    field: Any,
    *,
    wavelengths_nm: Any,
    pixel_pitch_um: float,
    distance_mm: Any,
    masks: Any = 24,
    photons: float | None = None,
    seed: int = 0,
    source_power: Any = None,
    mask_phase_scale: Any = None,
    periodic: bool = True,
) -> dict[str, Any]:
    """The frames that an ideal bench would record of a field, as a dict that `reconstruct` takes.

        frames[t] = sum_k source_power[k] |propagate_k(exp(j scale[k] masks[t]) field[k])|^2

    for mask t and band k, where propagation is by the angular spectrum.

    Args:
        field: The object's transmittance, amplitude x exp(j phase), as (band, y, x). More optical
            path is more phase. A real field is an amplitude. One image serves for every band.
        wavelengths_nm: (K,): the source's lines, or samples of a continuous spectrum.
        pixel_pitch_um: Of the field, the masks and the frames alike.
        distance_mm: From the masks to the sensor: one number, or one for each mask.
        masks: How many to draw, with any phase in cells of 2 x 2 pixels. Or your own (T, H, W)
            phases in radians; larger ones are centred on the field.
        photons: The mean number in a pixel. The frames are then counts, with Poisson noise. By
            default they have no noise.
        seed: Of the masks and the noise. The masks do not depend on `photons`.
        source_power: (K,): the spectrum. By default, ones. With `photons`, only its shape counts.
        mask_phase_scale: (K,): `scale` above. By default, first wavelength / wavelength.
        periodic: Light that leaves one edge comes back at the opposite one, so that none is lost.
            If False, the object continues beyond the sensor by its edge values, and light
            crosses the sensor's edge as on a bench: a result is then poorer near that edge.

    Returns:
        The keys of an arrays file, which `numpy.savez(path, **arrays)` writes. `frames` is
        (T, H, W), of the field's size. `source_power` is scaled with them, so a result has the
        field's own amplitude.
    """
    field = finite_field(field)
    _check_field(field, numbers(wavelengths_nm, "wavelengths_nm").size)
    _check_noise(photons, seed)
    for_masks, for_noise = np.random.default_rng(seed).spawn(2)
    count, phases = _count_and_phases(masks)
    shape = (count, *field.shape[-2:])
    check_stack_size(shape, "The simulation")
    optics = {
        "wavelengths_nm": wavelengths_nm,
        "pixel_pitch_um": pixel_pitch_um,
        "distance_mm": distance_mm,
        "source_power": source_power,
        "mask_phase_scale": mask_phase_scale,
        "mask_phase_rad": phases,
        "periodic": periodic,
    }
    optics = {key: numbers(value, key) for key, value in optics.items() if value is not None}
    # Reading them as an arrays file gives its checks and its defaults. Frames of 1 set the scale.
    unlit = {"frames": np.broadcast_to(np.float32(1), shape), "axes": "tyx"}
    problem = read_arrays_file(optics | unlit).problem
    validate_geometry(problem)
    require_memory(problem, "fused", "Give a smaller field, or fewer wavelengths.")
    if phases is None:
        phases = _random_masks(count, grid_of(problem).shape, for_masks)
        problem = replace(problem, mask_phase_rad=phases)
    validate(problem)
    inspect_images(problem)

    frames, power = Model(FieldOperator(problem)).predict(field), problem.source_power
    if photons is not None:
        if not (mean := float(frames.mean(dtype=float))):
            raise HsphrError("The field is 0 wherever there is light, so no photon arrives.")
        frames = for_noise.poisson(frames * (photons / mean)).astype(np.float32)
        power = power * (photons / mean)
    distances = problem.distance_mm
    return {
        "frames": frames,
        "mask_phase_rad": phases.astype(np.float32),
        "wavelengths_nm": problem.wavelengths_nm,
        "pixel_pitch_um": problem.pixel_pitch_um,
        "distance_mm": distances if np.ptp(distances) else float(distances[0]),
        "source_power": power,
        "mask_phase_scale": problem.mask_phase_scale,
        "periodic": problem.periodic,
        "axes": "tyx",
    }


def _check_field(field: Array, bands: int) -> None:
    stacked = field.ndim == 3 and len(field) in (1, bands)
    if (field.ndim == 2 or stacked) and min(field.shape[-2:]) >= SMALLEST_FRAME_PX:
        return
    bands_last = field.ndim == 3 and field.shape[2] == bands
    raise HsphrError(
        f"field has shape {field.shape}, for {bands} wavelength{'s' * (bands != 1)}. Give "
        f"({bands}, H, W), or one image (H, W) for all, at least {SMALLEST_FRAME_PX} pixels a side."
        + " numpy.moveaxis(field, -1, 0) puts the bands first."
        * bands_last
    )


def _check_noise(photons: Any, seed: Any) -> None:
    if photons is not None and not (
        isinstance(photons, Real) and 0 < float(photons) <= MOST_PHOTONS
    ):
        raise HsphrError(
            f"photons is {photons!r}. Give the mean number in a pixel, above 0 and up to "
            f"{MOST_PHOTONS:g}, or None for no noise."
        )
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise HsphrError(f"seed is {seed!r}. Give a whole number from 0 up.")


def _count_and_phases(masks: Any) -> tuple[int, Array | None]:
    given = numbers(masks, "masks")
    if given.ndim in (2, 3) and given.size:
        phases = given.reshape(-1, *given.shape[-2:])
        return len(phases), phases
    if given.ndim == 0 and given.dtype.kind in "iu" and given > 0:
        return int(given), None
    found = f"has shape {given.shape}" if given.ndim else f"is {masks!r}"
    raise HsphrError(
        f"masks {found}. Give how many to draw, as a whole number from 1 up, or their phases in "
        "radians, as (T, H, W)."
    )


def _random_masks(count: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    rows, columns = (np.arange(side) // MASK_CELL_PX for side in shape)
    turns = rng.random((count, rows[-1] + 1, columns[-1] + 1), np.float32)
    return np.ascontiguousarray(2 * np.pi * turns[:, rows[:, None], columns])
