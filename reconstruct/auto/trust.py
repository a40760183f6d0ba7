"""How far a finished fit can be trusted, judged without the truth."""

import math
from typing import Any

import numpy as np

from reconstruct.analysis.resolution import Sensitivity
from reconstruct.auto.descent import Descent
from reconstruct.auto.half_fit import HalfFit
from reconstruct.auto.residuals import Residuals
from reconstruct.auto.stopping_rule import StoppingRule
from reconstruct.auto.warnings import (
    HARMLESS_ERROR,
    POOR_MISFIT,
    POOR_PREDICTION,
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


def judge(descent: Descent, stopping: StoppingRule, problem: Problem) -> tuple[Fit, Array]:
    """The account of the fit, and the first frame as it predicts it. The noise that shows on the
    way is taken out of its light."""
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
    half = HalfFit(descent)
    half.take_out_noise()
    sensitivity = Sensitivity(model, descent.light, descent.box, descent.noise)
    scatter, lost = (
        np.interp(problem.wavelengths_nm[problem.reported], model.problem.wavelengths_nm, by_band)
        for by_band in (half.scatter_by_band, sensitivity.lost_by_band)
    )
    if fit.chosen["dark_surround"]:
        # Faint light in the dark is felt only in second order, which the sensitivity leaves out.
        lost = 0 * lost
    errors = np.sqrt(scatter**2 + lost**2 + problem.model_error**2)
    fit.chosen |= sensitivity.described() | {
        "expected_error": float(errors.mean()),
        "expected_error_by_band": errors.tolist(),
        "lost_detail_error": float(lost.mean()),
        "noise_error": descent.expected_error,
    }
    ran_out = stopping.planned >= stopping.limit
    # A fit that the frames pin down, and that no longer improves, is as good as they can make it.
    pinned = descent.expected_error < HARMLESS_ERROR and prediction_ratio(fit) < POOR_PREDICTION
    fit.converged = stopping.converged or (not ran_out and pinned and misfit < POOR_MISFIT)
    symptoms = Symptoms(
        problem,
        fit,
        float(scatter.mean()),
        float(lost.mean()),
        step.by_geometry,
        by_shift,
        residuals.unexplained,
        residuals.pattern_strength,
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
