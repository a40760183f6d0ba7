"""From the frames of an empty bench to its model. An effect stays if unseen frames need it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from calibration.assembly import quadrature
from calibration.beam import Beam
from calibration.evidence import SampleFrames
from calibration.fitting import effects, parameters
from calibration.fitting.beam_detail import EmptyFrames, solve_detail
from calibration.fitting.levenberg_marquardt import Adjustment, Fitted, fit
from calibration.fitting.prediction import Scene, View, whole_frames
from calibration.fitting.quality import Agreement, RootMisfit, agreement, sample_frames, view_counts
from calibration.fitting.sensor_gain import measure_gain
from calibration.from_devices.design import Design
from calibration.model import Model
from calibration.stored import FoundEffect
from instrument.planning import Steps
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

PLAIN_FRAMES = 2
FITTED_FRAMES = 4  # deep ones, or one for each window; more gave no better model
# A continuum's distance trades against its spectrum's tilt, and only faint fringes part them.
CONTINUUM_PIXELS = 50_000
CONTINUUM_FOCAL_PRIOR = 0.1
POLISHED_CYCLES_PX, POLISHING_STEPS = 0.7, 3
USUAL_CROSSTALK_PX = 0.35
# Of the unseen frames' misfit. Chance gives a hundredth of this, and on simulated benches a wrong
# effect that stood in for what the model lacks gave up to 2 %.
WORTHWHILE_GAIN = 0.03
PLAIN_STOP, FAINTEST_STOP = 0.15, 0.01  # of a frame's misfit, before the fit and after it
LEAST_GAIN_SPREAD = 0.005  # the smooth beam's own error can pass for this much
# A finer grid costs four times as much or more, so it must gain this share of the noise's variance.
WORTHWHILE_FINER = 2.0
MOST_OVERSAMPLING = 3
ORDER_WIDTH_CYCLES = 0.15  # for each camera pixel: how far a mask spreads the panel's first order
UNEXPLAINED_PATCH = 2.5  # residuals over noise, in variance: a beam that is 1 % off gives more
PATCH_PX = 24
# What the model lacks pulls on the parameters as if it had this many degrees of freedom;
# set by benchmarks/calibration_accuracy.py.
MODEL_ERROR_FREEDOM = 1000
TOLERANCE, MOST_ROUNDS, MOST_STEPS = 0.004, 4, 10
# An old Jacobian leads to the same minimum, unless it was taken this far from any.
FAR_OFF_UNEXPLAINED, SLOW_GAIN = 0.03, 0.3


@dataclass(frozen=True, eq=False)
class EmptyBench:
    """What was recorded. Views cover the coded part of the frame, or a window for a passband."""

    design: Design
    start: Model
    beam: Beam
    noise: Noise
    shallow: Sequence[View]
    deep: Sequence[View]
    passbands: Sequence[View]
    unseen: Sequence[View]


class Learner:
    """Call `fit_parameters`, `fit_field` and `conclude` in turn."""

    def __init__(self, bench: EmptyBench) -> None:
        self._bench, self._design, self.beam = bench, bench.design, bench.beam
        self.coded: Box = bench.deep[0].window
        self.gain: Array | None = None
        self.found: list[FoundEffect] = []
        self._fitted, self._unseen = self._misfits()

    @property
    def model(self) -> Model:
        return self._adjustment.model()

    def agreement(self) -> Agreement:
        return agreement(self.model, self._unseen.scene, self._bench.noise)

    def sample_frames(self) -> SampleFrames:
        return sample_frames(self.model, self._unseen.scene, self._bench.noise)

    def fit_parameters(self) -> None:
        self._adjust(self._fit_plain(self._fit_shallow()))
        self._seek_stops()
        if self._design.optics.continuous and effects.FOCAL_SHIFT in self._effects:
            self._try_focal_shift()
        self._try_finer_grid()

    def fit_field(self, progress: Callable[[int, int], None]) -> None:
        """The sensor's gain and the beam's detail, over the whole frame."""
        views = [*self._bench.shallow, *self._bench.deep]
        predicted, counts = self._whole(views)
        gain = self._whole_gain(measure_gain(views, predicted, fine_only=True))
        levelled = [view.levelled(gain) for view in views]
        empty = EmptyFrames(levelled, counts, self._unexplained(levelled, predicted))
        if empty.needs_detail.any():
            del predicted
            detail = solve_detail(
                self.model, self.beam, empty, self._design.far_margin_px, progress
            )
            del empty, levelled
            change = np.std(detail.at(self._design.optics.mean_wavelength_nm, *self.coded.axes()))
            detailed = replace(self.beam, detail=detail)
            self._adopt(
                effects.BEAM_DETAIL, f"{change:.1%} rms", (self.beam, gain), (detailed, gain)
            )
            predicted, _ = self._whole(views)
        gain = self._whole_gain(measure_gain(views, predicted, fine_only=False))
        spread, self.gain = float(gain[self.coded.slices].std()), None
        self._fitted, self._unseen = self._misfits()
        if spread > LEAST_GAIN_SPREAD:
            self._adopt(
                effects.SENSOR_GAIN, f"{spread:.1%} rms", (self.beam, None), (self.beam, gain)
            )
        self._adjustment.descend(self._fitted, TOLERANCE, MOST_STEPS)

    def conclude(self) -> Fitted:
        adjustment, oversampling = self._adjustment, self.model.oversampling
        stages = [adjustment.offsets]
        self._select_effects()
        stages.append(adjustment.offsets)
        if self._design.optics.continuous:
            # Between distance and spectrum an old Jacobian stalls, and aliasing misleads.
            adjustment.linearise(self._fitted, self._plain)
            adjustment.descend(self._fitted, TOLERANCE / 40, MOST_STEPS)
            light = quadrature(self._design.optics, POLISHED_CYCLES_PX)
            adjustment.restart([], oversampling=max(oversampling, 2))
            adjustment.descend(self._misfits(light)[0], TOLERANCE / 40, POLISHING_STEPS)
            adjustment.restart([], oversampling=oversampling)
        found, pixels = self.agreement(), sum(v.counts.size for v in self._fitted.scene.views)
        lacking = found.unexplained / (found.unexplained + found.noise_share)
        return adjustment.fitted(1 + lacking * pixels / MODEL_ERROR_FREEDOM, stages)

    def _select_effects(self) -> None:
        adjustment, gains = self._adjustment, {}
        cost = self._unseen.cost(self.model)
        for effect, indices in self._effects.items():
            start = adjustment.start
            if effect.stop:
                adjustment.start = start.changed(**{effect.stop[0]: None})
            without = self._unseen.cost(adjustment.model(adjustment.without(indices)))
            if cost < (1 - WORTHWHILE_GAIN) * without:
                adjustment.start, gains[effect] = start, 1 - cost / without
            else:
                adjustment.give_up(indices)
                cost = without
        adjustment.descend(self._fitted, TOLERANCE / 4, MOST_STEPS)
        for effect, gain in gains.items():
            self._record((effect.name, effect.cause), effect.size(self.model), gain)
        self.found.sort(key=lambda finding: -finding.gain)

    def _fit_shallow(self) -> Model:
        model, window = self._bench.start, self._design.windows(self.coded)[0][0]
        model = model.changed(crosstalk_px=max(model.crosstalk_px, USUAL_CROSSTALK_PX))
        # Over one window of a large frame, the gratings know pitch and rotation better.
        whole = window == self.coded
        free = parameters.placement(model) if whole else parameters.shift() + parameters.distance()
        free += parameters.curve(3) + parameters.dispersion(model, 1) + parameters.haze()
        views = [view.part(window) for view in self._bench.shallow]
        misfit = RootMisfit(Scene(views, self.beam, self._design.margin_px))
        return fit(model, misfit, free, tolerance=0.3).model

    def _fit_plain(self, model: Model) -> Model:
        """From far off, a free distance in each band would let one band stand in for another."""
        window, degree = self._design.windows(self.coded)[0][0], self._design.spectral_degree
        free = parameters.shift() + parameters.distance() + parameters.curve(4) + parameters.haze()
        free += parameters.efficiency(model, self._design.optics.continuous, min(degree, 2))
        free += parameters.dispersion(model, 1) + parameters.leak(model, 1) + parameters.crosstalk()
        views = [view.part(window) for view in self._bench.deep[:PLAIN_FRAMES]]
        misfit = RootMisfit(Scene(views, self.beam, self._design.margin_px))
        return fit(model, misfit, free, tolerance=0.3).model.changed(haze=0.0)

    def _adjust(self, start: Model) -> None:
        degree, continuous = self._design.spectral_degree, self._design.optics.continuous
        free = parameters.placement(start) + parameters.strain(start) + parameters.curve(9)
        free += parameters.efficiency(start, continuous, degree)
        free += parameters.dispersion(start, min(degree, 3))
        free += parameters.leak(start, min(degree, 3) if continuous else degree)
        self._below_pixel = [len(free)]  # the parameters whose effect a finer grid changes
        free += parameters.crosstalk()
        self._plain = range(len(free))
        self._effects: dict[effects.Effect, range] = {}
        finest = start.changed(oversampling=self._finer(start))
        for effect in effects.EFFECTS:
            if own := effect.parameters(finest, min(degree, 2) if continuous else degree):
                self._effects[effect] = range(len(free), len(free) + len(own))
                self._below_pixel += self._effects[effect] if effect.below_pixel else []
                free += own
        self._adjustment = Adjustment(start, free)
        self._seek(effects.APERTURE, PLAIN_STOP)
        if continuous:
            self._adjustment.hold(self._effects.get(effects.FOCAL_SHIFT, ()))
        for _ in range(MOST_ROUNDS):
            if self._refit() < SLOW_GAIN or self.agreement().unexplained < FAR_OFF_UNEXPLAINED:
                break

    def _refit(self, only: Sequence[int] | None = None) -> float:
        self._adjustment.linearise(self._fitted, only)
        return self._adjustment.descend(self._fitted, TOLERANCE, MOST_STEPS)

    def _seek_stops(self) -> None:
        """They are faint until the rest is fitted, and one may hide the other."""
        found = [self._seek(effect) for effect in (effects.FIELD_STOP, effects.APERTURE)]
        if any(found):
            self._refit(self._below_pixel)

    def _seek(self, effect: effects.Effect, gain: float = FAINTEST_STOP) -> bool:
        assert effect.stop
        (name, values), model, scene = effect.stop, self.model, self._fitted.scene
        misfit = RootMisfit(replace(scene, views=scene.views[len(scene.views) // 2 :][:1]))
        best, present = None, misfit.cost(model)
        least = (1 - gain) * present
        for value in values(model, scene.margin_px):
            cost = misfit.cost(model.changed(**{name: value}))
            if cost < least:
                best, least = value, cost
            elif cost > 2 * present:
                break
        if best is not None:
            self._adjustment.restart(self._effects[effect], **{name: best})
        return best is not None

    def _try_focal_shift(self) -> None:
        """In a continuum it can pass for another spectrum, so it comes last and is trusted less."""
        adjustment, cost = self._adjustment, self._unseen.cost(self.model)
        before = adjustment.state()
        adjustment.release(self._effects[effects.FOCAL_SHIFT], CONTINUUM_FOCAL_PRIOR)
        adjustment.descend(self._fitted, TOLERANCE, MOST_STEPS)
        if self._unseen.cost(self.model) > (1 - WORTHWHILE_GAIN) * cost:
            adjustment.restore(before)

    def _finer(self, model: Model) -> int:
        """The oversampling that holds the panel's first order."""
        needed = math.ceil(2 * (1 / model.slm_pixel_px + ORDER_WIDTH_CYCLES))
        return min(max(needed, 2), MOST_OVERSAMPLING)

    def _try_finer_grid(self) -> None:
        adjustment, found = self._adjustment, self.agreement()
        worthwhile = WORTHWHILE_FINER * found.noise_share
        fine = self._finer(self.model)
        if found.unexplained < worthwhile or self._aliasing(fine) < worthwhile:
            return
        before, cost = adjustment.state(), self._unseen.cost(self.model)
        adjustment.restart([], oversampling=fine)
        self._refit(self._below_pixel)
        self._seek_stops()
        if found.unexplained - self.agreement().unexplained < worthwhile:
            adjustment.restore(before)
            return
        size = f"{fine} samples to a camera pixel"
        self._record(effects.FINER_GRID, size, 1 - self._unseen.cost(self.model) / cost)

    def _aliasing(self, oversampling: int) -> float:
        """What a finer grid would change, as a share of the variance of a steep pattern's frame."""
        scene, model = replace(self._fitted.scene, views=self._fitted.scene.views[1:2]), self.model
        # On a coarse grid, a fit narrows the aperture to be rid of aliased light.
        model = model.changed(
            aperture=model.aperture and min(effects.APERTURE_STEP * model.aperture, 1)
        )
        ours, theirs = (scene.predict(model.changed(oversampling=n))[0] for n in (1, oversampling))
        return float(np.var(ours - theirs) / np.var(ours))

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
        if costs[1] < (1 - WORTHWHILE_GAIN) * costs[0]:
            self._record(words, size, 1 - costs[1] / costs[0])
        else:
            self.beam, self.gain = before
        self._fitted, self._unseen = self._misfits()

    def _record(self, words: tuple[str, str], size: str, gain: float) -> None:
        self.found.append(FoundEffect(name=words[0], size=size, cause=words[1], gain=gain))

    def _misfits(self, light: Steps | None = None) -> tuple[RootMisfit, RootMisfit]:
        """Of the fitted frames and of the unseen ones. `light` is another quadrature."""
        bench, (fitted, judged) = self._bench, self._design.windows(self.coded)
        count = max(FITTED_FRAMES, len(fitted))
        if self._design.optics.continuous:
            count = max(count, CONTINUUM_PIXELS // math.prod(fitted[0].shape))
        views = [bench.shallow[0].part(fitted[0])]
        views += [view.part(fitted[i % len(fitted)]) for i, view in enumerate(bench.deep[:count])]
        unseen = [
            bench.unseen[i % len(bench.unseen)].part(judged[i % len(judged)])
            for i in range(max(len(judged), len(bench.unseen)))
        ]

        def misfit(whole: list[View], passbands: Sequence[View] = ()) -> RootMisfit:
            lit = [replace(view, light=light or view.light) for view in whole]
            levelled = [view.levelled(self.gain) for view in (*lit, *passbands)]
            return RootMisfit(Scene(levelled, self.beam, self._design.far_margin_px))

        return misfit(views, bench.passbands), misfit(unseen)

    def _whole(self, views: list[View]) -> tuple[Array, Array]:
        """The views' predictions in counts, and what 1 stands for in each."""
        images = whole_frames(self.model, views, self.beam, self._design.far_margin_px)
        counts = np.array([view_counts(*pair) for pair in zip(views, images, strict=True)])
        images *= counts.astype(np.float32)[:, None, None]
        return images, counts

    def _whole_gain(self, measured: Array) -> Array:
        gain = np.ones(self.model.frame_shape, np.float32)
        gain[self.coded.slices] = measured
        return gain

    def _unexplained(self, views: list[View], predicted: Array) -> Array:
        excess = sum(
            (view.counts - image) ** 2
            * view.valid
            / np.maximum(self._bench.noise.variance(image), 1e-6)
            for view, image in zip(views, predicted, strict=True)
        )
        return ndimage.uniform_filter(excess, PATCH_PX) > UNEXPLAINED_PATCH * len(views)
