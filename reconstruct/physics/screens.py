"""What multiplies the light in the SLM's plane: the beam, the source's power, and the mask."""

import numpy as np

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.stacks import Array, read_plane
from reconstruct.physics.stage import Screen
from reconstruct.problem import Problem


class Illumination(Screen):
    """u[k] -> beam[k] u[k]"""

    parameters = ("beam",)

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.beam is not None

    @property
    def plane_count(self) -> int:
        """K or 1."""
        assert self.problem.beam is not None
        return self.problem.beam.shape[0]

    def plane(self, index: int) -> Array:
        assert self.problem.beam is not None
        return self.grid.place(read_plane(self.problem.beam, index), None).astype("c8", copy=False)

    def on_grid(self) -> Array:
        return np.array([self.plane(index) for index in range(self.plane_count)])

    def transmittance(self, frame: int) -> DeviceArray:
        return self.on_device("beam", self.on_grid)


class Flicker(Screen):
    """u[k] -> sqrt(frame_power[t, k]) u[k]"""

    parameters = ("frame_power",)

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.frame_power is not None

    def amplitudes(self) -> Array:
        """(T, K)"""
        power = self.problem.frame_power
        assert power is not None
        return np.sqrt(power).reshape(len(power), -1) * np.ones(self.problem.band_count)

    def transmittance(self, frame: int) -> DeviceArray:
        table = self.on_device("flicker", lambda: self.amplitudes().astype("c8")[..., None, None])
        return table[frame, ...]


class Mask(Screen):
    """u[k] -> (amplitude[t] exp(j phase_scale[k] phase[t]) + leak[k]) u[k]"""

    parameters = ("mask_phase_rad", "mask_amplitude", "mask_phase_scale", "mask_leak")

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.coded

    def phase_rad(self, frame: int) -> Array:
        masks = self.problem.mask_phase_rad
        if masks is None:
            return np.zeros(self.grid.shape, np.float32)
        return self.grid.place(read_plane(masks, frame).astype(np.float32, copy=False), 0.0)

    def amplitude(self, plane: int) -> Array:
        assert self.problem.mask_amplitude is not None
        return self.grid.place(read_plane(self.problem.mask_amplitude, plane), None).astype("f4")

    def leak(self) -> Array:
        leak = self.problem.mask_leak
        return np.asarray(np.zeros(self.problem.band_count) if leak is None else leak, np.complex64)

    def transmittance(self, frame: int) -> DeviceArray:
        problem, store, xp = self.problem, self.store, self.xp
        phases = store.kept(
            "phase", (problem.mask_phase_rad,), lambda t: store.put(self.phase_rad(t))
        )
        scale = self.on_device(
            "scale", lambda: problem.mask_phase_scale.astype("f4")[:, None, None]
        )
        angle = scale * phases(frame)
        mask = xp.astype(xp.cos(angle), xp.complex64) + 1j * xp.astype(xp.sin(angle), xp.complex64)
        if problem.mask_amplitude is not None:
            amplitudes = store.kept(
                "amplitude", (problem.mask_amplitude,), lambda t: store.put(self.amplitude(t))
            )
            mask = mask * amplitudes(frame % problem.mask_amplitude.shape[0])
        return mask + self.on_device("leak", lambda: self.leak()[:, None, None])
