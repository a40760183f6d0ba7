"""Incremental passes: the light moves after every frame, and the prior acts after every few.

A step on all frames at once is held back by the few directions that every frame feels, such as
the overall brightness. A step on one frame can fit that frame outright (Kaczmarz's method), so
a pass makes the progress of many. Long steps in a random order come near the minimum but scatter
round it. Short ones in a fixed order then creep towards it, and since one such pass is like the
next, they can be extrapolated, and how far they move tells when to stop.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from reconstruct.auto.estimate import Estimate
from reconstruct.auto.misfit import Evaluation
from reconstruct.auto.quasi_newton import dot
from reconstruct.auto.slow_colour import SlowColour
from reconstruct.auto.slow_phase import SlowPhase
from reconstruct.monitor import State
from reconstruct.numerics.stacks import Array
from reconstruct.problem import Problem

# Tuned on bright fields with sharp, weak and smooth masks: `python -m benchmarks.auto_accuracy`.
LEAST_FRAMES = 6
PASSES_PER_ROUND = 2
RELAXATION = 1.2  # a long step, over the one that would just fit a frame
MEDIUM, SHORT, LAST = 0.6, 0.3, 0.15  # of a long step
LEAST_LONG_PASSES = 5
STILL_FALLING = 0.8  # the residuals' variance, from one pass to the next
MOMENTUM = 0.7  # from one pass of short steps to the next
FRAMES_PER_SHRINKAGE = 6  # with long steps
NEWTON_SHARE = 0.08  # of the step on slow phases, for each frame's long step
STEP_EXPOSURE = 0.4  # pixels that the frames feel less than this get no longer steps
PROBED_SHARE = 0.1  # of the frames, from which a round measures the curvature
DIVERGING, LEAST_CAUTION = 2.0, 0.2


@dataclass
class Incremental:
    passes: int = 0
    shortened_passes: int = 0  # since the last with long steps
    falling: bool = True
    caution: float = 1.0  # halves whenever a pass makes the fit much worse
    spent: bool = False  # quasi-Newton steps take over
    last_start: Array | None = None  # the light before the last pass of short steps

    @classmethod
    def begin(cls, problem: Problem, state: State | None) -> "Incremental | None":
        if state is None:
            return cls() if problem.frame_count >= LEAST_FRAMES else None
        if "incremental" not in state:
            return None
        return cls(**state["incremental"] | {"last_start": state.get("last_start")})

    def state(self) -> State:
        arrays = {} if self.last_start is None else {"last_start": self.last_start}
        return {"incremental": asdict(replace(self, last_start=None)), **arrays}

    @property
    def short_passes(self) -> int:
        return max(self.shortened_passes - PASSES_PER_ROUND, 0)

    def round(self, fit: Estimate, passes: int, on_step: Callable[[], None]) -> Evaluation:
        band_curvature, slow, colour, long_step = self._probe(fit)
        for index in range(passes):
            if self.passes:
                fit.prior.learn(fit.light, band_curvature, fit.temperature)
            share = self._next_share(fit, index, passes)
            start = self._extrapolate(fit, share)
            now = self._one_pass(fit, slow, colour, long_step, share, judged=index == passes - 1)
            if not now.fitted_variance < DIVERGING * fit.variance + 1e-9:
                fit.light, self.last_start, self.caution = start, None, self.caution / 2
                now, long_step = fit.misfit(start, fit.box), long_step / 2
                self.spent = self.caution < LEAST_CAUTION
            self.falling = now.fitted_variance < STILL_FALLING * fit.variance
            fit.variance, self.passes = now.fitted_variance, self.passes + 1
            fit.residuals.append(fit.misfit.sampled_residual())
            on_step()
        return now

    def _next_share(self, fit: Estimate, index: int, passes: int) -> float:
        if not fit.misfit.holding_out:  # the closing round
            first = SHORT if self.short_passes else MEDIUM
            return float(np.geomspace(LAST, first, passes)[-1 - index])
        if not self.shortened_passes and (self.falling or self.passes < LEAST_LONG_PASSES):
            return 1.0
        self.shortened_passes += 1
        return SHORT if self.short_passes else MEDIUM

    def _extrapolate(self, fit: Estimate, share: float) -> Array:
        """Give the fit a light of its own to move, and return the one that it had."""
        start, earlier = fit.light, self.last_start
        if earlier is None or not fit.misfit.holding_out:
            fit.light = start.copy()
        else:
            fit.light = np.subtract(start, earlier, order="C")
            fit.light *= np.float32(MOMENTUM)
            fit.light += start
        # The first pass of short steps only sheds the scatter of the longer ones.
        self.last_start = start if self.short_passes > 1 else None
        return start

    def _one_pass(
        self,
        fit: Estimate,
        slow: SlowPhase,
        colour: SlowColour | None,
        long_step: Array,
        share: float,
        judged: bool,
    ) -> Evaluation:
        """Each frame's residuals are those just before its own step."""
        held = np.asarray(fit.misfit.held.all((1, 2)))
        drawn = fit.misfit.some_frames(len(held), 0 if self.short_passes else self.passes)
        order = [frame for frame in drawn if not held[frame]]
        count = max(round(len(order) * share / FRAMES_PER_SHRINKAGE), 2)
        step, sums = long_step * np.float32(share), []
        for index, group in enumerate(np.array_split(order, count)):
            watched = np.flatnonzero(held).tolist() if judged and index == count - 1 else []
            now = fit.misfit(fit.light, fit.box, group.tolist() + watched, step)
            newton_share = min(
                NEWTON_SHARE * share, NEWTON_SHARE * FRAMES_PER_SHRINKAGE / len(group)
            )
            slow.descend(fit.light, now.gradient, step, newton_share * len(order))
            if colour and share < 1:
                colour.descend(fit.light, now.gradient, len(group), len(order))
            fit.prior.shrink(fit.light, step, len(group) / len(order))
            sums.append(now.sums)
        # At first the residuals fall so fast that the earlier ones say nothing of the noise.
        return replace(now, sums=np.sum(sums[count // 2 if self.passes < 2 else 0 :], axis=0))

    def _probe(self, fit: Estimate) -> tuple[Array, SlowPhase, SlowColour | None, Array]:
        """The curvature, from the gradient that noise would give in a few frames."""
        model, light, box = fit.model, fit.light, fit.box
        total = model.problem.frame_count
        frames = fit.misfit.some_frames(max(round(PROBED_SHARE * total), 2), self.passes)
        of_one = fit.misfit.noise_gradient(light, box, frames[:1])
        of_all = fit.misfit.noise_gradient(light, box, frames[1:])
        of_all += of_one
        of_all *= np.float32(np.sqrt(total / len(frames)))
        band_curvature = fit.prior.measure_exposure(of_all)
        nm, colour = model.problem.wavelengths_nm, None
        slow = SlowPhase(light, of_all, nm, fit.threads)
        # Colour is a matter for the finish, and for a fit that has shown no sign of diverging.
        if self.passes + PASSES_PER_ROUND > LEAST_LONG_PASSES and self.caution == 1 and len(nm) > 1:
            colour = SlowColour(light, of_all, nm, fit.temperature, fit.threads)
        del of_all
        step = 1 / (fit.prior.exposure + np.float32(STEP_EXPOSURE))
        stiffness = _stiffness(fit, frames[0], of_one, step)
        return (
            band_curvature,
            slow,
            colour,
            step * np.float32(self.caution * RELAXATION / stiffness),
        )


def _stiffness(fit: Estimate, frame: int, gradient: Array, step: Array) -> float:
    """One frame's curvature along step x gradient, over its slope: 1 / the best length."""
    direction = gradient * step
    slope = dot(gradient, direction)
    length = 0.01 * np.sqrt(dot(fit.light, fit.light) / (dot(direction, direction) + 1e-30))
    direction *= np.float32(length)
    direction += fit.light
    here, there = (fit.model.predict(at, fit.box, [frame])[0] for at in (fit.light, direction))
    squares = (there - here) ** 2 / fit.misfit.shape.variance(here)
    bend = squares.sum(dtype=float, where=np.isfinite(fit.model.measured(frame)))
    return float(bend / (length**2 * slope)) if slope > 0 and bend > 0 else np.inf
