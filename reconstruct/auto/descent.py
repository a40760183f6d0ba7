"""The fit itself, in rounds: incremental passes first, then quasi-Newton steps if it needs them."""

import operator
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from reconstruct.auto.components import Scratch
from reconstruct.auto.estimate import Estimate
from reconstruct.auto.incremental import PASSES_PER_ROUND, Incremental
from reconstruct.auto.misfit import Evaluation
from reconstruct.auto.quasi_newton import Curvature, dot
from reconstruct.auto.slow_phase import SlowPhase
from reconstruct.auto.surround import light_is_missing, lit_part
from reconstruct.monitor import State
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.refining.tracking import Tracker
from reconstruct.settings import Settings

DEPTH = 5
BACKTRACKS = 6
PROBED_FRAMES = 4  # at the least, for the curvature
COMPARED_VALUES = 500_000
OnStep = Callable[[], None]


class Descent(Estimate):
    """Between rounds the light or the model may be replaced, and `state()` resumes exactly."""

    def __init__(
        self,
        model: ForwardModel,
        settings: Settings,
        threads: int,
        state: State | None = None,
        scratch: Callable[[tuple[int, ...], Any], Any] = np.zeros,
    ) -> None:
        """`scratch` holds the quasi-Newton steps' history."""
        super().__init__(model, settings, threads, state)
        self._scratch, self.curvature = scratch, Curvature(DEPTH, scratch)
        self._last: tuple[tuple[object, ...], Evaluation] | None = None
        self.may_crop, self.step_scale = True, 1.0
        self.rounds = self.planned_steps = 0  # had no round ended early
        self.incremental = Incremental.begin(model.problem, state)
        if state is not None:
            self.may_crop, self.step_scale = state["may_crop"], state["step_scale"]
            self.rounds, self.planned_steps = state["rounds"], state["planned_steps"]
            self.curvature.restore(state)

    def round(self, most_steps: int, on_step: OnStep = lambda: None) -> float:
        """Learn and descend. Returns how far the light on the sensor moved, relatively."""
        if not self.prior.scratch.is_in_use:
            self.prior.scratch = Scratch(self.model.idle_memory())
        if self.may_crop and self.rounds >= 2 and (lit := lit_part(self.light)):
            self.move_box(lit.moved(self.box.top, self.box.left))
        if self.incremental and self.incremental.spent:
            self.incremental = None
        before = self._probe_of_light().copy()
        if self.incremental:
            steps = min(most_steps, PASSES_PER_ROUND)
            now = self.incremental.round(self, steps, on_step)
        else:
            steps, now = most_steps, self._quasi_newton_round(most_steps, on_step)
        self.rounds, self.planned_steps = self.rounds + 1, self.planned_steps + steps
        self.learn_noise(now)
        return _distance(before, self._probe_of_light())

    def follow(self, tracker: Tracker) -> None:
        """Let it correct the model, after a round."""
        now = (self.light, self.box, self.noise, self.misfit.frame_variances())
        self.misfit.model = tracker.follow(self.model, *now)

    def refresh(self, tracker: Tracker) -> None:
        """Let it work out the added light again, and no more."""
        self.misfit.model = tracker.refreshed(self.model, self.light, self.box)

    def with_frames(self, frames: Sequence[int]) -> "Descent":
        """A fit to these frames alone, which goes on from this one's light and shares its prior."""
        other = copy(self)
        other.misfit, other.residuals = self.misfit.of_frames(frames), []
        other._forget_steps()
        return other

    def under_fixed_prior(self, steps: int) -> None:
        """Quasi-Newton steps, in which nothing is learned."""
        self._descend(steps, self._slow_phase(self._noise_gradient()), lambda: None)

    def restore_surround(self) -> bool:
        """Take the surround back into the fit, for good, if the frames show light there."""
        whole = self.model.grid.field
        if self.box == whole:
            return False
        light = self.whole_light()
        chance = self.misfit.noise_gradient(light, whole) * np.float32(np.sqrt(self.noise.level))
        if not light_is_missing(self.misfit(light, whole).gradient, chance, self.box):
            return False
        self.move_box(whole)
        self.may_crop = False
        return True

    def move_box(self, box: Box) -> None:
        super().move_box(box)
        self._forget_steps()

    def change_bands(self, model: ForwardModel) -> None:
        self.release_memory()
        super().change_bands(model)

    def release_memory(self) -> None:
        """Of all that serves only further rounds."""
        self._forget_steps()
        self.prior.scratch = Scratch()

    def state(self) -> State:
        plain = ("may_crop", "step_scale", "rounds", "planned_steps")
        return {
            **super().state(),
            **{name: getattr(self, name) for name in plain},
            **self.curvature.state(),
            **(self.incremental.state() if self.incremental else {}),
        }

    def _probe_of_light(self) -> Array:
        """Enough of its rows on the sensor to tell how far it moves."""
        light = self.on_sensor()
        return light[:, :: max(light.size // COMPARED_VALUES - 1, 0) | 1]

    def _forget_steps(self) -> None:
        self.curvature, self._last = Curvature(DEPTH, self._scratch), None
        if self.incremental:
            self.incremental.last_start = None

    def _quasi_newton_round(self, steps: int, on_step: OnStep) -> Evaluation:
        noise_gradient = self._noise_gradient()
        band_curvature = self.prior.measure_exposure(noise_gradient)
        if not self.rounds:
            return self._descend(steps, None, on_step)
        self.prior.learn(self.light, band_curvature, self.noise_variance)
        slow = self._slow_phase(noise_gradient)
        del noise_gradient
        return self._descend(steps, slow, on_step)

    def _noise_gradient(self) -> Array:
        """As of all frames, from a few."""
        total = self.model.problem.frame_count
        frames = self.misfit.some_frames(max(PROBED_FRAMES, total // 4), self.rounds)
        gradient = self.misfit.noise_gradient(self.light, self.box, frames)
        gradient *= np.float32(np.sqrt(total / len(frames)))
        return gradient

    def _slow_phase(self, noise_gradient: Array) -> SlowPhase:
        nm = self.model.problem.wavelengths_nm
        return SlowPhase(self.light, noise_gradient, nm, self.threads, self.prior.gradient)

    def _descend(self, steps: int, slow: SlowPhase | None, on_step: OnStep) -> Evaluation:
        def guess(gradient: Array) -> Array:
            step = self.prior.precondition(gradient)
            if slow:
                slow.add_step(self.light, gradient, step)
            step *= np.float32(self.step_scale)
            return step

        curvature = self.curvature
        now = self._evaluation()
        prior_gradient = self.prior.gradient(self.light)
        gradient = now.gradient + prior_gradient
        for index in range(steps):
            step = curvature.direction(gradient, guess)
            found = self._search(step, dot(step, gradient), now, prior_gradient)
            if found is None:  # as low as float32 can tell
                break
            self.light, now = found
            gradient, change = now.gradient + prior_gradient, gradient
            np.subtract(gradient, change, out=change)
            curvature.learn(step, change)
            if index % 4 == 0 and (bend := dot(step, change)) > 0:
                self.step_scale *= bend / dot(change, guess(change))
            self.residuals.append(self.misfit.sampled_residual())
            on_step()
        # After a failed search, the samples in `misfit` are those of another light.
        self._last = None if found is None else (self._conditions(), now)
        return now

    def _conditions(self) -> tuple[object, ...]:
        return self.light, self.model, self.misfit.shape, self.misfit.holding_out

    def _evaluation(self) -> Evaluation:
        """Of the present light: the last round's, if nothing has changed since."""
        last, self._last = self._last, None
        if last and all(map(operator.is_, last[0], self._conditions())):
            return last[1]
        del last
        return self.misfit(self.light, self.box)

    def _search(
        self, step: Array, slope: float, now: Evaluation, prior_gradient: Array
    ) -> tuple[Array, Evaluation] | None:
        """Shorten `step` until the cost falls, and bring `prior_gradient` along."""
        if not slope < 0:
            return None
        prior_gradient_change = self.prior.gradient(step)
        for _ in range(BACKTRACKS):
            light = self.light + step
            there = self.misfit(light, self.box)
            rise = (
                there.cost
                - now.cost
                + dot(step, prior_gradient)
                + dot(step, prior_gradient_change) / 2
            )
            if rise < 1e-4 * slope:
                prior_gradient += prior_gradient_change
                return light, there
            share = np.clip(np.nan_to_num(slope / (2 * (slope - rise))), 0.1, 0.5)
            step *= np.float32(share)
            prior_gradient_change *= np.float32(share)
            slope *= share
        return None


def _distance(before: Array, after: Array) -> float:
    """Relative, with each band's free phase left out."""
    moved = size = 0.0
    for old, new in zip(before, after, strict=True):
        turn = np.complex64(np.exp(1j * np.angle(np.vdot(old, new))))
        moved += float(np.linalg.norm(old * turn - new)) ** 2
        size += float(np.linalg.norm(new)) ** 2
    return float(np.sqrt(moved / size)) if size else 0.0
