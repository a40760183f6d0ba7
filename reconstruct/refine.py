"""`--refine`: reconstructs the middle of the field while correcting the optics, round by round."""

from typing import Any

import numpy as np

from reconstruct.auto.bands import modelled
from reconstruct.auto.course import STEPS, Course
from reconstruct.auto.descent import Descent
from reconstruct.auto.first_guess import first_guess
from reconstruct.monitor import Monitor
from reconstruct.optics import Optics
from reconstruct.problem import Problem
from reconstruct.refining.corrections import Corrections
from reconstruct.refining.newton import Step, mimicked, newton_step
from reconstruct.refining.scan import coarse_corrections
from reconstruct.refining.window import refined_window
from reconstruct.settings import Settings

USUAL_ROUNDS, MOST_ROUNDS = 14, 30
SETTLED_SHARE = 2e-4  # of the residuals' variance, still to be gained
STAGE = "Refining"


def find_corrections(
    problem: Problem, settings: Settings, monitor: Monitor, threads: int
) -> dict[str, Any]:
    """In values that JSON can hold, for `apply_corrections` and for the user to read."""
    window = modelled(refined_window(problem))
    monitor.progress(STAGE, 0, USUAL_ROUNDS)
    stated = Optics(window, threads)
    found = coarse_corrections(stated, first_guess(stated))
    del stated
    descent = Descent(Optics(found.applied_to(window), threads), settings, threads)
    course = Course(MOST_ROUNDS * STEPS)
    for index in range(MOST_ROUNDS):
        settled = course.has_settled(descent, descent.round(STEPS))
        step = _correct(descent)
        found = found.then(step.corrections)
        monitor.progress(STAGE, index + 1, max(USUAL_ROUNDS, index + 2))
        if settled and step.by_geometry + step.by_power < SETTLED_SHARE:
            break
    monitor.progress(STAGE, index + 1, index + 1)
    return _described(found, problem)


def apply_corrections(problem: Problem, corrections: dict[str, Any]) -> Problem:
    return Corrections(
        corrections.get("distance_factor", 1.0),
        corrections.get("mask_depth_factor", 1.0),
        tuple(corrections.get("mask_shift_px", (0.0, 0.0))),
        tuple(corrections["frame_power"]),
    ).applied_to(problem)


def _correct(descent: Descent) -> Step:
    optics = descent.optics
    frames = range(optics.problem.frame_count)
    step = newton_step(optics, descent.light, descent.box, descent.noise, frames)
    descent.light = mimicked(optics, descent.light, step.mimicry)
    descent.misfit.optics = optics.adjusted(**step.corrections.changes(optics.problem))
    return step


def _described(found: Corrections, problem: Problem) -> dict[str, Any]:
    power = np.array(found.frame_power)
    described = {"frame_power": (power / power.mean()).tolist()}
    if problem.mask_phase_rad is None:  # then the object can mimic any distance or shift
        return described
    return {
        "distance_mm": float(problem.distance_mm[0] * found.distance_factor),
        "distance_factor": found.distance_factor,
        "mask_depth_factor": found.mask_depth_factor,
        "mask_shift_px": list(found.mask_shift_px),
        **described,
    }
