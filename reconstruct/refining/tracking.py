"""Follows the source's flicker and the image's drift from frame to frame, during a fit.

What all frames share belongs to the object: a power is its brightness, and a shift its tilt. So
only departures from the mean are fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from reconstruct.monitor import State
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.added_light import AddedLight, Scratch
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.noise import Noise
from reconstruct.problem import Problem
from reconstruct.refining.frame_equations import FrameEquations, frame_equations, powers, shifts_px

FIRST_LOOK = 2  # rounds; before that the residuals are mostly the object
FRAMES_PER_PROBE = 8
# Shares of the residuals' variance: one that is worth a pass over every frame, and one that is
# worth correcting once that pass is paid for.
WORTH_A_PASS, WORTH_KEEPING = 0.01, 0.002
NEGLIGIBLE = 3e-4  # of the frames' rms: under any camera's noise
# An effect must explain three times what chance would, and ten parameters' worth more.
CHANCE_FACTOR, SPARE_PARAMETERS = 3, 10
LONGEST_STEP_PX = 0.7  # about as far as a frame is linear in its shift
LEAST_POWER = 0.01


class Tracker:
    """Call `follow` between rounds. A steady bench gets back the very model that it gave."""

    def __init__(
        self, problem: Problem, state: State | None = None, scratch: Scratch = np.zeros
    ) -> None:
        self._stated, self._added = problem, AddedLight(scratch)
        saved = (state or {}).get("tracker", {})
        self._rounds, self._due = saved.get("rounds", 0), saved.get("due", FIRST_LOOK)
        self._level: float | None = saved.get("level")  # of the noise, when last found steady
        self._moving: bool = saved.get("moving", False)
        shape = (problem.frame_count, problem.band_count + 2)
        self._departures = np.array(saved.get("departures", np.zeros(shape)))
        self._probed: list[int] = []

    def state(self) -> State:
        saved = {"rounds": self._rounds, "due": self._due, "level": self._level}
        return {
            "tracker": saved | {"moving": self._moving, "departures": self._departures.tolist()}
        }

    def applied_to(self, model: ForwardModel) -> ForwardModel:
        """A model of the problem as stated, with what has been found so far."""
        return model.adjusted(**self._changes()) if self._departures.any() else model

    def take_over(self, coarse: "Tracker") -> None:
        """What was found on a grid twice as coarse."""
        self._departures = coarse._departures * np.repeat([1, 2], [self._stated.band_count, 2])
        self._level = None if self._departures.any() else coarse._level

    def change_bands(self, problem: Problem) -> None:
        """To the same problem at other wavelengths."""
        old, new = self._stated.wavelengths_nm, problem.wavelengths_nm
        power = [np.interp(new, old, frame) for frame in self._departures[:, :-2]]
        self._stated, self._departures = problem, np.hstack([power, self._departures[:, -2:]])

    def refreshed(self, model: ForwardModel, light: Array, box: Box) -> ForwardModel:
        """With the added light that this light gives."""
        return self._added.refreshed(model, light, box)

    def follow(self, model: ForwardModel, light: Array, box: Box, noise: Noise) -> ForwardModel:
        return self.refreshed(self._tracked(model, light, box, noise), light, box)

    def _tracked(self, model: ForwardModel, light: Array, box: Box, noise: Noise) -> ForwardModel:
        self._rounds += 1
        frames = range(model.problem.frame_count)
        # What was too faint to matter stays so until the residuals have fallen.
        fallen = self._level is None or noise.level < self._level / 2
        if len(frames) < 2 or self._rounds < self._due or not fallen:
            return model
        before, equations = self._departures, None
        if not self._moving:
            probed = self._telling_frames(model)
            equations = frame_equations(model, light, box, noise, probed)
            self._moving = bool(_evident(equations, 0 * equations.score, WORTH_A_PASS).any())
        if self._moving:
            if equations is None or len(equations.score) < len(frames):
                equations = frame_equations(model, light, box, noise, frames)
            step = _evident(equations, before, WORTH_KEEPING) - before
            gain = np.einsum("ti,tij,tj", step, equations.normal, step)
            self._moving = bool(gain > WORTH_KEEPING * equations.residual.sum())
            self._departures = self._bounded(before + step, before)
        self._due, self._level = (0, None) if self._moving else (2 * self._rounds, noise.level)
        if np.array_equal(before, self._departures):
            return model
        return model.adjusted(**self._changes())

    def _telling_frames(self, model: ForwardModel) -> list[int]:
        """Drift shows most between the first and the last, and flicker in the oddest."""
        count = model.problem.frame_count
        if not self._probed:
            samples = (model.measured(index)[::3, ::3] for index in range(count))
            means = np.array([np.nansum(s) / max(np.isfinite(s).sum(), 1) for s in samples])
            oddness = np.abs(means - np.median(means))[1:-1]
            spread = np.linspace(0, count - 1, max(count // FRAMES_PER_PROBE, 2)).astype(int)
            self._probed = np.union1d(spread, 1 + np.argsort(oddness)[-1:]).tolist()
        return self._probed

    def _bounded(self, wanted: Array, before: Array) -> Array:
        power, shift = wanted[:, :-2], wanted[:, -2:]
        if shift.any():
            reach = (before[:, -2:] - LONGEST_STEP_PX, before[:, -2:] + LONGEST_STEP_PX)
            shift = np.clip(shift, *reach)
        return np.hstack([power - power.mean(0), shift - shift.mean(0)])

    def _changes(self) -> dict[str, Any]:
        stated, power, shift = self._stated, self._departures[:, :-2], self._departures[:, -2:]
        changes = {"frame_power": stated.frame_power, "frame_shift_px": stated.frame_shift_px}
        if power.any():
            changes["frame_power"] = np.maximum(powers(stated) + power, LEAST_POWER)
        if shift.any():
            changes["frame_shift_px"] = shifts_px(stated) + shift
        return changes


def frame_record(problem: Problem) -> dict[str, Any]:
    """How the frames differ, for `Fit.refined`."""
    record: dict[str, Any] = {}
    if problem.frame_power is not None:
        power = powers(problem)
        record["frame_power"] = np.average(power, 1, problem.source_power).round(5).tolist()
        if np.ptp(power, axis=1).any():
            record["band_power"] = power.round(5).tolist()
            record["band_wavelengths_nm"] = problem.wavelengths_nm.tolist()
    if problem.frame_shift_px is not None:
        record["frame_shift_px"] = problem.frame_shift_px.round(4).tolist()
    return record


@dataclass(frozen=True)
class _Subfit:
    """What some of the parameters explain, summed over the frames."""

    gain: float
    chance: float
    count: int


def _evident(equations: FrameEquations, present: Array, share: float) -> Array:
    """The departures, each kind shrunk by its evidence: to exactly zero where there is none."""
    normal = equations.normal
    score = equations.score + np.einsum("tij,tj->ti", normal, present)
    score -= normal @ np.linalg.lstsq(normal.sum(0), score.sum(0), rcond=1e-12)[0]
    covariance = sum(_prior_covariances(equations, score, share), np.zeros(normal.shape[1:]))
    posterior = np.eye(len(covariance)) + normal @ covariance
    return np.linalg.solve(posterior, score[..., None])[..., 0] @ covariance


def _prior_covariances(equations: FrameEquations, score: Array, share: float) -> Iterator[Array]:
    """Over the noise's variance, by the method of moments, for each kind that is evident."""
    every = np.eye(score.shape[1])
    bands, shift = every[:, :-2], every[:, -2:]
    source = bands.sum(1, keepdims=True)
    least = max(share * equations.residual.sum(), NEGLIGIBLE**2 * equations.signal.sum(), 1e-300)
    # Each kind is judged by what it adds to those that could pass for it.
    for kind, rivals in ((source, shift), (shift, bands), (bands, np.hstack([source, shift]))):
        both, rest = (_subfit(equations, score, s) for s in (np.hstack([kind, rivals]), rivals))
        count, gain = both.count - rest.count, both.gain - rest.gain
        chance = max(both.chance - rest.chance, 1e-6 * least)
        significant = count * gain > chance * (CHANCE_FACTOR * count + SPARE_PARAMETERS)
        if significant and gain - chance > least:
            mimicked = equations.normal @ _inverse(equations, rivals) @ equations.normal
            information = np.einsum("ia,tij,ja->", kind, equations.normal - mimicked, kind)
            yield kind @ kind.T * (gain - chance) / information / (chance / count)


def _subfit(equations: FrameEquations, score: Array, span: Array) -> _Subfit:
    inverse = _inverse(equations, span)
    gain = np.einsum("ti,tij,tj", score, inverse, score)
    chance = np.einsum("tij,tji", inverse, equations.scatter)
    return _Subfit(gain, chance, round(np.einsum("tij,tji", inverse, equations.normal)))


def _inverse(equations: FrameEquations, span: Array) -> Array:
    """Of each normal matrix, within the span of these columns."""
    return span @ np.linalg.pinv(span.T @ equations.normal @ span, 1e-9, hermitian=True) @ span.T
