"""The memory and time that the default method needs, from the problem's shape alone."""

from reconstruct.auto.bands import modelled
from reconstruct.auto.course import USUAL_ITERATIONS
from reconstruct.auto.descent import DEPTH
from reconstruct.grid import Grid
from reconstruct.optics import optics_bytes, pass_seconds
from reconstruct.problem import Problem
from reconstruct.refining.window import refined_window
from reconstruct.settings import Settings

_WORKING_CUBES = 9
_PRIOR_BYTES = 300  # for each pixel, while it learns
_SAMPLE_BYTES = 80 << 20
_PRIOR_FRAMES = 12  # the prior costs as much as this many more frames would
_REFINING_PASSES = 250


def memory_bytes(problem: Problem, settings: Settings, threads: int, stream: bool = False) -> int:
    needed = _bytes(modelled(problem), threads, stream)
    if settings.refine:
        return max(needed, _bytes(modelled(refined_window(problem)), threads, False))
    return needed


def expected_seconds(problem: Problem, settings: Settings, threads: int) -> float:
    passes = 1.15 * min(settings.iterations or USUAL_ITERATIONS, USUAL_ITERATIONS) + 3
    seconds = passes * _iteration_seconds(modelled(problem), threads)
    if settings.refine:
        seconds += _REFINING_PASSES * _iteration_seconds(modelled(refined_window(problem)), threads)
    return seconds


def _bytes(model: Problem, threads: int, stream: bool) -> int:
    per_pixel = 8 * (2 * DEPTH + _WORKING_CUBES) * model.band_count + _PRIOR_BYTES
    return optics_bytes(model, threads, stream) + Grid.of(model).pixels * per_pixel + _SAMPLE_BYTES


def _iteration_seconds(model: Problem, threads: int) -> float:
    return pass_seconds(model, threads) * (1 + _PRIOR_FRAMES / model.frame_count)
