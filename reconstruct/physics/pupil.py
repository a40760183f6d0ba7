"""What acts on the light's plane waves between the SLM and the sensor."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import phasor, ray_sines, transfer_function
from reconstruct.physics.stage import Stage
from reconstruct.problem import Problem

# The powers of a ray's sines, down and across, in each term of the pupil's polynomial. A constant
# changes no frame, and the linear terms are a shift.
PUPIL_POWERS = [(order - across, across) for order in (2, 3, 4) for across in range(order + 1)]
PUPIL_SINE = 0.1  # the unit of those sines
MOST_LOG_GAIN = 0.3  # a polynomial runs away beyond the rays that it was fitted to


class PupilStage(Stage):
    """u[k] -> ifft2(gain[k] fft2(u[k])). A subclass gives only the gain."""

    def gain(self, band: int, frame: int) -> Array:
        """On the grid's frequencies, in the FFT's order."""
        raise NotImplementedError

    def variant(self, frame: int) -> Hashable:
        """Frames of one variant share their gain."""
        return None

    def first_alike(self, frame: int) -> int:
        return next(t for t in range(frame + 1) if self.variant(t) == self.variant(frame))

    def forward(self, values: DeviceArray, frame: int) -> DeviceArray:
        return self._filtered(values, self.gains(frame))

    def adjoint(self, values: DeviceArray, frame: int) -> DeviceArray:
        return self._filtered(values, self.xp.conj(self.gains(frame)))

    def _filtered(self, values: DeviceArray, gain: DeviceArray) -> DeviceArray:
        return self.xp.fft.ifftn(gain * self.xp.fft.fftn(values, axes=(1, 2)), axes=(1, 2))

    def gains(self, frame: int) -> DeviceArray:
        """Of all bands, on the device."""

        def put(frame: int) -> DeviceArray:
            gains = [self.gain(band, frame) for band in range(self.problem.band_count)]
            return self.store.put(np.array(gains, np.complex64))

        kept = self.store.kept(type(self).__name__, self.parameter_values(), put)
        return kept(self.first_alike(frame))


class FreeSpace(PupilStage):
    """gain = H(distance[t] + focal_shift[k]), the transfer function in `free_space`."""

    parameters = ("wavelengths_nm", "distance_mm", "focal_shift_mm")

    @staticmethod
    def reach_px(problem: Problem) -> float:
        # Light fades over half a Fresnel length beyond the last ray.
        area_um2 = problem.wavelengths_nm.max() * np.abs(problem.distance_mm).max()
        fading_px = float(0.5 * np.sqrt(area_um2) / problem.pixel_pitch_um)
        lit_px = max(problem.scatter_reach_px or np.inf, 2 * fading_px)
        return min(problem.spread_px + fading_px, lit_px)

    def variant(self, frame: int) -> Hashable:
        return float(self.problem.distance_mm[frame])

    def gain(self, band: int, frame: int) -> Array:
        problem, grid = self.problem, self.grid
        shift_mm = 0 if problem.focal_shift_mm is None else problem.focal_shift_mm[band]
        nm, mm = float(problem.wavelengths_nm[band]), float(problem.distance_mm[frame] + shift_mm)
        return transfer_function(grid.shape, grid.pitch_um, nm, mm, problem.periodic)


class Aperture(PupilStage):
    """gain = clip(1/2 + (1 - sine / aperture) / edge, 0, 1): a round stop with a soft rim."""

    parameters = ("wavelengths_nm", "aperture", "aperture_edge")

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.aperture is not None

    def gain(self, band: int, frame: int) -> Array:
        problem, nm = self.problem, float(self.problem.wavelengths_nm[band])
        down, across = (ray_sines(size, self.grid.pitch_um, nm) for size in self.grid.shape)
        inside = 1 - np.sqrt(down[:, None] ** 2 + across**2) / np.float32(problem.aperture)
        return np.clip(0.5 + inside / np.float32(problem.aperture_edge), 0, 1)


class Aberrations(PupilStage):
    """gain = exp(sum over n of pupil_terms[k, n] y^i x^j), with (i, j) = PUPIL_POWERS[n].

    y and x are a ray's sines over PUPIL_SINE. The imaginary parts give astigmatism, coma and
    spherical aberration, in radians, and the real parts a pupil that darkens towards its rim.
    """

    parameters = ("wavelengths_nm", "pupil_terms")

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.pupil_terms is not None

    def gain(self, band: int, frame: int) -> Array:
        assert self.problem.pupil_terms is not None
        terms, nm = self.problem.pupil_terms[band], float(self.problem.wavelengths_nm[band])
        down, across = (
            (ray_sines(size, self.grid.pitch_um, nm)[:, None] / PUPIL_SINE) ** np.float32(powers)
            for size, powers in zip(self.grid.shape, np.transpose(PUPIL_POWERS), strict=True)
        )
        gain = phasor(down * np.float32(terms.imag) @ across.T)
        if terms.real.any():
            gain *= np.exp(np.minimum(down * np.float32(terms.real) @ across.T, MOST_LOG_GAIN))
        return gain


def turned_pupil(terms: Array, turn: Array) -> Array:
    """The same pupil on axes along which a direction d reads `turn` @ d."""
    directions = np.random.default_rng(0).standard_normal((2, 3 * len(PUPIL_POWERS)))
    before, after = (
        np.array([y**i * x**j for i, j in PUPIL_POWERS]) for y, x in (directions, turn @ directions)
    )
    return np.asarray(terms @ before @ np.linalg.pinv(after))


class ColourShift(PupilStage):
    """gain = exp(-2 pi j f . band_shift[k])"""

    parameters = ("band_shift_px",)

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.band_shift_px is not None

    def gain(self, band: int, frame: int) -> Array:
        assert self.problem.band_shift_px is not None
        return np.outer(*_ramps(self, self.problem.band_shift_px[band]))


class ImageShift(PupilStage):
    """gain = exp(-2 pi j f . (mask_shift + frame_shift[t]))

    It is one row times one column, so no back end need keep a plane of it for each frame.
    """

    parameters = ("mask_shift_px", "frame_shift_px")

    @staticmethod
    def applies(problem: Problem) -> bool:
        return any(problem.mask_shift_px) or problem.frame_shift_px is not None

    def variant(self, frame: int) -> Hashable:
        return None if self.problem.frame_shift_px is None else frame

    def ramps(self, frame: int) -> list[Array]:
        """The gain's factors, down and across."""
        drift = self.problem.frame_shift_px
        return _ramps(
            self, np.add(self.problem.mask_shift_px, 0 if drift is None else drift[frame])
        )

    def gain(self, band: int, frame: int) -> Array:
        return np.outer(*self.ramps(frame))

    def gains(self, frame: int) -> DeviceArray:
        def table() -> Array:
            return np.array(
                [np.concatenate(self.ramps(t)) for t in range(self.problem.frame_count)]
            )

        both, rows = self.on_device("ramps", table), self.grid.shape[0]
        return both[frame, :rows][:, None] * both[frame, rows:]


class Folded(PupilStage):
    """Several stages between one pair of transforms."""

    def __init__(self, stages: Sequence[PupilStage]) -> None:
        super().__init__(stages[0].problem, stages[0].grid, stages[0].store)
        self.stages = stages

    def parameter_values(self) -> tuple[Any, ...]:
        return tuple(value for stage in self.stages for value in stage.parameter_values())

    def variant(self, frame: int) -> Hashable:
        return tuple(stage.variant(frame) for stage in self.stages)

    def gain(self, band: int, frame: int) -> Array:
        gain = self.stages[0].gain(band, frame)
        for stage in self.stages[1:]:
            gain = gain * stage.gain(band, frame)
        return gain

    def gains(self, frame: int) -> DeviceArray:
        *others, last = self.stages
        if isinstance(last, ImageShift):
            return Folded(others).gains(frame) * last.gains(frame)
        return super().gains(frame)


def _ramps(stage: Stage, shift_px: Array) -> list[Array]:
    return [
        phasor(-2 * np.pi * shift * stage.grid.oversampling * np.fft.fftfreq(size))
        for size, shift in zip(stage.grid.shape, shift_px, strict=True)
    ]
