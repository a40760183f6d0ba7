"""Starting from a fit on a grid twice as coarse, which finds most of the picture for a twelfth of
the work in white light. Only the detail that it lacks is left to the full grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.incremental import LEAST_FRAMES, PASSES_PER_ROUND, Incremental
from reconstruct.auto.nodes import first_nodes
from reconstruct.auto.prior import Prior
from reconstruct.backends.choice import open_model
from reconstruct.numerics.smoothing import typical
from reconstruct.numerics.stacks import Array
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.coarse_grid import LIMIT_CYCLES_PX, coarsened, on_fine_grid
from reconstruct.physics.grid import Grid
from reconstruct.physics.wavelengths import turns_into_step
from reconstruct.problem import Problem
from reconstruct.refining.tracking import Tracker
from reconstruct.settings import Settings

# Tuned on `white`: `python -m benchmarks.white_light`.
LONG_PASSES, USUAL_COARSE_PASSES, MOST_PASSES = 3, 8, 40
SETTLED = 0.4  # a round's move, over the expected error
WORTHWHILE = 0.5  # of the residual variance of the first guess
MOSTLY_LIT = 0.6  # of the sensor
NOISE_SHARE = 0.6  # of the residuals' variance at first; the rest is the missing detail


def suits_coarse_grid(full: Problem) -> bool:
    """Whether that grid holds the light behind these masks, and spares wavelengths too.

    With a few lines, or close to the SLM, colours take the most passes to find, and that grid is
    too rough to help with them.
    """
    nodes, smooth = first_nodes(full), (full.mask_cycles_px or np.inf) < LIMIT_CYCLES_PX
    return smooth and nodes.solved < nodes.propagated and full.frame_count >= LEAST_FRAMES


@dataclass(frozen=True)
class CoarseFit:
    """Without its model, whose memory the fine one needs."""

    light: Array
    grid: Grid
    unit: float
    prior: Prior
    tracker: Tracker


def fit_coarsely(
    problem: Problem,
    settings: Settings,
    threads: int,
    stream: bool,
    on_step: Callable[[Descent], None],
) -> CoarseFit:
    coarse, grid = coarsened(problem)
    model = band_limited(open_model(coarse, settings.backend, threads, stream, grid))
    fit, tracker = Descent(model, settings, threads), Tracker(coarse, rough=True)
    passes = fit.incremental = Incremental(least_long_passes=LONG_PASSES)
    fit.may_crop = False
    fit.refresh(tracker)
    while passes.passes < min(MOST_PASSES, settings.iterations or MOST_PASSES) and not passes.spent:
        moved = fit.round(PASSES_PER_ROUND, lambda: on_step(fit))
        if passes.short_passes and moved < SETTLED * fit.expected_error:
            break
        fit.follow(tracker)
    fit.release_memory()
    return CoarseFit(fit.light, model.grid, model.unit, fit.prior, tracker)


def start_from_coarse(coarse: CoarseFit, fit: Descent) -> bool:
    """Give a fresh fit that light and prior, if they explain its frames better than its guess."""
    # The sharp edge of a bright object in the dark is aliased on the coarse grid.
    intensity = (np.abs(coarse.light[:, *coarse.grid.sensor.slices]) ** 2).sum(0)
    if intensity.mean() < MOSTLY_LIT * typical(intensity):
        return False
    model = fit.model
    turns = turns_into_step(coarse.light)
    scaled = (turns * np.sqrt(coarse.unit / model.unit)).astype(np.complex64)[:, None, None]
    light = on_fine_grid(coarse.light * scaled, coarse.grid, model.problem, model.grid)
    variance = fit.variance_of(light)
    if not variance < WORTHWHILE * fit.variance:
        return False
    fit.light, fit.variance = light, variance
    fit.prior = coarse.prior.refined(light, turns, NOISE_SHARE * variance)
    fit.incremental = Incremental(from_coarse=True, least_long_passes=0, falling=False)
    return True
