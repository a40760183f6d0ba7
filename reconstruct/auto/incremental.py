"""Incremental passes: the light moves after every frame, and the prior acts after every few.

A step on all frames at once is held back by the few directions that every frame feels, such as
the overall brightness. A step on one frame can fit that frame outright (Kaczmarz's method), so
a pass makes the progress of many. Long steps in a random order come near the minimum but scatter
round it. Short ones in a fixed order then creep towards it, and since one such pass is like the
next, they can be extrapolated, and how far they move tells when to stop.

In white light the frames feel fine detail tens of times less than coarse. A fit that comes from a
coarse grid lacks only that detail, so its first passes give it longer steps.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from reconstruct.auto.estimate import Estimate
from reconstruct.auto.misfit import Evaluation
from reconstruct.auto.quasi_newton import add_scaled, dot
from reconstruct.auto.slow_colour import SlowColour
from reconstruct.auto.slow_phase import SlowPhase
from reconstruct.monitor import State
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import shared_out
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
STEP_EXPOSURE = 0.4  # damps the long steps of pixels that send little light to the sensor
PROBED_SHARE = 0.1  # of the frames, from which a round measures the curvature
PROBED_VALUES = 8e6  # of their gradients; more would add nothing
DIVERGING, LEAST_CAUTION = 2.0, 0.2
# Tuned on `white`. Each of the prior's frequency channels gets longer steps, until a pass goes
# as far as this many Newton steps. Curvature varies within a channel, and a factor of 12 diverged.
BOOSTED_PACE, MOST_BOOST, BOOSTED_COMPONENTS, BOOSTED_PASSES = 2.7, 4.5, 4, 4


@dataclass
class Incremental:
    from_coarse: bool = False
    colour_pace: float = 0.0  # how many Newton steps a pass is worth, for wide changes of colour
    least_long_passes: int = LEAST_LONG_PASSES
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
                fit.prior.learn(fit.light, band_curvature, fit.noise_variance)
            start = None  # frees the last one before the next is made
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

    def under_fixed_prior(self, fit: Estimate) -> None:
        """One pass of medium steps, in which nothing is learned."""
        _, slow, colour, long_step = self._probe(fit)
        fit.light = fit.light.copy()
        self._one_pass(fit, slow, colour, long_step, MEDIUM, judged=False)

    def _next_share(self, fit: Estimate, index: int, passes: int) -> float:
        if not fit.misfit.holding_out:  # the closing round
            first = SHORT if self.short_passes else MEDIUM
            return float(np.geomspace(LAST, first, passes)[-1 - index])
        if not self.shortened_passes and (self.falling or self.passes < self.least_long_passes):
            return 1.0
        self.shortened_passes += 1
        return SHORT if self.short_passes else MEDIUM

    def _extrapolate(self, fit: Estimate, share: float) -> Array:
        """Give the fit a light of its own to move, and return the one that it had."""
        start, earlier = fit.light, self.last_start
        fit.light = np.empty_like(start, order="C")

        def fill(k: int) -> None:
            if earlier is None or not fit.misfit.holding_out:
                fit.light[k] = start[k]
            else:
                band = np.subtract(start[k], earlier[k], out=fit.light[k])
                band *= np.float32(MOMENTUM)
                band += start[k]

        shared_out(fill, len(start), start[0].size, fit.threads)
        # The first short pass mostly undoes the long steps' scatter: no trend to extrapolate.
        steady = self.shortened_passes > 1 if self.from_coarse else self.short_passes > 1
        self.last_start = start if steady else None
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
        boost = None
        if self.from_coarse and self.passes < BOOSTED_PASSES and self.caution == 1:
            paces = _paces(fit, long_step)
            boost, self.colour_pace = _boost(paces, len(held)), float(paces[0, 1:3].min())
        for index, group in enumerate(np.array_split(order, count)):
            watched = np.flatnonzero(held).tolist() if judged and index == count - 1 else []
            now = fit.misfit(fit.light, fit.box, group.tolist() + watched, step)
            newton_share = min(
                NEWTON_SHARE * share, NEWTON_SHARE * FRAMES_PER_SHRINKAGE / len(group)
            )
            slow.descend(fit.light, now.gradient, step, newton_share * len(order))
            if colour and share < 1:
                colour.descend(fit.light, now.gradient, len(group), len(order))
            if boost is not None:
                fit.prior.amplify(now.gradient, boost[:, :BOOSTED_COMPONENTS] - 1)
                add_scaled(fit.light, -_usual(step, fit), now.gradient, fit.threads)
            fit.prior.shrink(
                fit.light, step, len(group) / len(order), 1 if boost is None else boost
            )
            sums.append(now.sums)
            del now  # its gradient is as large as the light
        # At first the residuals fall so fast that the earlier ones say nothing of the noise.
        return Evaluation(np.sum(sums[count // 2 if self.passes < 2 else 0 :], axis=0), np.empty(0))

    def _probe(self, fit: Estimate) -> tuple[Array, SlowPhase, SlowColour | None, Array]:
        """The curvature, from the gradient that noise would give in a few frames."""
        model, light, box = fit.model, fit.light, fit.box
        total = model.problem.frame_count
        count = min(PROBED_SHARE * total, PROBED_VALUES / light.size)
        frames = fit.misfit.some_frames(max(round(count), 2), self.passes)
        of_all = fit.misfit.noise_gradient(light, box, frames[1:])
        of_one = fit.misfit.noise_gradient(light, box, frames[:1])
        add_scaled(of_all, 1, of_one, fit.threads)
        of_all *= np.float32(np.sqrt(total / len(frames)))
        band_curvature = fit.prior.measure_exposure(of_all)
        nm, colour = model.problem.wavelengths_nm, None
        slow = SlowPhase(light, of_all, nm, fit.threads)
        finishing = self.passes + PASSES_PER_ROUND > self.least_long_passes
        # The extra step on wide changes of colour is safe only near the minimum of a stable fit.
        if finishing and self.caution == 1 and len(nm) > 1:
            colour = SlowColour(light, of_all, nm, fit.noise_variance, fit.threads)
        del of_all
        step = 1 / (fit.prior.exposure + np.float32(STEP_EXPOSURE))
        stiffness = frame_stiffness(fit, frames[0], of_one, step)
        return (
            band_curvature,
            slow,
            colour,
            step * np.float32(self.caution * RELAXATION / stiffness),
        )


def _usual(step: Array, fit: Estimate) -> float:
    """The step's length at a pixel all of whose light reaches the sensor."""
    return float(step.max() * (fit.prior.exposure.min() + STEP_EXPOSURE) / (1 + STEP_EXPOSURE))


def _paces(fit: Estimate, long_step: Array) -> Array:
    """(16, K): how many Newton steps one pass is worth, with the prior's curvature counted."""
    prior = fit.prior
    return np.asarray(
        (prior.curvature + prior.noise_variance / prior.scale) * _usual(long_step, fit)
    )


def _boost(paces: Array, frames: int) -> Array:
    """By how much each channel of each component has its step lengthened."""
    # Each frame gives one number for a pixel: any faster, and the steps would overshoot it.
    wanted = min(BOOSTED_PACE, frames / (2 * BOOSTED_COMPONENTS))
    boost = np.clip(wanted / (paces + 1e-30), 1, MOST_BOOST)
    # The brightness needs none, and slow phases have a step of their own.
    boost[:, BOOSTED_COMPONENTS:] = boost[0, 0] = 1
    return np.asarray(boost)


def frame_stiffness(fit: Estimate, frame: int, gradient: Array, step: Array) -> float:
    """One frame's curvature along step x gradient, over its slope: 1 / the best length.

    It uses `gradient` up.
    """
    light = fit.light

    def turn_downhill(k: int) -> tuple[float, float, float]:
        band = gradient[k] * step
        slope, gradient[k] = dot(gradient[k], band), band
        return slope, dot(band, band), dot(light[k], light[k])

    def move(k: int) -> None:
        gradient[k] *= np.float32(length)
        gradient[k] += light[k]

    slope, size, power = np.sum(shared_out(turn_downhill, len(light), step.size, fit.threads), 0)
    length = 0.01 * np.sqrt(power / (size + 1e-30))
    shared_out(move, len(light), step.size, fit.threads)
    here, there = (fit.model.predict(at, fit.box, [frame])[0] for at in (light, gradient))
    squares = (there - here) ** 2 / fit.misfit.shape.variance(here)
    bend = squares.sum(dtype=float, where=np.isfinite(fit.model.measured(frame)))
    return float(bend / (length**2 * slope)) if slope > 0 and bend > 0 else np.inf
