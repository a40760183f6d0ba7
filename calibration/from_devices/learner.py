"""From the frames of an empty bench to its model. An effect stays if unseen frames need it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calibration.assembly import quadrature
from calibration.beam import Beam, BeamDetail
from calibration.camera_curve import CameraCurve
from calibration.evidence import SampleFrames
from calibration.fitting import effects, parameters, seeking
from calibration.fitting.beam_detail import fit_dust, solve_detail
from calibration.fitting.levenberg_marquardt import Fitted
from calibration.fitting.quality import Agreement, RootMisfit, agreement, sample_frames
from calibration.fitting.selection import TOLERANCE, EffectFit, worthwhile
from calibration.fitting.steadying import steadied
from calibration.fitting.survey import Survey, survey
from calibration.from_devices.empty_bench import EmptyBench
from calibration.model import Model
from calibration.stored import FoundEffect
from instrument.planning import Steps
from reconstruct.numerics.stacks import Array

CONTINUUM_FOCAL_PRIOR = 0.1
POLISHED_CYCLES_PX, POLISHING_STEPS = 0.7, 3
PLAIN_SOFTENING = 0.15  # of a frame's misfit: so much must be known before the fit
# Of the noise's variance. With less unexplained, no dust or rare effect could harm a result.
WORTH_EXPLORING = 0.3
WORTH_STEADYING = 0.05  # of the misfit; a steady bench gives under 0.01
LEAST_GLOW = 0.005  # less does no harm, whichever kind it is taken for
LEAST_GAIN_SPREAD = 0.005  # the smooth beam's own error can pass for this much
# A finer grid costs four times as much or more, so it must gain this share of the noise's variance.
WORTHWHILE_FINER = 2.0
MOST_OVERSAMPLING = 3
ORDER_WIDTH_CYCLES = 0.15  # for each camera pixel: how far a mask spreads the panel's first order
# What the model lacks pulls on the parameters as if it had this many degrees of freedom;
# set by benchmarks/calibration_accuracy.py.
MODEL_ERROR_FREEDOM = 1000
MOST_ROUNDS = 4
# An old Jacobian leads to the same minimum, unless it was taken this far from any.
FAR_OFF_UNEXPLAINED, SLOW_GAIN = 0.03, 0.3


class Learner:
    """Call `fit_parameters`, `fit_field` and `conclude` in turn."""

    def __init__(self, bench: EmptyBench) -> None:
        self._bench, self._design, self.beam = bench, bench.design, bench.beam
        self.coded = bench.coded
        self.gain: Array | None = None
        self.found: list[FoundEffect] = []

    @property
    def model(self) -> Model:
        return self._fit.model

    def agreement(self) -> Agreement:
        return agreement(self.model, self._scenes[1], self._bench.noise)

    def sample_frames(self) -> SampleFrames:
        return sample_frames(self.model, self._scenes[1], self._bench.noise)

    def fit_parameters(self) -> None:
        self._adjust(self._bench.rough_model())
        self._seek_stops()
        if self._design.optics.continuous and effects.FOCAL_SHIFT in self._fit.indices:
            self._fit.attempt(self._free_focal_shift)
        self._fit.square_the_pixels()
        if self._leaves_more_than_noise():
            self._steady_frames()
            self._fit.explore()
        self._try_finer_grid()
        if self.model.unpolarised > LEAST_GLOW:
            self._try_even_glow()

    def fit_field(self, progress: Callable[[int, int], None]) -> None:
        """The beam's detail and the sensor's gain, over the whole frame."""
        margin_px, seen = self._design.far_margin_px, self._survey()
        if seen.frames.needs_detail.any() or self._leaves_more_than_noise():
            detail, depths_mm = fit_dust(self.model, self.beam, seen.frames, margin_px, progress)
            size = f"specks, mostly {np.median(depths_mm or [0]):.1f} mm before the SLM"
            if detail and self._adopt_detail(effects.DUST, size, detail, seen.fine_gain):
                self._fit.descend()
                seen = self._survey()
        if seen.frames.needs_detail.any():
            detail = solve_detail(self.model, self.beam, seen.frames, margin_px, progress)
            assert detail
            change = detail.at(self._design.optics.mean_wavelength_nm, *self.coded.axes())
            size = f"{change.std():.1%} rms"
            if self._adopt_detail(effects.BEAM_DETAIL, size, detail, seen.fine_gain):
                seen = self._survey()
        spread, self.gain = float(seen.gain[self.coded.slices].std()), None
        self._renew_misfits()
        if spread > LEAST_GAIN_SPREAD:
            size = f"{spread:.1%} rms"
            self._adopt(effects.SENSOR_GAIN, size, (self.beam, None), (self.beam, seen.gain))
        self._fit.descend()

    def conclude(self) -> Fitted:
        fit, adjustment, oversampling = self._fit, self._fit.adjustment, self.model.oversampling
        stages = [adjustment.offsets]
        self.found += fit.select()
        stages.append(adjustment.offsets)
        if self._design.optics.continuous:
            # Between distance and spectrum an old Jacobian stalls, and aliasing misleads.
            adjustment.linearise(fit.fitted, self._plain)
            fit.descend(TOLERANCE / 40)
            light = quadrature(self._design.optics, POLISHED_CYCLES_PX)
            adjustment.restart([], oversampling=max(oversampling, 2))
            adjustment.descend(self._misfits(light)[0], TOLERANCE / 40, POLISHING_STEPS)
            adjustment.restart([], oversampling=oversampling)
        if (curve := self.model.camera_curve) and not any(curve.terms):
            adjustment.restart([], camera_curve=None)
        found, pixels = self.agreement(), sum(v.counts.size for v in self._scenes[0].views)
        lacking = found.unexplained / (found.unexplained + found.noise_share)
        return adjustment.fitted(1 + lacking * pixels / MODEL_ERROR_FREEDOM, stages)

    def _adjust(self, start: Model) -> None:
        degree, continuous = self._design.spectral_degree, self._design.optics.continuous
        free = parameters.placement(start) + parameters.curve(9)
        free += parameters.efficiency(start, continuous, degree)
        free += parameters.dispersion(start, min(degree, 3))
        free += parameters.leak(start, min(degree, 3) if continuous else degree)
        free += parameters.crosstalk()
        finest = start.changed(oversampling=self._finer(start))
        offered = {
            effect: effect.parameters(finest, min(degree, 2) if continuous else degree)
            for effect in effects.EFFECTS
            if not (effect.routine or (continuous and effect is effects.LINE_WIDTH))
        }
        brightest = max(float(view.counts[view.valid].max()) for view in self._bench.deep)
        start = start.changed(camera_curve=CameraCurve(full_scale_counts=brightest))
        self._fit = fit = EffectFit(start, free, offered, *self._misfits())
        self._renew_misfits()
        self._plain = range(len(free))
        # The parameters whose effect a finer grid changes: the crosstalk, and these.
        self._below_pixel = [
            len(free) - 1,
            *fit.indices_of(e for e in fit.indices if e.below_pixel),
        ]
        self._seek_plain_softening()
        if continuous:
            fit.adjustment.hold(fit.indices.get(effects.FOCAL_SHIFT, ()))
        for _ in range(MOST_ROUNDS):
            if fit.refit() < SLOW_GAIN or self.agreement().unexplained < FAR_OFF_UNEXPLAINED:
                break

    def _seek_plain_softening(self) -> None:
        """A narrow aperture and wide lines can pass for each other, so the likelier comes first."""
        fit, tried = self._fit, []
        start = fit.adjustment.start
        for effect in (e for e in (effects.APERTURE, effects.LINE_WIDTH) if e in fit.indices):
            if fit.seek(effect, least=PLAIN_SOFTENING):
                tried.append((fit.fitted.cost(self.model), fit.adjustment.start))
            fit.adjustment.start = start
        fit.adjustment.start = min(tried, key=lambda each: each[0], default=(0, start))[1]

    def _seek_stops(self) -> None:
        """They are faint until the rest is fitted, and one may hide the other."""
        found = [self._fit.seek(effect) for effect in (effects.FIELD_STOP, effects.APERTURE)]
        if any(found):
            self._fit.refit(self._below_pixel)

    def _leaves_more_than_noise(self) -> bool:
        found = self.agreement()
        return found.unexplained > WORTH_EXPLORING * found.noise_share

    def _steady_frames(self) -> None:
        """Tried in one window first, since whole frames are slow to predict."""
        bench, model, scene = self._bench, self.model, self._scenes[1]
        views = [view.part(scene.views[0].window) for view in bench.unseen]
        steady = steadied(model, self.beam, views, scene.margin_px).views
        costs = [RootMisfit(replace(scene, views=each)).cost(model) for each in (views, steady)]
        if not worthwhile(costs[0], costs[1], WORTH_STEADYING):
            return
        shallow, unseen = len(bench.shallow), len(bench.unseen)
        whole = [*bench.shallow, *bench.deep, *bench.unseen]
        whole, depth, shift_px = steadied(model, self.beam, whole, scene.margin_px)
        self._bench = replace(
            bench, shallow=whole[:shallow], deep=whole[shallow:-unseen], unseen=whole[-unseen:]
        )
        self._renew_misfits()
        self._fit.descend()
        size = f"{depth:.1%} of the phase from row to row, and {shift_px:.2f} pixels, rms"
        self._record(effects.UNSTEADY, size, 1 - costs[1] / costs[0])

    def _try_even_glow(self) -> None:
        """The flat frame gave the beam with any glow in it, which favours unpolarised light.

        With the glow taken out, the two differ: a glow lowers the contrast most where the beam is
        dim. It matters, since only unpolarised light carries the object's hologram.
        """
        fit, beam, glow = self._fit, self.beam, self.model.unpolarised + self.model.stray
        before, cost = fit.adjustment.state(), fit.unseen.cost(self.model)
        self.beam = beam.without_glow(glow)
        offsets = fit.adjustment.offsets.copy()
        offsets[fit.indices_of([effects.UNPOLARISED, effects.STRAY])] = (0, glow)
        fit.adjustment.offsets = offsets
        self._renew_misfits()
        if fit.unseen.cost(self.model) < cost:
            fit.descend()
        else:
            self.beam = beam
            fit.adjustment.restore(before)
            self._renew_misfits()

    def _free_focal_shift(self) -> bool:
        """In a continuum it can pass for another spectrum, so it comes last and is trusted less."""
        own = self._fit.indices[effects.FOCAL_SHIFT]
        self._fit.adjustment.release(own, CONTINUUM_FOCAL_PRIOR)
        return self._fit.refit(own) > 0

    def _finer(self, model: Model) -> int:
        """The oversampling that holds the panel's first order."""
        needed = math.ceil(2 * (1 / model.slm_pixel_px + ORDER_WIDTH_CYCLES))
        return min(max(needed, 2), MOST_OVERSAMPLING)

    def _try_finer_grid(self) -> None:
        adjustment, found = self._fit.adjustment, self.agreement()
        least, fine = WORTHWHILE_FINER * found.noise_share, self._finer(self.model)
        if found.unexplained < least or self._aliasing(fine) < least:
            return
        before, cost = adjustment.state(), self._fit.unseen.cost(self.model)
        adjustment.restart([], oversampling=fine)
        self._fit.refit(self._below_pixel)
        self._seek_stops()
        if found.unexplained - self.agreement().unexplained < least:
            adjustment.restore(before)
            return
        size = f"{fine} samples to a camera pixel"
        self._record(effects.FINER_GRID, size, 1 - self._fit.unseen.cost(self.model) / cost)

    def _aliasing(self, oversampling: int) -> float:
        """What a finer grid would change, as a share of the variance of a steep pattern's frame."""
        scene, model = replace(self._scenes[0], views=self._scenes[0].views[1:2]), self.model
        # On a coarse grid, a fit narrows the aperture to be rid of aliased light.
        model = model.changed(
            aperture=model.aperture and min(seeking.APERTURE_STEP * model.aperture, 1)
        )
        ours, theirs = (scene.predict(model.changed(oversampling=n))[0] for n in (1, oversampling))
        return float(np.var(ours - theirs) / np.var(ours))

    def _adopt_detail(
        self, words: tuple[str, str], size: str, detail: BeamDetail, gain: Array
    ) -> bool:
        self._adopt(words, size, (self.beam, gain), (replace(self.beam, detail=detail), gain))
        return self.beam.detail is detail

    def _adopt(
        self,
        words: tuple[str, str],
        size: str,
        before: tuple[Beam, Array | None],
        after: tuple[Beam, Array],
    ) -> None:
        costs = []
        for beam, gain in (before, after):
            self.beam, self.gain = beam, gain
            costs.append(self._misfits()[1].cost(self.model))
        if worthwhile(*costs):
            self._record(words, size, 1 - costs[1] / costs[0])
        else:
            self.beam, self.gain = before
        self._renew_misfits()

    def _record(self, words: tuple[str, str], size: str, gain: float) -> None:
        self.found.append(FoundEffect(name=words[0], size=size, cause=words[1], gain=gain))

    def _renew_misfits(self) -> None:
        fitted, unseen = self._fit.fitted, self._fit.unseen = self._misfits()
        self._scenes = (fitted.scene, unseen.scene)

    def _misfits(self, light: Steps | None = None) -> tuple[RootMisfit, RootMisfit]:
        return self._bench.misfits(self.beam, self.gain, light)

    def _survey(self) -> Survey:
        views, bench = [*self._bench.shallow, *self._bench.deep], self._bench
        return survey(self.model, self.beam, views, bench.noise, self._design.far_margin_px)
