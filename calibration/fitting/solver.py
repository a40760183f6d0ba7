"""Levenberg-Marquardt on the roots of the counts, which evens out shot noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from calibration.fitting.forward import Scene, View, predict
from calibration.fitting.knobs import Knob
from calibration.model import Model
from reconstruct.stacks import Array

# Counts are raised by this share of their mean before the root, so dark pixels do not rule.
PEDESTAL = 0.15
STEPS_PER_JACOBIAN = 4  # a Jacobian costs some fifteen predictions, so it is used again
FARTHEST_STEP = 2.0  # in each knob's prior


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Model
    knobs: Sequence[Knob]
    covariance: Array

    def uncertainty(self, quantity: Callable[[Model], Array | float]) -> float:
        """One standard deviation; of an array, the rms over its elements."""
        now = np.ravel(quantity(self.model))
        slopes = np.array(
            [(np.ravel(quantity(k.turn(self.model, k.nudge))) - now) / k.nudge for k in self.knobs]
        )
        return float(np.sqrt(np.mean(np.sum(slopes * (self.covariance @ slopes), axis=0))))


def fit(
    start: Model,
    scene: Scene,
    knobs: Sequence[Knob],
    *,
    blur_px: float = 0.0,
    tolerance: float = 0.02,
    rounds: int = 8,
) -> Fitted:
    """Stops once a fresh Jacobian gains less than `tolerance` of the misfit.

    Comparing the images through `blur_px` widens the range of starts that converge.
    """
    objective = _Objective(start, scene, knobs, blur_px)
    turns = np.zeros(len(knobs))
    for _ in range(rounds):
        residuals = objective.linearise(turns)
        before = objective.cost(residuals, turns)
        turns, residuals = objective.descend(turns, residuals, tolerance)
        if objective.cost(residuals, turns) > (1 - tolerance) * before:
            break
    return Fitted(objective.model(turns), knobs, objective.covariance(residuals))


def gain_of(view: View, image: Array) -> float:
    """What scales a prediction to its frame, whose exposure and power are its own."""
    return float(view.counts[view.valid].sum() / max(image[view.valid].sum(), 1e-12))


class _Objective:
    def __init__(self, start: Model, scene: Scene, knobs: Sequence[Knob], blur_px: float) -> None:
        self._start, self._scene, self._knobs, self._blur_px = start, scene, knobs, blur_px
        self._priors = np.array([knob.prior for knob in knobs])
        self._nudges = np.array([knob.nudge for knob in knobs], np.float32)

    def model(self, turns: Array) -> Model:
        model = self._start
        for knob, by in zip(self._knobs, turns.tolist(), strict=True):
            model = knob.turn(model, by)
        return model

    def linearise(self, turns: Array) -> list[Array]:
        model = self.model(turns)
        compared = self._compare(model, [knob.turn(model, knob.nudge) for knob in self._knobs])
        residuals = [rows[0] for rows in compared]
        self._jacobians = [rows[1:] / self._nudges[:, None] for rows in compared]
        self._variance = max(float(np.mean(np.concatenate(residuals) ** 2)), 1e-12)
        # Misfit is smooth while the model is still wrong, so pixels count for less than one each.
        self._pull = 25 * self._variance / self._priors**2
        self._normal = sum(j.astype(float) @ j.T for j in self._jacobians) + np.diag(self._pull)
        return residuals

    def cost(self, residuals: list[Array], turns: Array) -> float:
        return sum(float(r.astype(float) @ r) for r in residuals) + float(self._pull @ turns**2)

    def descend(
        self, turns: Array, residuals: list[Array], tolerance: float
    ) -> tuple[Array, list[Array]]:
        cost, damping, taken = self.cost(residuals, turns), 0.0, 0
        while taken < STEPS_PER_JACOBIAN and damping < 50:
            gradient = self._gradients(residuals).sum(axis=0) - self._pull * turns
            step = np.linalg.solve(
                self._normal + damping * np.diag(np.diag(self._normal)), gradient
            )
            if step @ gradient < 1e-4 * cost:
                break
            step /= max(1, np.abs(step / self._priors).max() / FARTHEST_STEP)
            tried = [rows[0] for rows in self._compare(self.model(turns + step))]
            gain = 1 - self.cost(tried, turns + step) / cost
            if gain > 0:
                turns, residuals, cost, taken = turns + step, tried, cost * (1 - gain), taken + 1
                if gain < tolerance / 4:
                    break
            elif taken:
                break
            else:
                damping = max(10 * damping, 0.01)
        return turns, residuals

    def covariance(self, residuals: list[Array]) -> Array:
        """From the noise, plus the views' disagreement, which catches what the model leaves out."""
        inverse = np.linalg.inv(self._normal)
        pulls = self._gradients(residuals) @ inverse
        pulls -= pulls.mean(axis=0)
        return self._variance * inverse + pulls.T @ pulls * len(pulls) / max(len(pulls) - 1, 1)

    def _gradients(self, residuals: list[Array]) -> Array:
        return np.array([j @ r for j, r in zip(self._jacobians, residuals, strict=True)], float)

    def _compare(self, model: Model, nudged: Sequence[Model] = ()) -> list[Array]:
        """For each view: measured less predicted, then the prediction's changes, as rows."""
        compared = []
        for view, images in zip(
            self._scene.views, predict(model, self._scene, nudged), strict=True
        ):
            level = max(float(view.counts[view.valid].mean()), 1e-6)
            images *= gain_of(view, images[0]) / level
            totals = images[:, view.valid].sum(axis=1)
            images[1:] -= (totals[1:] / totals[0])[:, None, None] * images[0]
            root = np.sqrt(np.maximum(images[0], 0) + PEDESTAL)
            images[0] = np.sqrt(np.maximum(view.counts / level + PEDESTAL, 0)) - root
            images[1:] /= 2 * root
            images *= view.valid
            if self._blur_px:
                images = ndimage.gaussian_filter(images, self._blur_px, axes=(1, 2), truncate=2.5)
            compared.append(images.reshape(len(images), -1))
        return compared
