"""The memory and time that each back end needs for a pass. Reads no pixel, and compiles nothing."""

import numpy as np

from reconstruct.numerics.box import Shape
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.physics.chain import grid_of
from reconstruct.physics.grid import Grid
from reconstruct.problem import Problem

# For each sample, mask and band, on a desktop core of about 2020. PyTorch's is for a CPU.
PASS_SECONDS = {"fused": 9e-9, "numpy": 90e-9, "torch": 60e-9}
# Larger planes are slower, until no cache holds them: measured from 432 to 1152 samples a side.
USUAL_SAMPLES, UNCACHED_SAMPLES, SLOWING = 5e5, 8e5, 0.2
CACHED_BYTES = 8e6  # of light; a few copies of that fit in a desktop processor's cache
PORTABLE_CUBES = 12  # the light, the sum, and the temporaries of one frame; by tracemalloc


def transform_shape(grid: Grid) -> Shape:
    """A convolution of any period is exactly a plain one on a grid twice as large."""
    rows, columns = (n if good_size(n) == n else good_size(2 * n - 1) for n in grid.shape)
    return rows, columns


def is_large(problem: Problem, grid: Grid) -> bool:
    """Then the fused back end keeps as few copies of the light as it can."""
    return 8 * problem.band_count * grid.pixels > CACHED_BYTES


def model_bytes(
    problem: Problem,
    backend: str,
    threads: int,
    stream: bool,
    *,
    mixed: bool = False,
    visits_waves: bool = False,
) -> int:
    """What a model holds, with the temporaries of a pass. For PyTorch, that is on its device."""
    grid, frames = grid_of(problem), 1 if stream else problem.frame_count
    transfers = len(np.unique(problem.distance_mm))
    masks = sum(stack is not None for stack in (problem.mask_phase_rad, problem.mask_amplitude))
    if backend == "fused":
        samples = int(np.prod(transform_shape(grid)))
        if transform_shape(grid) != grid.shape:  # then drift is no ramp
            transfers = problem.frame_count
        by_frames = visits_waves or not is_large(problem, grid)
        teams = min(threads, problem.frame_count) if by_frames else 1
        cubes = 1 + (2 - mixed) * teams + min(transfers, teams if stream else transfers)
    else:
        samples, threads, teams = grid.pixels, 1, 1
        cubes = PORTABLE_CUBES + min(transfers, frames)
    cubes += problem.beam is not None
    displaced = sum(bool(wave.extra_mm or any(wave.shift_px)) for wave in problem.further_waves)
    cubes += displaced * min(transfers, frames)
    planes = 2 + 3 * threads + 8 * teams + frames * masks
    measured = 4 * frames * problem.frame_shape[0] * problem.frame_shape[1]
    return samples * (8 * cubes * problem.band_count + 4 * planes) + measured


def pass_seconds(problem: Problem, backend: str, threads: int) -> float:
    grid, kind = grid_of(problem), backend.partition(":")[0]
    samples = int(np.prod(transform_shape(grid))) if kind == "fused" else grid.pixels
    sharing = 1 if kind == "numpy" else threads
    seconds = PASS_SECONDS[kind] * (min(samples, UNCACHED_SAMPLES) / USUAL_SAMPLES) ** SLOWING
    return seconds * samples * problem.frame_count * problem.band_count / sharing
