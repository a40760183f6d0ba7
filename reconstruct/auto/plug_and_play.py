"""A user's denoiser D in the prior's place, once the usual fit has ended:

    light = D(light - step x gradient, sigma),  sigma^2 = step x the variance of the frames' noise

This is a proximal gradient step if D gives the likeliest field, under some prior, in white noise of
that sigma. A denoiser has no penalty for quasi-Newton steps to descend, and no variances by which
to stop, so the usual fit is left to find the picture, the noise and the drift. These passes then
move the light over the sensor to where the frames and D alone would have it.
"""

from collections.abc import Callable

import numpy as np

from reconstruct.auto.descent import Descent
from reconstruct.auto.incremental import DIVERGING, MEDIUM, STEP_EXPOSURE, frame_stiffness
from reconstruct.auto.residuals import Residuals
from reconstruct.auto.trust import probed_frames
from reconstruct.auto.warnings import HARMLESS_ERROR
from reconstruct.numerics.stacks import Array
from reconstruct.own_denoiser import OwnDenoiser
from reconstruct.problem import Problem
from reconstruct.solution import Fit

STAGE = "Denoising"
MOST_PASSES = 40  # twice what the usual fit takes
SETTLED = 0.02  # a pass's move, over sigma: what is left to come is then small beside the noise
HALVINGS = 8
HARMLESS_MISFIT = 0.07  # added to the residuals, as a share of the signal: about a harmless error
# What the usual fit says of itself, and cannot say of what another prior makes of it.
_OF_OUR_PRIOR = (
    *("expected_error", "expected_error_by_band", "noise_error", "lost_detail_error"),
    *("resolution_um", "contrast_transfer", "rank"),
)


def with_own_denoiser(
    descent: Descent,
    denoiser: OwnDenoiser,
    given: Problem,
    fit: Fit,
    progress: Callable[[str, int, int], None],
) -> Array:
    """Moves the light, rewrites `fit` for it, and returns the first frame as it now predicts it."""
    descent.misfit.use_all_frames()
    frames = probed_frames(descent)
    before = Residuals(descent, frames).mean_square
    misfit_per_rms = (fit.misfit or 0.0) / _rms_misfit(descent)
    passes, limit = _Passes(descent, denoiser, given), descent.settings.iterations or MOST_PASSES
    moves: list[float] = []  # each over sigma
    halfway = descent.on_sensor()
    while len(moves) < limit and not (moves and moves[-1] < SETTLED):
        progress(STAGE, len(moves), limit)
        if len(moves) == limit // 2:
            halfway = descent.on_sensor()
        moves.append(passes.advance())
        fit.history.append(misfit_per_rms * np.sqrt(passes.variance).item())
    progress(STAGE, len(moves), len(moves))

    after = Residuals(descent, frames)
    fit.misfit = fit.history[-1] = misfit_per_rms * _rms_misfit(descent)
    fit.held_out_misfit = None
    fit.chosen = {key: value for key, value in fit.chosen.items() if key not in _OF_OUR_PRIOR}
    fit.chosen |= {"denoiser": str(denoiser), "denoiser_passes": len(moves)}
    fit.chosen |= {"iterations": len(fit.history)}
    fit.warnings = [f"Before your denoiser took over: {warning}" for warning in fit.warnings]
    # A denoiser that is itself iterative may jitter for ever, so only the net change counts.
    unfinished = _rms(descent.on_sensor() - halfway) > HARMLESS_ERROR * _rms(halfway)
    if moves[-1] >= SETTLED and unfinished:
        fit.converged = False
        fit.warnings.append(
            f"The picture was still changing after {len(moves)} passes with your denoiser, so it "
            "may be wrong. Allow more with `iterations`."
        )
    if not after.share_of_signal(after.mean_square - before) < HARMLESS_MISFIT:
        fit.warnings.append(
            f"With your denoiser the fit misses the frames by {fit.misfit:.1f} times their noise, "
            "and by more than without it: it changes more than noise, so the picture may be "
            "wrong. Make it weaker."
        )
    return after.first_predicted


class _Passes:
    def __init__(self, descent: Descent, denoiser: OwnDenoiser, given: Problem) -> None:
        self._descent, self._denoiser = descent, denoiser
        model, box, problem = descent.model, descent.box, descent.model.problem
        # The solver sorts the wavelengths; the user knows them in the order that was given.
        nearest = np.abs(given.wavelengths_nm[:, None] - problem.wavelengths_nm).argmin(0)
        self._bands = np.argsort(nearest, kind="stable")
        self._power = (problem.source_power / model.unit)[self._bands]
        self._order = descent.misfit.some_frames(problem.frame_count, 0)

        # The margin is not shown to the denoiser, and with no prior it would fill with noise.
        on_sensor = np.zeros(model.grid.shape, np.float32)
        on_sensor[model.grid.sensor.slices] = 1
        exposure = descent.prior.exposure
        shape = on_sensor[box.slices] * (1 + STEP_EXPOSURE) / (exposure + STEP_EXPOSURE)
        noise_gradient = descent.misfit.noise_gradient(descent.light, box, self._order[:1])
        stiffness = frame_stiffness(descent, self._order[0], noise_gradient, shape)
        # A frame fixes one of a pixel's 2 K unknowns. With this share of the step that would fit
        # it, a pass is about one Newton step, and sigma about the noise of a fit with no prior.
        share = min(2 * problem.band_count / problem.frame_count, MEDIUM)
        self._shape, self._length = shape.astype(np.float32), share / stiffness
        self.variance = descent.variance  # of the residuals in the last pass

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self._length * self._descent.noise_variance))

    def advance(self) -> float:
        """One pass and the denoiser. Returns how far the light moved, over sigma."""
        descent, sensor = self._descent, self._descent.model.grid.sensor.slices
        start = descent.on_sensor()
        descent.light = self._descended()
        whole = descent.whole_light()
        seen = whole[:, *sensor]
        seen[self._bands] = self._denoiser.on_light(seen[self._bands], self.sigma, self._power)
        descent.light = np.ascontiguousarray(whole[:, *descent.box.slices])
        return _rms(descent.on_sensor() - start) / (self.sigma + 1e-30)

    def _descended(self) -> Array:
        """The light after a step on each frame in turn, shortened for good if it overshoots."""
        descent = self._descent
        allowed = DIVERGING * descent.variance_of(descent.light) + 1e-9
        for _ in range(HALVINGS):
            step = self._shape * np.float32(self._length)
            now = descent.misfit(descent.light, descent.box, self._order, step)
            light, self.variance = descent.light - step * now.gradient, now.fitted_variance
            if descent.variance_of(light) < allowed:
                break
            self._length /= 2
        return np.asarray(light)


def _rms_misfit(descent: Descent) -> float:
    variance = descent.misfit(descent.light, descent.box, come_back=False).fitted_variance
    return float(np.sqrt(variance + 1e-30))


def _rms(light: Array) -> float:
    """Of the real and of the imaginary part."""
    return float(np.sqrt(np.mean(np.abs(light).astype(float) ** 2) / 2))
