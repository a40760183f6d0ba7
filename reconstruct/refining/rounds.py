"""Reconstructs the middle of the field while correcting the optics, round by round."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.first_guess import first_guess
from reconstruct.auto.stopping_rule import STEPS, StoppingRule
from reconstruct.backends.choice import open_model
from reconstruct.monitor import Monitor
from reconstruct.numerics.stacks import read_all
from reconstruct.physics.added_light import AddedLight
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.wavelengths import modelled
from reconstruct.problem import Problem
from reconstruct.refining.corrections import Corrections, fresnel_px2, radius_px
from reconstruct.refining.flatness import flattening
from reconstruct.refining.newton import USUAL, Step, newton_step
from reconstruct.refining.registration import (
    WORTHWHILE_SHARE,
    better_shift,
    compensated,
    frames_tell_shift_from_tilt,
)
from reconstruct.refining.sampling import PixelSample
from reconstruct.refining.scan import coarse_corrections
from reconstruct.refining.stack_alignment import aligned
from reconstruct.refining.warping import MASKS
from reconstruct.refining.window import refined_spans, refined_window
from reconstruct.settings import Settings

USUAL_ROUNDS, MOST_ROUNDS = 14, 30
SETTLED_SHARE = 2e-4  # of the residuals' variance, still to be gained
SETTLED_RAD = 0.01  # rms, of the slope and bowl still to be taken off
SHIFTS_PX = ((0.15, 0.05, 0.015), (2.0, 1.0, 0.4))  # tried in alternate rounds
FIRST_SHIFT_ROUND = 3
WARP_TRIED_EVERY = 3  # rounds, until one is found: interpolating the masks is slow
LEAST_WARP_PX = 0.005  # rms; less is not worth that
CLEARLY_LESS = 0.9  # two fits of one model leave variances that differ by some percent
MOST_BOOST = 3.0
STAGE = "Refining"


def find_corrections(
    problem: Problem,
    settings: Settings,
    monitor: Monitor,
    threads: int,
    origin_px: tuple[int, int] = (0, 0),
) -> dict[str, Any]:
    """In values that JSON can hold, for `apply_corrections` and for the user to read.

    `origin_px` is where these frames start in those that the corrections will be applied to.
    """
    window = aligned(modelled(refined_window(problem)))
    stacks = {name: getattr(window, name) for name in MASKS}
    masks: dict[str, Any] = {name: read_all(s) for name, s in stacks.items() if s is not None}
    window = replace(window, upsample=1, **masks)
    monitor.progress(STAGE, 0, USUAL_ROUNDS)
    stated = band_limited(open_model(window, settings.backend, threads))
    coarse = coarse_corrections(stated, first_guess(stated))
    del stated
    found, variance = _refined(window, coarse, settings, monitor, threads)
    if coarse.mask_magnification != 1:
        # The scan takes a curved object for magnified masks. Fine masks can tell them apart.
        factor = coarse.distance_factor / coarse.mask_magnification
        plain = replace(coarse, distance_factor=factor, mask_magnification=1.0)
        other, other_variance = _refined(window, plain, settings, monitor, threads)
        found = other if other_variance < CLEARLY_LESS * variance else found
    if abs(found.warp - 1) * radius_px(window) < LEAST_WARP_PX:
        found = replace(found, mask_rotation_deg=0.0, mask_magnification=1.0)
    spans = zip(origin_px, refined_spans(problem), strict=True)
    centre = tuple(origin + (span.start + span.stop - 1) / 2 for origin, span in spans)
    return _described(replace(found, mask_centre_px=centre), problem)


def apply_corrections(problem: Problem, corrections: dict[str, Any]) -> Problem:
    names = (entry.name for entry in fields(Corrections))
    given = {name: corrections[name] for name in names if name in corrections}
    return Corrections(**given).applied_to(problem)


def _refined(
    window: Problem, found: Corrections, settings: Settings, monitor: Monitor, threads: int
) -> tuple[Corrections, float]:
    """The corrections, and the variance of the residuals that they leave."""
    descent = Descent(
        band_limited(open_model(found.applied_to(window), settings.backend, threads)),
        settings,
        threads,
    )
    stopping, corrector = StoppingRule(MOST_ROUNDS * STEPS), _Corrector(descent, found)
    added = AddedLight()
    for index in range(MOST_ROUNDS):
        descent.misfit.model = added.refreshed(descent.model, descent.light, descent.box)
        settled = stopping.has_settled(descent, descent.round(STEPS))
        corrector.correct()
        monitor.progress(STAGE, index + 1, max(USUAL_ROUNDS, index + 2))
        if settled and corrector.idle_rounds >= len(SHIFTS_PX):
            break
    monitor.progress(STAGE, index + 1, index + 1)
    return corrector.found, descent.noise.level


class _Corrector:
    def __init__(self, descent: Descent, found: Corrections) -> None:
        self.descent, self.found, self.idle_rounds = descent, found, 0
        self._telling = False
        self._depth_boost, self._last_depth_step = 1.0, 0.0

    def correct(self) -> None:
        descent = self.descent
        model, frames = descent.model, range(descent.model.problem.frame_count)
        sample = PixelSample(model, descent.light, descent.box, descent.noise, frames)
        if descent.rounds == FIRST_SHIFT_ROUND and model.problem.coded:
            self._telling = frames_tell_shift_from_tilt(sample)
        step = self._newton_step(sample)
        self._adapt_boost(step.corrections.mask_depth_factor - 1)
        move, moving = self._registration(sample)
        change = step.corrections.then(move)
        descent.light = compensated(model, step.light_after(sample), descent.box, move)
        descent.misfit.model = model.adjusted(**change.changes(model.problem))
        self.found = self.found.then(change)
        busy = moving or max(step.by_geometry, step.by_power) > SETTLED_SHARE
        self.idle_rounds = 0 if busy else self.idle_rounds + 1

    def _newton_step(self, sample: PixelSample) -> Step:
        warps = ("rotation", "magnification") if self._telling else ("rotation",)
        warped = self.found.warp != 1
        if warped or self.descent.rounds % WARP_TRIED_EVERY == 0:
            step = newton_step(sample, (*USUAL, *warps), self._depth_boost)
            if warped or any(step.by_each.get(name, 0) > WORTHWHILE_SHARE for name in warps):
                return step
        return newton_step(sample, USUAL, self._depth_boost)

    def _registration(self, sample: PixelSample) -> tuple[Corrections, bool]:
        """A move that the light's slope and bowl make up for, and whether it is a large one."""
        descent, problem = self.descent, sample.problem
        if descent.rounds < FIRST_SHIFT_ROUND or not problem.coded:
            return Corrections(), False
        if not self._telling:
            field = descent.model.to_field(descent.whole_light())
            if move := flattening(problem, field, self.found.mask_magnification != 1):
                radius = radius_px(problem)
                moved_px = np.linalg.norm(move.mask_shift_px) + abs(move.warp - 1) * radius / 2
                turned = np.sqrt(2) * np.pi * moved_px * radius / np.abs(fresnel_px2(problem))
                return move, bool(turned.mean() > SETTLED_RAD)
        shift, _ = better_shift(sample, SHIFTS_PX[descent.rounds % len(SHIFTS_PX)])
        return Corrections(mask_shift_px=tuple(shift.tolist())), bool(shift.any())

    def _adapt_boost(self, depth_step: float) -> None:
        """The object hides most of a wrong depth, so steps that keep their sign are lengthened."""
        steady = depth_step * self._last_depth_step > 0
        self._depth_boost = min(self._depth_boost * 1.7, MOST_BOOST) if steady else 1.0
        self._last_depth_step = depth_step


def _described(found: Corrections, problem: Problem) -> dict[str, Any]:
    power = np.array(found.frame_power)
    by_frame = {"frame_power": (power / power.mean()).tolist()}
    if not problem.coded:  # then the object can mimic any distance or shift
        return by_frame
    values = {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(found).items()}
    if problem.mask_phase_rad is None:
        del values["mask_depth_factor"]
    distance_mm = float(problem.distance_mm[0] * found.distance_factor)
    return {"distance_mm": distance_mm, **values, **by_frame}
