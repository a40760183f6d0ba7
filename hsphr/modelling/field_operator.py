"""The solvers' model in the units of the field and of the frames, for one whole field at a time."""

import threading
from collections.abc import Callable, Sequence

import numpy as np

from reconstruct.backends.choice import open_model
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import default_threads
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.free_space import transfer_function
from reconstruct.physics.further_waves import FurtherWaves
from reconstruct.problem import Problem

# From a frame's index and its prediction to the derivative of some loss by that prediction.
Slope = Callable[[int, Array], Array]


class FieldOperator:
    """Fields are complex64 (K, H', W'), at the sensor's pitch and `gap_mm` before the SLM."""

    def __init__(self, problem: Problem, backend: str = "fused", gap_mm: float = 0.0) -> None:
        self._model = model = band_limited(open_model(problem, backend, default_threads()))
        self._further = FurtherWaves(model)
        self.problem, self.grid, self.gap_mm = problem, model.grid, gap_mm
        self.shape = (problem.band_count, *model.grid.shape)
        # The solvers work on light: the field times the source's amplitude, with frames of order 1.
        self._source = np.sqrt(problem.source_power / model.unit).astype(np.float32)[:, None, None]
        self._over_gap = np.array(
            [
                transfer_function(self.grid.shape, self.grid.pitch_um, nm, gap_mm, problem.periodic)
                for nm in (problem.wavelengths_nm.tolist() if gap_mm else ())
            ]
        )
        self._one_at_a_time = threading.Lock()  # a model has one set of buffers

    def predict(self, field: Array, indices: Sequence[int]) -> Array:
        with self._one_at_a_time:
            light = self._light(field)
            frames = self._model.predict(light, frames=indices)
            if self._further.waves:
                frames += self._further.predict(light, None, indices)
        return frames * np.float32(self._model.unit)

    def gradient(self, field: Array, indices: Sequence[int], slope: Slope) -> Array:
        """Of a loss with these slopes, by the field. `slope` may be called on several threads."""
        unit = np.float32(self._model.unit)

        def respond(index: int, predicted: Array) -> Array:
            return slope(index, predicted * unit).astype(np.float32)

        with self._one_at_a_time:
            by_light = self._further.whole_gradient(self._light(field), indices, respond)
        by_field = by_light * (self._source * unit)
        return _filtered(by_field, self._over_gap.conj()) if self.gap_mm else by_field

    def _light(self, field: Array) -> Array:
        at_slm = _filtered(field, self._over_gap) if self.gap_mm else field
        return np.ascontiguousarray(at_slm * self._source, np.complex64)


def _filtered(field: Array, transfer: Array) -> Array:
    # Unless it has a factor to apply, NumPy transforms in double precision.
    return np.fft.ifft2(np.fft.fft2(field, norm="ortho") * transfer, norm="ortho")
