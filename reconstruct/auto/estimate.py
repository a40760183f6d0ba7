"""What a fit believes so far: the light, the noise and the prior."""

from dataclasses import asdict
from typing import Any

import numpy as np

from reconstruct.auto.first_guess import first_guess
from reconstruct.auto.misfit import Evaluation, Misfit
from reconstruct.auto.prior import Prior
from reconstruct.monitor import State
from reconstruct.numerics.array_store import ArrayStore
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.noise import Noise, fit_noise, stated_noise
from reconstruct.physics.wavelengths import light_at, turns_into_step
from reconstruct.settings import Settings

FIRST_NOISE_SHARE = 0.1  # of the first residuals' variance, which is mostly signal
SAME_SHAPE = 0.05  # a smaller change of the noise's shape is not worth a fresh evaluation
_PLAIN_STATE = ("light", "overfit", "variance", "residuals", "held_variance")


class Estimate:
    def __init__(
        self, model: ForwardModel, settings: Settings, threads: int, state: State | None = None
    ) -> None:
        self.settings, self.threads = settings, threads
        self.misfit = Misfit(model, settings.seed)
        self.stated = stated_noise(settings, model.unit)
        if state is not None:
            self.restore(state)
            return
        self.box = model.grid.field
        self.light = first_guess(model)
        self.overfit = 1.0  # variance of residuals kept out of the fit, over that of the rest
        self.held_variance: float | None = None
        self.residuals: list[float] = []  # rms, after each step
        self.variance = self.variance_of(self.light)
        noise_variance = max(FIRST_NOISE_SHARE * self.variance, 1e-8)
        self.prior = Prior.smooth(model.problem, self.light, noise_variance, threads, self._store)

    @property
    def model(self) -> ForwardModel:
        return self.misfit.model

    @property
    def _store(self) -> ArrayStore | None:
        """The prior runs where the model does."""
        return None if self.model.backend == "fused" else self.model.store

    @property
    def noise(self) -> Noise:
        """The geometric mean of fitted residuals, which understate it, and held-out ones."""
        return self.misfit.shape.scaled(max(self.variance * np.sqrt(self.overfit), 1e-11))

    @property
    def expected_error(self) -> float:
        """The relative error that noise leaves, if the optics and the learned prior are right."""
        return float(np.sqrt(self.prior.uncertainty.sum() / (self.prior.power.sum() + 1e-30)))

    @property
    def expected_error_by_band(self) -> Array:
        """The same for each modelled band, which has its share of each component's variance."""
        shares = np.abs(self.prior.basis) ** 2
        return np.sqrt(shares @ self.prior.uncertainty / (shares @ self.prior.power + 1e-30))

    @property
    def rank(self) -> int:
        """How many spectral components stand out of the noise."""
        return max(int(np.sum(self.prior.power > self.prior.uncertainty)), 1)

    @property
    def noise_variance(self) -> float:
        # While the fit is poor its residuals act as noise, and keep the prior strong.
        found = self.noise.level
        if self.stated is None:
            return found
        return max(found, self.stated.level) if self.misfit.holding_out else self.stated.level

    def variance_of(self, light: Array) -> float:
        """Of the residuals that it leaves in the first and the last frame."""
        ends = sorted({0, self.model.problem.frame_count - 1})
        return self.misfit(light, self.box, ends, come_back=False).fitted_variance

    def learn_noise(self, now: Evaluation) -> None:
        if now.held_variance is not None and now.fitted_variance > 0:
            self.overfit = max(now.held_variance / now.fitted_variance, 1.0)
        measured, predicted = self.misfit.samples
        old = self.misfit.shape
        new = self.stated or fit_noise(measured, predicted, self.settings.noise)
        new, seen = new.scaled(1 / new.level), np.isfinite(measured)
        squares = (measured - predicted)[seen].astype(np.float64) ** 2 + 1e-30
        variances = [s.variance((2 * predicted + measured)[seen] / 3) for s in (old, new)]
        was, will_be = (np.sum(squares / each) + 1e-30 for each in variances)
        # The new shape was fitted to bins of brightness, so check its likelihood pixel by pixel.
        likelier = len(squares) * np.log(will_be / was) < np.log(np.divide(*variances)).sum()
        differs = not np.isclose(new.read_variance, old.read_variance, rtol=SAME_SHAPE, atol=0)
        if differs and (likelier or self.stated or self.settings.noise != "auto"):
            self.misfit.shape = new
        else:
            will_be = was
        self.variance = float(now.fitted_variance * will_be / was)
        if now.held_variance is not None:
            self.held_variance = float(now.held_variance * will_be / was)

    def whole_light(self) -> Array:
        return _moved(self.light, self.box, self.model.grid.field)

    def on_sensor(self) -> Array:
        sensor = self.model.grid.sensor
        top, left = sensor.top - self.box.top, sensor.left - self.box.left
        rows = slice(max(top, 0), max(top + sensor.height, 0))
        return self.light[:, rows, max(left, 0) : max(left + sensor.width, 0)]

    def move_box(self, box: Box) -> None:
        self.light = _moved(self.light, self.box, box)
        self.prior.inverse_sensitivity = _moved(
            self.prior.inverse_sensitivity[None], self.box, box, 1.0
        )[0]
        activity = _moved(np.moveaxis(self.prior.activity, -1, 0), self.box, box, 0.01)
        self.prior.activity = np.ascontiguousarray(np.moveaxis(activity, 0, -1))
        self.box = box

    def change_bands(self, model: ForwardModel) -> None:
        old, new = self.model.problem, model.problem
        if new.band_count == old.band_count:  # only more are propagated, by interpolation
            turns = turns_into_step(self.light)[:, None]
            self.light = self.light * turns[..., None].astype(np.complex64)
            self.prior.basis = self.prior.basis * turns
        else:
            self.light, self.prior = light_at(self.light, old, new), self.prior.with_bands(new)
        self.misfit.model = model

    def state(self) -> State:
        return {
            **{name: getattr(self, name) for name in _PLAIN_STATE},
            **{f"prior_{name}": value for name, value in self.prior.state().items()},
            "box": list(self.box),
            "shape": asdict(self.misfit.shape),
            "holding_out": self.misfit.holding_out,
        }

    def restore(self, state: State) -> None:
        self.box = Box(*state["box"])
        self.light = np.array(state["light"], order="C")
        self.overfit, self.held_variance = state["overfit"], state["held_variance"]
        self.variance, self.residuals = state["variance"], list(state["residuals"])
        learned = {k.removeprefix("prior_"): v for k, v in state.items() if k.startswith("prior_")}
        learned["activity"] = np.array(learned["activity"], order="C")  # it is learned in place
        self.prior = Prior.restored(learned, self.threads, self._store)
        self.misfit.shape = Noise(**state["shape"])
        if not state["holding_out"]:
            self.misfit.use_all_frames()


def _moved(images: Array, old: Box, new: Box, fill: Any = 0) -> Array:
    """Images that fill `old`, cut or extended to fill `new`. One box contains the other."""
    top, left = new.top - old.top, new.left - old.left
    if new.height * new.width <= old.height * old.width:
        return np.ascontiguousarray(images[:, top : top + new.height, left : left + new.width])
    result = np.full((len(images), new.height, new.width), fill, images.dtype)
    result[:, -top : old.height - top, -left : old.width - left] = images
    return result
