"""Follows, during a fit, how the bench and the object depart from what was stated.

A few frames are probed now and then. Only if they show something are all frames looked at, after
every round, until there is no more to gain.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from reconstruct.monitor import State
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.added_light import AddedLight, Scratch
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.noise import Noise
from reconstruct.problem import Problem
from reconstruct.refining.departures import (
    BEYOND_OBJECT,
    BLUR,
    DEPTH,
    GLOW,
    ROW_DEPTH,
    ROW_OFFSET,
    ROW_POWER,
    SHIFT,
    Departures,
)
from reconstruct.refining.evidence import evident_by_frame, evident_by_row, row_gain
from reconstruct.refining.frame_equations import FrameEquations, frame_equations
from reconstruct.refining.object_motion import is_worse_at_ends, motion_step

FIRST_LOOK = 2  # rounds; before that the residuals are mostly the object
FRAMES_PER_PROBE = 8
# Shares of the residuals' variance: one that is worth a pass over every frame, one that is worth
# correcting once that pass is paid for, and a gain in one round that the fit must wait for.
WORTH_A_PASS, WORTH_KEEPING, WORTH_WAITING = 0.01, 0.002, 0.03
# With fewer frames, or no masks, the object could mimic all but a power and a shift.
LEAST_FRAMES = 6
# Of the frames' contrast, in variance. A model that leaves more is wrong, and to fade its pattern
# by a glow or a blur would only hide that.
MOST_UNEXPLAINED = 0.25
# Detail that the fit has yet to find passes for a glow or a depth in all frames. So what they share
# is judged only once a round leaves this much of the residuals' variance.
SLOWED = 0.6
WORTH_SHARING = 0.03  # of the residuals' variance; on steady simulated benches, under 0.003
LONGEST_STEP_PX = 0.7  # about as far as a frame is linear in its shift
# Rms. Frames are not linear in more, so such a fit stands in for errors of the masks themselves.
MOST_DEPTH_VARIATION = 0.08
# The most that all frames may share: a warm panel's depth, a blur in square pixels, and a glow over
# the frames' rms. More is a fault of the calibration, and is left for the warnings to find.
MOST_SHARED = ((DEPTH, 0.2), (BLUR, 0.25), (GLOW, 0.1))


@dataclass
class _Schedule:
    rounds: int = 0
    due: int = FIRST_LOOK
    level: float | None = None  # of the noise, when all was last found steady
    last_level: float | None = None  # after the last round
    awaits_slowing: bool = False  # to judge what all frames share
    moving: bool = False  # the frames' and the rows' parameters
    object_moving: bool = False
    motion_level: float | None = None  # of the noise, when no more motion was last found
    gain: float = 0.0  # of the last round's steps, as a share of the residuals' variance


class Tracker:
    """Call `follow` between rounds. A steady bench gets back the very model that it gave.

    With `rough`, for a model that is itself only roughly right, it follows power and shift alone.
    """

    def __init__(
        self,
        problem: Problem,
        state: State | None = None,
        scratch: Scratch = np.zeros,
        rough: bool = False,
    ) -> None:
        self._stated, self._added = problem, AddedLight(scratch)
        self._full = problem.coded and problem.frame_count >= LEAST_FRAMES and not rough
        self._schedule, self._found = _Schedule(), Departures.none(problem)
        self._probed: list[int] = []
        if state and "tracker" in state:
            saved = dict(state["tracker"])
            by_frame = np.array(saved.pop("departures"))
            self._found.by_frame[:, : by_frame.shape[1]] = by_frame  # it once ended with the shift
            self._found = replace(
                self._found, by_row=state.get("by_row"), motion=state.get("motion")
            )
            self._schedule = _Schedule(**saved)

    @property
    def is_busy(self) -> bool:
        """Whether the model is still changing so much that no fit to it can have settled."""
        return self._schedule.gain > WORTH_WAITING

    def state(self) -> State:
        found = self._found
        arrays = {"by_row": found.by_row, "motion": found.motion}
        return {
            "tracker": asdict(self._schedule) | {"departures": found.by_frame.tolist()},
            **{name: array for name, array in arrays.items() if array is not None},
        }

    def record(self, model: ForwardModel) -> dict[str, Any]:
        """What was found besides powers and shifts, for `Fit.refined`."""
        if not self._found.any():
            return {}
        return self._found.record(model, max(float(_frame_means(model).mean()), 1e-6))

    def applied_to(self, model: ForwardModel) -> ForwardModel:
        """A model of the problem as stated, with what has been found but for its added light."""
        return self._found.applied_to(model, self._stated) if self._found.any() else model

    def refreshed(self, model: ForwardModel, light: Array, box: Box) -> ForwardModel:
        """With the added light that this light gives."""
        return self._added.refreshed(model, light, box, self._found.added_images(model, light, box))

    def take_over(self, coarse: "Tracker") -> None:
        """What a rough one found on a grid twice as coarse."""
        self._found = Departures(coarse._found.by_frame.copy())
        self._found.by_frame[:, SHIFT] *= 2
        self._schedule.due = 1  # the object is mostly known, and the fit will be short

    def change_bands(self, problem: Problem) -> None:
        """To the same problem at other wavelengths."""
        found = self._found.at_wavelengths(self._stated.wavelengths_nm, problem.wavelengths_nm)
        self._stated, self._found = problem, found

    def follow(
        self, model: ForwardModel, light: Array, box: Box, noise: Noise, variances: Array
    ) -> ForwardModel:
        """`variances` are those of each frame's residuals in the last round."""
        schedule, before = self._schedule, self._found
        schedule.rounds, schedule.gain = schedule.rounds + 1, 0.0
        slowed = noise.level > SLOWED * (schedule.last_level or math.inf)
        schedule.last_level = noise.level
        if self._is_due(noise, slowed):
            self._follow_frames(model, light, box, noise, slowed)
        # A camera that drifts also leaves the first and the last frame the worst.
        if self._full and schedule.rounds >= FIRST_LOOK and not self.is_busy:
            self._follow_object(model, light, box, noise, variances)
        if self._found is not before and (self._found.any() or before.any()):
            model = self._found.applied_to(model, self._stated)
        return self.refreshed(model, light, box)

    def _is_due(self, noise: Noise, slowed: bool) -> bool:
        schedule = self._schedule
        if self._stated.frame_count < 2:
            return False
        if slowed and schedule.awaits_slowing:
            return True
        return schedule.rounds >= schedule.due and _has_halved(noise, schedule.level)

    def _follow_frames(
        self, model: ForwardModel, light: Array, box: Box, noise: Noise, slowed: bool
    ) -> None:
        schedule, before, equations = self._schedule, self._found, None
        frames = range(model.problem.frame_count)
        shared = slowed or before.shares_any

        def equations_of(some: Sequence[int]) -> FrameEquations:
            found = frame_equations(model, light, box, noise, some, self._full)
            # Dark pixels have so little noise that what a fit still lacks there passes for a glow.
            return found if box == model.grid.field else found.without(GLOW, [ROW_OFFSET])

        if not schedule.moving:
            probed = self._telling_frames(model)
            equations = equations_of(probed)
            nothing = Departures(0 * equations.score)
            seen = _evident(equations, nothing, WORTH_A_PASS, True)
            schedule.awaits_slowing = seen.shares_any and not shared
            if schedule.awaits_slowing:
                seen = _evident(equations, nothing, WORTH_A_PASS, False)
            schedule.moving = seen.any()
        if schedule.moving:
            schedule.awaits_slowing = self._full and not shared
            if equations is None or len(equations.score) < len(frames):
                equations = equations_of(frames)
            wanted = _evident(equations, before, WORTH_KEEPING, shared)
            self._found = replace(wanted, by_frame=_bounded(wanted.by_frame, before.by_frame))
            schedule.gain = _gain(equations, before, self._found)
            # Each round's gain is a fraction of the last one's.
            schedule.moving = schedule.gain > WORTH_A_PASS
        schedule.due = 0 if schedule.moving else 2 * schedule.rounds
        schedule.level = None if schedule.moving else noise.level

    def _follow_object(
        self, model: ForwardModel, light: Array, box: Box, noise: Noise, variances: Array
    ) -> None:
        schedule, motion = self._schedule, self._found.motion
        suspected = _has_halved(noise, schedule.motion_level) and is_worse_at_ends(variances)
        if not (schedule.object_moving or suspected):
            return
        better, gain = motion_step(model, light, box, noise)
        schedule.object_moving = gain > (WORTH_WAITING if motion is None else WORTH_A_PASS)
        if schedule.object_moving:
            self._found = replace(self._found, motion=better)
            schedule.gain += gain / 3  # the mean frame has a third of the outermost ones' misfit
        else:
            schedule.motion_level = noise.level

    def _telling_frames(self, model: ForwardModel) -> list[int]:
        """Drift shows most between the first and the last, and flicker in the oddest."""
        count = model.problem.frame_count
        if not self._probed:
            means = _frame_means(model)
            oddness = np.abs(means - np.median(means))[1:-1]
            spread = np.linspace(0, count - 1, max(count // FRAMES_PER_PROBE, 2)).astype(int)
            self._probed = np.union1d(spread, 1 + np.argsort(oddness)[-1:]).tolist()
        return self._probed


def _evident(
    equations: FrameEquations, present: Departures, share: float, shared: bool
) -> Departures:
    if equations.residual.sum() > MOST_UNEXPLAINED * equations.contrast.sum():
        equations = equations.without(BEYOND_OBJECT, [ROW_DEPTH, ROW_POWER, ROW_OFFSET])
    shared_share = WORTH_SHARING if shared else math.inf
    by_frame = evident_by_frame(equations, present.by_frame, share, shared_share)
    rows = equations.rows
    by_row = None if rows is None else evident_by_row(rows, present.by_row, share)
    found = replace(present, by_frame=by_frame, by_row=by_row)
    if found.depth_variation > MOST_DEPTH_VARIATION:
        return _evident(equations.without(DEPTH, [ROW_DEPTH]), present, share, shared)
    return found


def _has_halved(noise: Noise, level: float | None) -> bool:
    """What was too faint to matter stays so until the residuals have fallen."""
    return level is None or noise.level < level / 2


def _frame_means(model: ForwardModel) -> Array:
    samples = (model.measured(index)[::3, ::3] for index in range(model.problem.frame_count))
    return np.array([np.nansum(each) / max(np.isfinite(each).sum(), 1) for each in samples])


def _bounded(wanted: Array, before: Array) -> Array:
    if wanted[:, SHIFT].any():
        step = np.clip(wanted[:, SHIFT] - before[:, SHIFT], -LONGEST_STEP_PX, LONGEST_STEP_PX)
        wanted[:, SHIFT] = before[:, SHIFT] + step - step.mean(0)
    for part, most in MOST_SHARED:
        shared = wanted[:, part].mean(0)
        wanted[:, part] -= shared - np.clip(shared, -most, most)
    return wanted


def _gain(equations: FrameEquations, before: Departures, after: Departures) -> float:
    """The share of the residuals' variance that a step takes away."""
    step = after.by_frame - before.by_frame
    gain = np.einsum("ti,tij,tj", step, equations.normal, step) / (
        equations.residual.sum() + 1e-300
    )
    if equations.rows is not None:
        still = np.zeros((len(step), equations.rows.shape[2], 3))
        old, new = (still if each.by_row is None else each.by_row for each in (before, after))
        gain += row_gain(equations.rows, new - old)
    return float(gain)
