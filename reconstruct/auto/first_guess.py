"""Where the fit starts."""

import numpy as np

from reconstruct.numerics.smoothing import box_blur
from reconstruct.numerics.stacks import Array, read_plane
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.scatter import rim_taper


def first_guess(model: ForwardModel) -> Array:
    """Flat phase, and the brightness of the mean frame."""
    problem, grid = model.problem, model.grid

    def smooth(image: Array) -> Array:
        return box_blur(box_blur(image, 3 * grid.oversampling), 3 * grid.oversampling)

    sums = np.zeros((2, *problem.frame_shape), np.float32)
    for index in range(problem.frame_count):
        frame = model.measured(index)
        sums += np.nan_to_num(frame), np.isfinite(frame)
    total, count = (smooth(grid.spread_out(part, None)) for part in sums)
    mean = np.divide(total, count, out=np.ones_like(total), where=count > 1e-3)
    mean /= 1 + sum(wave.share for wave in problem.further_waves)
    shares = (problem.source_power / problem.source_power.sum()).astype(np.float32)
    shares = shares[:, None, None]
    if (beams := model.beam) is not None:
        # The frames say nothing of what lies beyond them, where the beam may end.
        seen = (np.abs(beams[:, *grid.sensor.slices]) ** 2 * shares).sum(0)
        beam = smooth(grid.place(seen, None))
        mean /= beam + 1e-2 * beam.mean()
    if (masks := problem.mask_amplitude) is not None:
        squares = sum(read_plane(masks, t).astype("f4") ** 2 for t in range(masks.shape[0]))
        skip = problem.oversampling // grid.oversampling
        passed = smooth(grid.place(np.asarray(squares)[::skip, ::skip] / masks.shape[0], None))
        mean /= passed + 1e-2 * passed.mean() + 1e-30
    amplitude = np.sqrt(np.maximum(mean, 1e-6) * shares) * rim_taper(problem, grid)
    return np.ascontiguousarray(amplitude, np.complex64)
