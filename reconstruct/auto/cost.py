"""The memory and time that the default method needs, from the problem's shape alone."""

from reconstruct.auto.course import USUAL_ITERATIONS, USUAL_PASSES
from reconstruct.auto.descent import DEPTH
from reconstruct.auto.incremental import LEAST_FRAMES
from reconstruct.backends.costs import model_bytes, pass_seconds
from reconstruct.physics.chain import grid_of
from reconstruct.physics.wavelengths import modelled
from reconstruct.problem import Problem
from reconstruct.refining.window import refined_window
from reconstruct.settings import Settings

# Beside the quasi-Newton pairs, which any fit may need: complex cubes, and bytes for each pixel.
_WHILE_DESCENDING, _WHILE_LEARNING = (10, 180), (7, 220)
_SAMPLE_BYTES = 12 << 20
_PRIOR_FRAMES = 10  # the prior costs as much as this many more frames would
_SERIAL_SHARE = 0.3  # two threads are about 1.5 times as fast as one
_AMPLE_FRAMES = 12  # for incremental passes to finish the fit, however many the bands
_REFINING_PASSES = 150


def memory_bytes(problem: Problem, settings: Settings, threads: int, stream: bool = False) -> int:
    rows, columns = problem.frame_shape
    model = modelled(problem)
    reported = 8 * rows * columns * (len(problem.reported) + 5 * model.band_count)
    needed = max(
        _bytes(model, settings, threads, stream),
        model_bytes(model, settings.backend, threads, stream) + reported,
    )
    if settings.refine:
        return max(needed, _bytes(modelled(refined_window(problem)), settings, threads, False))
    return needed


def expected_seconds(problem: Problem, settings: Settings, threads: int) -> float:
    # A field that wraps round is mostly a small object in the dark, which needs quasi-Newton steps.
    enough = max(LEAST_FRAMES, min(3 * problem.band_count, _AMPLE_FRAMES))
    incremental = problem.frame_count >= enough and not problem.periodic
    usual = (
        1.2 * USUAL_PASSES if incremental else (0.6 if problem.periodic else 1) * USUAL_ITERATIONS
    )
    passes = min(settings.iterations or usual, usual) + 2
    seconds = passes * _iteration_seconds(modelled(problem), settings, threads)
    if settings.refine:
        seconds += _REFINING_PASSES * _iteration_seconds(
            modelled(refined_window(problem)), settings, threads
        )
    return seconds


def _bytes(model: Problem, settings: Settings, threads: int, stream: bool) -> int:
    per_pixel = max(
        8 * (2 * DEPTH + cubes) * model.band_count + others
        for cubes, others in (_WHILE_DESCENDING, _WHILE_LEARNING)
    )
    return (
        model_bytes(model, settings.backend, threads, stream)
        + grid_of(model).pixels // model.oversampling**2 * per_pixel
        + grid_of(model).pixels * 24 * model.band_count * (model.oversampling > 1)
        + _SAMPLE_BYTES
    )


def _iteration_seconds(model: Problem, settings: Settings, threads: int) -> float:
    shared, alone = (pass_seconds(model, settings.backend, count) for count in (threads, 1))
    seconds = (1 - _SERIAL_SHARE) * shared + _SERIAL_SHARE * alone
    return seconds * (1 + _PRIOR_FRAMES / model.frame_count)
