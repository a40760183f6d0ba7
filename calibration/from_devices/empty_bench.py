"""The frames of an empty bench: which are fitted, which judge the fit, and a first rough model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calibration.beam import Beam
from calibration.fitting import parameters
from calibration.fitting.levenberg_marquardt import fit
from calibration.fitting.prediction import Scene, View
from calibration.fitting.quality import RootMisfit
from calibration.from_devices.design import Design
from calibration.model import Model
from instrument.planning import Steps
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

PLAIN_FRAMES = 2
FITTED_FRAMES = 4  # deep ones, or one for each window; more gave no better model
# A continuum's distance trades against its spectrum's tilt, and only faint fringes part them.
CONTINUUM_PIXELS = 50_000
USUAL_CROSSTALK_PX = 0.35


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

    @property
    def coded(self) -> Box:
        return self.deep[0].window

    def rough_model(self) -> Model:
        return self._fit_plain(self._fit_shallow())

    def misfits(
        self, beam: Beam, gain: Array | None, light: Steps | None = None
    ) -> tuple[RootMisfit, RootMisfit]:
        """Of the fitted frames and of the unseen ones. `light` is another quadrature."""
        fitted, judged = self.design.windows(self.coded)
        count = max(FITTED_FRAMES, len(fitted))
        if self.design.optics.continuous:
            count = max(count, CONTINUUM_PIXELS // math.prod(fitted[0].shape))
        views = [self.shallow[0].part(fitted[0])]
        views += [view.part(fitted[i % len(fitted)]) for i, view in enumerate(self.deep[:count])]
        unseen = [
            self.unseen[i % len(self.unseen)].part(judged[i % len(judged)])
            for i in range(max(len(judged), len(self.unseen)))
        ]

        def misfit(whole: list[View], passbands: Sequence[View] = ()) -> RootMisfit:
            lit = [replace(view, light=light or view.light) for view in whole]
            levelled = [view.levelled(gain) for view in (*lit, *passbands)]
            return RootMisfit(Scene(levelled, beam, self.design.far_margin_px))

        return misfit(views, self.passbands), misfit(unseen)

    def _fit_shallow(self) -> Model:
        model, window = self.start, self.design.windows(self.coded)[0][0]
        model = model.changed(crosstalk_px=max(model.crosstalk_px, USUAL_CROSSTALK_PX))
        # Over one window of a large frame, the gratings know pitch and rotation better.
        whole = window == self.coded
        free = parameters.placement(model) if whole else parameters.shift() + parameters.distance()
        free += parameters.curve(3) + parameters.dispersion(model, 1) + parameters.haze()
        views = [view.part(window) for view in self.shallow]
        misfit = RootMisfit(Scene(views, self.beam, self.design.margin_px))
        return fit(model, misfit, free, tolerance=0.3).model

    def _fit_plain(self, model: Model) -> Model:
        """From far off, a free distance in each band would let one band stand in for another."""
        window, degree = self.design.windows(self.coded)[0][0], self.design.spectral_degree
        free = parameters.shift() + parameters.distance() + parameters.curve(4) + parameters.haze()
        free += parameters.efficiency(model, self.design.optics.continuous, min(degree, 2))
        free += parameters.dispersion(model, 1) + parameters.leak(model, 1) + parameters.crosstalk()
        views = [view.part(window) for view in self.deep[:PLAIN_FRAMES]]
        misfit = RootMisfit(Scene(views, self.beam, self.design.margin_px))
        return fit(model, misfit, free, tolerance=0.3).model.changed(haze=0.0)
