"""The memory and time that the published method needs, from the problem's shape alone."""

from reconstruct.backends.costs import model_bytes, pass_seconds
from reconstruct.physics.added_light import held_bytes
from reconstruct.physics.chain import grid_of
from reconstruct.problem import Problem
from reconstruct.published.admm import DEFAULT_ITERATIONS
from reconstruct.published.recipes import recipe_of
from reconstruct.published.sensor_step import SAMPLED_PIXELS
from reconstruct.settings import Settings

# A thread's groups of patches.
_BATCH_BYTES = {"real-imaginary": 3 << 20, "phase-amplitude": 8 << 20, "complex": 8 << 20}
_SAMPLE_BYTES = 100 * SAMPLED_PIXELS
_USUAL_RANK = 3
# For each pixel of an eigenimage with no empty patches, on one thread.
_FILTER_SECONDS = {"real-imaginary": 2.4e-6, "phase-amplitude": 4.5e-6, "complex": 9e-6}
_BM3D_SECONDS = 55e-6
_BM3D_START_SECONDS = 0.4  # of each stage on an eigenimage, however small


def memory_bytes(problem: Problem, settings: Settings, threads: int, stream: bool = False) -> int:
    grid_pixels, bands = grid_of(problem).pixels, problem.band_count
    height, width = problem.frame_shape
    frames_held = threads if stream else problem.frame_count
    cubes = 3 + threads + frames_held * settings.multipliers
    uneven = problem.beam is not None or problem.mask_leak is not None
    held = _SAMPLE_BYTES + grid_pixels * (bands * (8 * cubes + 4 * uneven) + 16 * threads)
    if problem.further_waves:
        held += held_bytes(problem) if stream else 4 * problem.frame_count * height * width
    if settings.ccf:
        per_pixel = 400 if settings.denoiser == "bm3d" else 90
        held += height * width * (24 * bands + per_pixel)
        held += threads * _BATCH_BYTES[settings.sparsity]
    return model_bytes(problem, settings.backend, threads, stream, visits_waves=True) + held


def expected_seconds(problem: Problem, settings: Settings, threads: int) -> float:
    passes = 1.6 + len(problem.further_waves) / 2
    seconds = passes * pass_seconds(problem, settings.backend, threads)
    if settings.ccf:
        (height, width), recipe = problem.frame_shape, recipe_of(settings)
        if settings.denoiser == "bm3d":
            per_image = _BM3D_START_SECONDS + _BM3D_SECONDS * height * width
        else:
            per_image = _FILTER_SECONDS[settings.sparsity] * height * width / threads
            per_image *= 4 if recipe.every_patch else 1
        images = min(problem.band_count, _USUAL_RANK) * (2 if settings.wiener else 1)
        seconds += per_image * images * (1 - recipe.plain_share)
    return seconds * (settings.iterations or DEFAULT_ITERATIONS)
