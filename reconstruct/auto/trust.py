"""How far a finished fit can be trusted, judged without the truth."""

import math
from typing import Any

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.residuals import Residuals
from reconstruct.auto.stopping_rule import StoppingRule
from reconstruct.auto.warnings import (
    HARMLESS,
    POOR_MISFIT,
    POOR_PREDICTION,
    ErrorSources,
    Symptoms,
    prediction_ratio,
    warnings_for,
)
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise, camera_noise
from reconstruct.problem import Problem
from reconstruct.refining.departures import frame_record
from reconstruct.refining.newton import newton_step
from reconstruct.refining.registration import PROBED_SHIFT_PX, better_shift
from reconstruct.refining.sampling import MOST_SAMPLES, PixelSample
from reconstruct.solution import Fit

PROBED_FRAMES = 4
NOISE_ALLOWANCE = 1.25  # a variance is known no better than this, so less is no excess
HIDDEN = 2.5  # the object absorbs much of a wrong distance or depth: a step sees 1 / this of it
LEAST_SHIFT_ERROR = 0.005  # a shift's trace is faint beside the slope that it leaves


def judge(descent: Descent, stopping: StoppingRule, problem: Problem) -> tuple[Fit, Array]:
    """The account of the fit, and the first frame as the result predicts it."""
    model = descent.model
    frames = probed_frames(descent)
    residuals = Residuals(descent, frames)
    known = descent.stated or camera_noise(model.problem, model.unit)
    # In units of the variance that the fit weighs pixels by.
    expected = residuals.mean_variance(known) if known else residuals.white_floor(descent.overfit)
    misfit = float(np.sqrt(descent.variance / expected))
    last = (descent.residuals or [0.0])[-1] or 1.0
    held = descent.held_variance
    fit = Fit(
        chosen=_chosen(descent, known, "stated" if descent.stated else "camera"),
        history=[misfit * residual / last for residual in descent.residuals],
        misfit=misfit,
        held_out_misfit=None if held is None else float(np.sqrt(held / expected)),
        refined=frame_record(model.problem),
    )
    if 2 * math.prod(model.problem.frame_shape) >= MOST_SAMPLES:  # two frames fill the sample
        frames = sorted({frames[0], frames[-1]})
    sample = PixelSample(model, descent.light, descent.box, descent.noise, frames)
    step, by_shift = newton_step(sample), better_shift(sample, (PROBED_SHIFT_PX,))[1]
    left = residuals.mean_square
    noise = residuals.noise_mean_square(known) if known else left / max(misfit**2, 1e-6)
    errors = ErrorSources(
        noise=descent.expected_error,
        calibration=problem.model_error,
        residuals=residuals.error_from(left - NOISE_ALLOWANCE * noise),
        prediction=residuals.error_from(left * descent.overfit - NOISE_ALLOWANCE * noise),
        geometry=residuals.error_from(left * step.by_geometry * HIDDEN),
        power=residuals.error_from(left * step.by_power),
    )
    fit.chosen |= {"expected_error": errors.expected, "noise_error": errors.noise}
    ran_out = stopping.planned >= stopping.limit
    # A fit that the frames pin down, and that no longer improves, is as good as they can make it.
    pinned = errors.noise < HARMLESS and prediction_ratio(fit) < POOR_PREDICTION
    fit.converged = stopping.converged or (not ran_out and pinned and misfit < POOR_MISFIT)
    symptoms = Symptoms(
        problem,
        fit,
        errors,
        residuals.unexplained,
        residuals.pattern_strength,
        masks_are_off=residuals.error_from(left * by_shift) > LEAST_SHIFT_ERROR,
        unknowns_per_pixel=2 * float(descent.prior.determined.sum()),
        noise_is_known=known is not None,
        ran_out=ran_out,
    )
    fit.warnings = warnings_for(symptoms)
    return fit, residuals.first_predicted


def probed_frames(descent: Descent) -> list[int]:
    last = descent.model.problem.frame_count - 1
    return list(np.unique(np.linspace(0, last, PROBED_FRAMES).round().astype(int)).tolist())


def _chosen(descent: Descent, known: Noise | None, source: str) -> dict[str, Any]:
    model, box = descent.model, descent.box
    return {
        **descent.noise.describe(model.unit),
        "expected_noise_from": source if known else "residuals",
        "rank": descent.rank,
        "dark_surround": box != model.grid.field,
        "iterations": len(descent.residuals),
    }
