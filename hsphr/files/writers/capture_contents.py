"""A calibrated capture as the plain arrays of an arrays file, and what those leave out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hsphr.files.lazy_images import LazyImages, lazy_stack
from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack, read_plane
from reconstruct.physics.chain import grid_of
from reconstruct.physics.free_space import phasor
from reconstruct.physics.grid import Grid
from reconstruct.physics.wavelengths import modelled
from reconstruct.problem import Problem
from reconstruct.tiling.layout import Span
from reconstruct.tiling.windows import sub_problem

FITTED_BANDS = 6  # masks change smoothly with wavelength, so this many stand for a continuum
COMPARED_PX = 128


def mended_frames(problem: Problem) -> LazyImages:
    """With its neighbours' mean in a pixel that is valid in no frame. Saturated ones stay."""
    if problem.valid is None:
        return lazy_stack(problem.frames, np.float32)
    from scipy.ndimage import uniform_filter

    good = np.zeros(problem.frame_shape, bool)
    for index in range(problem.frame_count):
        good |= read_plane(problem.valid, index)
    good_share = uniform_filter(good.astype(np.float32), 3)

    def mended(index: int) -> Array:
        frame = read_plane(problem.frames, index).astype(np.float32)
        around = uniform_filter(np.where(good, frame, 0), 3)
        return np.divide(around, good_share, out=frame, where=~good & (good_share > 0.1))

    return _images(problem.frames.shape, mended)


def capture_arrays(problem: Problem) -> dict[str, Any]:
    """Under an arrays file's keys. Images are worked out as they are read."""
    plain = _plain(modelled(problem, FITTED_BANDS), grid_of(problem))
    arrays = {
        "frames": mended_frames(problem),
        "mask_phase_rad": plain.mask_phase_rad,
        "mask_amplitude": plain.mask_amplitude,
        "wavelengths_nm": problem.wavelengths_nm,
        "pixel_pitch_um": problem.pixel_pitch_um,
        "distance_mm": plain.distance_mm if np.ptp(plain.distance_mm) else plain.distance_mm[0],
        "source_power": problem.source_power,
        "mask_phase_scale": problem.mask_phase_scale,
        "axes": "tyx",
    }
    return {key: value for key, value in arrays.items() if value is not None}


def left_out(problem: Problem) -> str:
    """What the arrays cannot hold of this capture, and how much that changes a frame."""
    by_colour = problem.band_count > 1
    effects = {
        "the area of the camera's pixels": problem.pixel_fill,
        "the blur from the source's size": problem.source_blur_px,
        "the aperture": problem.aperture,
        "mask detail finer than a camera pixel": problem.oversampling > 1,
        "the colour of the unmodulated light": by_colour and problem.mask_leak is not None,
        "the colour of the beam": problem.beam is not None and problem.beam.shape[0] > 1,
        "each colour's own focus": by_colour and _any(problem.focal_shift_mm),
        "each colour's own shift": _any(problem.band_shift_px),
    }
    listed = ", ".join(name for name, present in effects.items() if present)
    said = [
        f"An arrays file cannot hold {listed}. Its model of the empty bench's first frame is "
        f"therefore off by about {100 * _model_difference(problem):.1f} % rms. A result "
        "from it is poorer than the capture's, and for a continuous source may be useless."
    ] * bool(listed)
    if problem.valid is not None and (share := _invalid_share(problem.valid)):
        said.append(
            f"It cannot mark the {100 * share:.2g} % of pixels that are bad or saturated: bad "
            "ones have their neighbours' mean, and saturated ones stay clipped."
        )
    if problem.noise_gain:
        said.append("It does not state the camera's noise.")
    return " ".join([*said, "hsphr.forward_model(capture) has the whole model."])


def _plain(problem: Problem, grid: Grid) -> Problem:
    """The nearest problem that has only masks, on the camera's grid, and a distance."""
    phase, amplitude = _EffectiveMasks(problem, grid).stacks()
    focus_mm = 0.0
    if problem.focal_shift_mm is not None:
        focus_mm = np.average(problem.focal_shift_mm, weights=problem.source_power)
    return Problem(
        frames=problem.frames,
        wavelengths_nm=problem.wavelengths_nm,
        pixel_pitch_um=problem.pixel_pitch_um,
        distance_mm=problem.distance_mm + focus_mm,
        source_power=problem.source_power,
        mask_phase_rad=phase,
        mask_amplitude=amplitude,
        mask_phase_scale=problem.mask_phase_scale,
    )


class _EffectiveMasks:
    """One amplitude and one phase for all bands, with the beam and the unmodulated light in them:

        amplitude exp(j scale[k] phase) ~ beam[k] (mask[k] + leak[k])

    by least squares over the source's spectrum. For one band, on the camera's grid, it is exact.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self._grid = problem, grid
        self._scales = problem.mask_phase_scale.tolist()
        self._shares = (problem.source_power / problem.source_power.sum()).tolist()
        beam = problem.beam
        planes = () if beam is None else (read_plane(beam, k) for k in range(beam.shape[0]))
        self._beams = [grid.place(plane, None) for plane in planes]
        bowed = any(plane.imag.any() for plane in self._beams)
        self._bow_rad = self._bow() if bowed else None

    def stacks(self) -> tuple[Stack | None, Stack | None]:
        problem = self._problem
        extent = [side // problem.oversampling for side in self._grid.shape]
        leaks = problem.mask_leak is not None and problem.coded
        phase = _images((problem.frame_count, *extent), lambda t: self._fitted(t)[0])
        amplitude = _images((problem.frame_count, *extent), lambda t: self._fitted(t)[1])
        has_phase = problem.mask_phase_rad is not None or leaks or self._bow_rad is not None
        has_amplitude = problem.mask_amplitude is not None or leaks or self._beams
        return phase if has_phase else None, amplitude if has_amplitude else None

    def _fitted(self, frame: int) -> tuple[Array, Array]:
        problem = self._problem
        shown, passed = np.zeros(self._grid.shape, np.float32), np.ones((1, 1), np.float32)
        if (phases := problem.mask_phase_rad) is not None:
            shown = self._grid.place(read_plane(phases, frame), 0.0)
        if (amplitudes := problem.mask_amplitude) is not None:
            passed = self._grid.place(read_plane(amplitudes, frame % amplitudes.shape[0]), None)
        leaks = np.zeros(len(self._scales)) if problem.mask_leak is None else problem.mask_leak
        phase = self._binned(shown) + (0 if self._bow_rad is None else self._bow_rad)
        # What each band's mask has beyond that phase is small, so its angle needs no unwrapping.
        rests = []
        for band, scale in enumerate(self._scales):
            mask = passed * phasor(scale * shown) + complex(leaks[band]) * problem.coded
            lit = mask * self._beams[band % len(self._beams)] if self._beams else mask
            rests.append(self._binned(lit) * phasor(-scale * phase))
        # Each band's mean phase cannot be seen in any frame.
        rests = [rest * phasor(-np.angle(rest.sum())) for rest in rests]
        more = self._common_phase([np.angle(rest) for rest in rests])
        parts = zip(self._shares, self._scales, rests, strict=True)
        amplitude = sum(share * (rest * phasor(-scale * more)).real for share, scale, rest in parts)
        return phase + more, np.maximum(amplitude, 0)

    def _bow(self) -> Array:
        """The beam's phase, which may span many turns."""
        from skimage.restoration import unwrap_phase

        turned = [unwrap_phase(np.angle(self._binned(beam)), rng=0) for beam in self._beams]
        by_band = turned * len(self._scales) if len(turned) == 1 else turned
        return self._common_phase([phase - np.median(phase) for phase in by_band]).astype("f4")

    def _common_phase(self, by_band: list[Array]) -> Array:
        """The phase that, times each band's scale, comes nearest to these."""
        weights = np.multiply(self._shares, self._scales)
        weights = (weights / (weights @ self._scales)).tolist()
        return np.asarray(sum(w * phase for w, phase in zip(weights, by_band, strict=True)))

    def _binned(self, image: Array) -> Array:
        fine = self._problem.oversampling
        if fine == 1:
            return image
        return np.asarray(image.reshape(len(image) // fine, fine, -1, fine).mean(axis=(1, 3)))


def _model_difference(problem: Problem) -> float:
    """Over the frame's mean, in the middle of the sensor."""
    height, width = problem.frame_shape
    middle = Box(height // 2, width // 2, 0, 0)
    rows, columns = (
        middle.grown(COMPARED_PX // 2, COMPARED_PX // 2).within(problem.frame_shape).slices
    )
    part = sub_problem(problem, Span(rows.start, rows.stop), Span(columns.start, columns.stop))
    whole, frames = modelled(part, FITTED_BANDS), []
    for each in (whole, _plain(whole, grid_of(whole))):
        model = open_model(each, "numpy")  # for one frame, compiling would not pay
        source = np.sqrt(each.source_power / model.unit)[:, None, None]
        frames.append(model.unit * model.predict(source * np.ones(model.grid.shape), frames=[0]))
    return float(np.sqrt(np.mean((frames[0] - frames[1]) ** 2)) / frames[0].mean())


def _images(shape: tuple[int, ...], image_of: Callable[[int], Array]) -> LazyImages:
    return LazyImages(shape, np.float32, lambda at, rows, columns: image_of(at[0])[rows, columns])


def _any(values: Array | None) -> bool:
    return values is not None and bool(values.any())


def _invalid_share(valid: Stack) -> float:
    return float(np.mean([1 - read_plane(valid, t).mean() for t in range(valid.shape[0])]))
