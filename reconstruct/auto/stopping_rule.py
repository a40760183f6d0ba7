"""When to stop: once a round moves the light far less than the noise leaves it uncertain."""

from dataclasses import dataclass, field, replace

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.incremental import BOOSTED_PASSES, LEAST_FRAMES, PASSES_PER_ROUND, Incremental

# In a round of quasi-Newton steps. Where the frames determine the light well, the steps soon catch
# up with the prior, which then sets the pace.
STEPS, FEWER_STEPS, WELL_DETERMINED = 10, 6, 1.3
USUAL_PASSES, USUAL_FINE_PASSES = 20, 6  # if incremental ones suffice; and after a coarse grid
USUAL_ITERATIONS, MOST_ITERATIONS = 110, 600
FEWEST_ROUNDS = 4
SMALL_CHANGE = 0.3  # of the expected error
EXPECTED_ERRORS = (3e-4, 0.05)  # below, nobody can tell; above, the estimate is not to be trusted
# A tenth of what a well-calibrated bench leaves: enough, for a fit that has no plateau ahead.
FINE_ENOUGH = 3e-3
# The prior is still learning while, in one round, the expected error falls or the use of a spectral
# component grows by these factors.
LEARNING, SLOWLY_LEARNING, WAKING = 0.85, 0.95, 1.15
BARELY_DETERMINED = 2.5  # the variance of held-out residuals over that of fitted ones
OVERFITTING_ROUNDS = 3  # that predict held-out data no better: the prior is now learning noise
# So many rounds that predict held-out data no better than this share: give up.
PATIENCE, BETTER = 10, 0.98
# A round of short incremental steps has settled if it moves the light by less than the first share
# of the expected error, and is too slow to wait for if by more than the second.
SETTLED_CREEP, SLOW_CREEP = 0.12, 0.6
# A fit from a coarse grid may stop sooner, if colours, its slowest part, are found at a good pace:
# these paces, and the creeps that then suffice. Just after the boosted passes, and later. Tuned on
# white light from 3 to 10 mm, where going on would take up to a tenth off the error.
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
        if descent.overfit > BARELY_DETERMINED:  # then the fit crosses long plateaus
            uses = zip(before, self.determined, strict=False)  # it may have gained bands
            learning |= any(now > WAKING * was for was, now in uses)
            learning |= errors[-1] < SLOWLY_LEARNING * errors[-2]
            change *= 2
        # Faint light in a surround that was taken back wakes slowly too.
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
    # One length of step suits an even field. A small bright object has no such length.
    passes.spent |= passes.shortened_passes > 0 and descent.box != descent.model.grid.field
    if passes.short_passes < PASSES_PER_ROUND:
        return False
    # Where steep light misses the sensor, fine detail is felt so weakly that it only seems at rest.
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
