"""When to stop: once a round moves the light far less than the noise leaves it uncertain."""

from dataclasses import dataclass, field, replace

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.incremental import BOOSTED_PASSES, LEAST_FRAMES, PASSES_PER_ROUND, Incremental

# The overfit is the variance of held-out residuals over that of fitted ones. It grows as the frames
# leave more of the light to the prior.
WELL_DETERMINED, BARELY_DETERMINED = 1.3, 2.5
# Quasi-Newton steps in a round. The prior is updated once a round, and a well determined fit
# reaches each prior's minimum in fewer steps.
STEPS, FEWER_STEPS = 10, 6
USUAL_PASSES, USUAL_FINE_PASSES = 20, 6  # if incremental ones suffice; and after a coarse grid
USUAL_ITERATIONS, MOST_ITERATIONS = 110, 600
FEWEST_ROUNDS = 4
SMALL_CHANGE = 0.3  # of the expected error
# The error that a change is compared with is kept within these: a smaller one is not worth more
# steps, and a larger one belongs to a fit that is still far from its end.
EXPECTED_ERRORS = (3e-4, 0.05)
FINE_ENOUGH = 3e-3  # for a well determined fit: a tenth of what a calibrated bench leaves
# The prior is still learning while, in one round, the expected error falls by the first factors,
# or the share of a spectral component that the frames determine grows by the last.
LEARNING, SLOWLY_LEARNING, GROWING = 0.85, 0.95, 1.15
OVERFITTING_ROUNDS = 3  # that predict held-out data no better: the prior is now learning noise
# So many rounds that predict held-out data no better than this share: give up.
PATIENCE, BETTER = 10, 0.98
# The creep is how far a round of short incremental steps moves the light, over the expected error.
# Under the first the fit has settled; over the second, quasi-Newton steps will get there sooner.
SETTLED_CREEP, SLOW_CREEP = 0.12, 0.6
# Wide changes of colour converge last. The faster they do, the less is left to come after a given
# creep, so a fit from a coarse grid may stop at a larger one. Each table has two values of
# `Incremental.colour_pace` and the creeps allowed at them: just after the boosted passes, and
# later. Tuned on white light from 3 to 10 mm, where going on would gain at most a tenth.
AFTER_BOOST, LATER = ((1.2, 2.0), (0.0, 0.9)), ((1.1, 1.7), (SETTLED_CREEP, 0.35))
LEAST_SHORT_PASSES, MOST_SHORT_PASSES = 4, 24


@dataclass
class StoppingRule:
    """Rounds with some data held out until the fit settles, then one with all of them."""

    limit: int  # of iterations
    expected_errors: list[float] = field(default_factory=list)
    determined: list[float] = field(default_factory=list)
    planned: int = 0  # iterations in the rounds so far, had none ended early
    converged: bool = False
    held_variances: list[float] = field(default_factory=list)
    round_steps: int = STEPS
    warm: bool = False  # it started from an earlier fit
    from_coarse: bool = False  # it started from a fit on a coarser grid
    fringes_tested_at: float = 1e30  # the noise's level, when the nodes were last found enough
    short_of_memory: bool = False  # for the nodes that it needs
    closing: bool = False
    finished: bool = False

    @property
    def next_steps(self) -> int:
        left = self.limit - self.planned
        return min(self.round_steps, left if self.closing else max(left - self._closing_steps, 1))

    @property
    def expected_iterations(self) -> int:
        soonest = self.planned + self.round_steps * (1 if self.closing else 2)
        usual = USUAL_FINE_PASSES if self.from_coarse else USUAL_PASSES
        usual = usual if self.round_steps == PASSES_PER_ROUND else USUAL_ITERATIONS
        return min(self.limit, soonest if self.closing else max(soonest, usual))

    def has_settled(self, descent: Descent, change: float) -> bool:
        errors, (least, most) = self.expected_errors, EXPECTED_ERRORS
        errors.append(descent.expected_error)
        before, self.determined = self.determined, descent.prior.determined.tolist()
        quick = descent.incremental and descent.incremental.from_coarse
        if len(errors) < (FEWEST_ROUNDS // 2 if quick else FEWEST_ROUNDS):
            return False
        error = min(max(errors[-1], least), most)
        if descent.incremental:
            return _has_crept_to_rest(descent, descent.incremental, change / error)
        if change < error and self._no_better_for(OVERFITTING_ROUNDS, 1.0):
            return True
        learning = errors[-1] < LEARNING * errors[-2]
        if descent.overfit > BARELY_DETERMINED:  # it may pause for long, and then improve
            uses = zip(before, self.determined, strict=False)  # it may have gained bands
            learning |= any(now > GROWING * was for was, now in uses)
            learning |= errors[-1] < SLOWLY_LEARNING * errors[-2]
            change *= 2
        # A surround that was cropped and then restored starts from zero, and its prior variance
        # grows only slowly. Such a fit may no longer crop, and is held to the finer tolerance.
        elif descent.overfit < WELL_DETERMINED and descent.may_crop:
            error = max(error, FINE_ENOUGH)
        small = change < SMALL_CHANGE * error * np.sqrt(self.round_steps / STEPS)
        return bool(small) and not (learning and errors[-1] > least)

    def review(self, descent: Descent, change: float, last_model: bool = True) -> None:
        """After each round. No fit has settled whose model is about to change."""
        self.planned = descent.planned_steps
        self.finished = self.closing or self.planned >= self.limit
        if self.closing:
            return
        if descent.held_variance is not None:
            self.held_variances.append(descent.held_variance)
        self.converged = self.has_settled(descent, change) and last_model
        if self.converged and descent.restore_surround():
            self.converged, self.held_variances = False, []
        self.round_steps = round_steps(descent)
        stalled = self.planned >= 2 * PATIENCE * STEPS and self._no_better_for(PATIENCE, BETTER)
        if self.converged or stalled or self.limit - self.planned <= self._closing_steps:
            self.closing = True
            descent.misfit.use_all_frames()

    def _no_better_for(self, rounds: int, factor: float) -> bool:
        earlier, recent = self.held_variances[:-rounds], self.held_variances[-rounds:]
        return bool(earlier) and min(recent) > factor * min(earlier[-rounds:])

    @property
    def _closing_steps(self) -> int:
        return min(self.round_steps, self.limit // 4)


def round_steps(descent: Descent) -> int:
    if descent.incremental and not descent.incremental.spent:
        return PASSES_PER_ROUND
    many = descent.model.problem.frame_count >= LEAST_FRAMES
    return FEWER_STEPS if many and descent.overfit < WELL_DETERMINED else STEPS


def _has_crept_to_rest(descent: Descent, passes: Incremental, creep: float) -> bool:
    """Hands over to quasi-Newton steps if these passes will not get there."""
    # Incremental steps have one length everywhere. The curvature varies too much for that across
    # a small bright object in the dark, which is what a cropped box means.
    passes.spent |= passes.shortened_passes > 0 and descent.box != descent.model.grid.field
    if passes.short_passes < PASSES_PER_ROUND:
        return False
    # If steep light misses the sensor, fine detail has so small a gradient that these steps hardly
    # move it, and a small creep is no sign of convergence.
    problem = descent.model.problem
    steepest_px = replace(problem, oversampling=1).spread_px
    passes.spent |= not problem.periodic and steepest_px > min(problem.frame_shape)
    passes.spent |= descent.overfit > BARELY_DETERMINED
    if passes.from_coarse and passes.passes <= BOOSTED_PASSES:
        return not passes.spent and bool(creep < np.interp(passes.colour_pace, *AFTER_BOOST))
    still_finding_detail = passes.from_coarse and passes.passes <= 2 * BOOSTED_PASSES
    passes.spent |= creep > SLOW_CREEP and not still_finding_detail
    if passes.spent or passes.short_passes < LEAST_SHORT_PASSES:
        return False
    settled = bool(creep < np.interp(passes.colour_pace, *LATER))
    passes.spent = not settled and passes.short_passes >= MOST_SHORT_PASSES
    return settled
