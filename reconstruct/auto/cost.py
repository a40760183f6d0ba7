"""The memory and time that the default method needs, from the problem's shape alone."""

import numpy as np

from reconstruct.auto.coarse_start import USUAL_COARSE_PASSES, suits_coarse_grid
from reconstruct.auto.components import scratch_floats
from reconstruct.auto.descent import DEPTH
from reconstruct.auto.incremental import LEAST_FRAMES
from reconstruct.auto.nodes import Nodes, usual_nodes, with_nodes
from reconstruct.auto.stopping_rule import USUAL_FINE_PASSES, USUAL_ITERATIONS, USUAL_PASSES
from reconstruct.backends.costs import model_bytes, pass_seconds
from reconstruct.physics.added_light import held_bytes
from reconstruct.physics.chain import grid_of
from reconstruct.physics.wavelengths import modelled
from reconstruct.problem import Problem
from reconstruct.refining.window import refined_window
from reconstruct.settings import Settings

# By tracemalloc, in a quasi-Newton step and beside its history: cubes, and bytes for each pixel.
_WORKING_CUBES, _OTHER_BYTES = 8, 110
_SAMPLE_BYTES = 12 << 20
_SPILLED_CUBE_BYTES = 8e6  # a history of smaller ones is not worth a file
# As multiples of one frame's trip in one band, by `benchmarks.auto_speed`: the prior and the rest,
# for each band that is solved for; and a frame's readout.
_PRIOR_FRAMES, _READOUT_BANDS = 16, 0.5
_SERIAL_SHARE = 0.2  # two threads are about 1.65 times as fast as one
_AMPLE_FRAMES = 12  # for incremental passes to finish the fit, however many the bands
_REFINING_PASSES = 150
# The passes after a coarse grid, by the ratio of propagated to solved wavelengths. That ratio grows
# with the distance, at which colours are told apart more strongly and so converge sooner.
_FINE_PASSES = ((2.0, 2.8), (15, USUAL_FINE_PASSES + 1))


def memory_bytes(problem: Problem, settings: Settings, threads: int, stream: bool = False) -> int:
    (rows, columns), full = problem.frame_shape, modelled(problem)
    nodes = usual_nodes(full)
    reported = (
        8
        * rows
        * columns
        * problem.upsample**2
        * (len(problem.reported) + 2 * nodes.propagated + 3 * nodes.solved)
    )
    needed = max(descent_bytes(full, nodes, settings.backend, threads, stream), reported)
    if settings.refine:
        window = modelled(refined_window(problem))
        every = Nodes(window.band_count, window.band_count)
        return max(needed, descent_bytes(window, every, settings.backend, threads, False))
    return needed


def device_bytes(problem: Problem, settings: Settings, stream: bool) -> int:
    full = modelled(problem)
    return model_bytes(with_nodes(full, usual_nodes(full).propagated), settings.backend, 1, stream)


def expected_seconds(problem: Problem, settings: Settings, threads: int) -> float:
    full = modelled(problem)
    nodes = usual_nodes(full)
    solved, passes = with_nodes(full, nodes.solved), 1.0 * USUAL_PASSES
    if not _is_incremental(solved):
        passes = (0.6 if problem.periodic else 1) * USUAL_ITERATIONS
    coarse = 0.0
    if suits_coarse_grid(full):
        if _is_incremental(solved):
            passes = float(np.interp(nodes.propagated / nodes.solved, *_FINE_PASSES))
        at_solved = _iteration_seconds(full, Nodes(nodes.solved, nodes.solved), settings, threads)
        coarse = USUAL_COARSE_PASSES * at_solved / 4
    passes = min(settings.iterations or passes, passes) + 3  # the probes, and the half fit
    seconds = coarse + passes * _iteration_seconds(full, nodes, settings, threads)
    if settings.refine:
        window = modelled(refined_window(problem))
        every = Nodes(window.band_count, window.band_count)
        seconds += _REFINING_PASSES * _iteration_seconds(window, every, settings, threads)
    return seconds


def descent_bytes(full: Problem, nodes: Nodes, backend: str, threads: int, stream: bool) -> int:
    history = 0 if spills_history(with_nodes(full, nodes.solved)) else 2 * DEPTH
    pixels, mixed = grid_of(full).pixels, nodes.solved < nodes.propagated
    per_pixel = 8 * (history + _WORKING_CUBES) * nodes.solved + _OTHER_BYTES
    # Between sweeps, the prior works in the fused back end's buffers if they are large enough.
    prior_floats = scratch_floats(nodes.solved)
    if backend != "fused" or 4 * nodes.propagated < prior_floats:
        per_pixel += 4 * prior_floats
    return (
        model_bytes(with_nodes(full, nodes.propagated), backend, threads, stream, mixed=mixed)
        + _solved_pixels(full) * per_pixel
        + pixels * 24 * nodes.solved * (full.oversampling > full.solved_samples)
        + _SAMPLE_BYTES
        + held_bytes(full)
    )


def spills_history(solved: Problem) -> bool:
    """Quasi-Newton steps keep ten cubes. A large fit that seldom needs them keeps those on disk:
    beside its many frames, reading them costs little."""
    cube_bytes = 8 * solved.band_count * _solved_pixels(solved)
    return _is_incremental(solved) and cube_bytes > _SPILLED_CUBE_BYTES


def _solved_pixels(problem: Problem) -> int:
    return grid_of(problem).pixels * problem.solved_samples**2 // problem.oversampling**2


def _is_incremental(solved: Problem) -> bool:
    # A field that wraps round is mostly a small object in the dark, which needs quasi-Newton steps.
    enough = max(LEAST_FRAMES, min(3 * solved.band_count, _AMPLE_FRAMES))
    return solved.frame_count >= enough and not solved.periodic


def _iteration_seconds(full: Problem, nodes: Nodes, settings: Settings, threads: int) -> float:
    model = with_nodes(full, nodes.propagated)
    shared, alone = (pass_seconds(model, settings.backend, count) for count in (threads, 1))
    seconds = (1 - _SERIAL_SHARE) * shared + _SERIAL_SHARE * alone
    beside = _PRIOR_FRAMES * nodes.solved / full.frame_count + _READOUT_BANDS
    # Once in a round of two passes, each further wave makes the outward half of one.
    return seconds * (1 + beside / nodes.propagated + len(full.further_waves) / 4)
