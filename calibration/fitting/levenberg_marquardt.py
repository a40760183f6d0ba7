"""Levenberg-Marquardt over a model's parameters.

SciPy's `least_squares` wants a fresh Jacobian at every step. Here one costs as much as seventy
steps, so it is used again: for many steps, for other data, and to try the model without an effect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize

from calibration.fitting.parameters import Parameter
from calibration.model import Model
from reconstruct.numerics.stacks import Array

STEPS_PER_JACOBIAN = 4
FARTHEST_STEP = 2.0  # in each parameter's prior
# Misfit is smooth while the model is still wrong, so this many pixels count as one.
CORRELATED_PIXELS = 25

# For each independent part of the data, rows: measured less predicted, then how the prediction
# changes from the model to each of the nudged models.
Compare = Callable[[Model, Sequence[Model]], list[Array]]

QUANTITIES: dict[str, Callable[[Model], Array | float]] = {
    "distance_mm": lambda model: model.distance_mm,
    "camera_pixels_per_slm_pixel": lambda model: model.slm_pixel_px,
    "rotation_deg": lambda model: model.rotation_deg,
    "shift_x_px": lambda model: model.shift_x_px,
    "shift_y_px": lambda model: model.shift_y_px,
    "crosstalk_px": lambda model: model.crosstalk_px,
    "phase_depth_rad": lambda model: model.depth_rad,
    "phase_rad": lambda model: np.outer(
        model.response.phase_scale, np.subtract(model.phase_rad, np.mean(model.phase_rad))
    ),
    "efficiency": lambda model: np.divide(
        model.response.efficiency, np.mean(model.response.efficiency)
    ),
}


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Model
    parameters: Sequence[Parameter]
    covariance: Array

    def uncertainties(self) -> dict[str, float]:
        """One standard deviation of each value that the parameters could change.

        Of an array, it is the rms over its elements.
        """
        nudged = [each.vary(self.model, each.nudge) for each in self.parameters]
        nudges, found = np.array([[each.nudge] for each in self.parameters]), {}
        for name, quantity in QUANTITIES.items():
            now = np.ravel(quantity(self.model))
            slopes = np.array([np.ravel(quantity(model)) - now for model in nudged]) / nudges
            found[name] = float(np.sqrt(np.mean(np.sum(slopes * (self.covariance @ slopes), 0))))
        return {name: sigma for name, sigma in found.items() if sigma}


def fit(
    start: Model,
    compare: Compare,
    parameters: Sequence[Parameter],
    *,
    tolerance: float = 0.02,
    rounds: int = 8,
) -> Fitted:
    """Stops once a fresh Jacobian gains less than `tolerance` of the misfit."""
    adjustment = Adjustment(start, parameters)
    for _ in range(rounds):
        adjustment.linearise(compare)
        if adjustment.descend(compare, tolerance, STEPS_PER_JACOBIAN) < tolerance:
            break
    return adjustment.fitted()


class Adjustment:
    """The model is `start`, with each parameter varied by its offset."""

    def __init__(self, start: Model, parameters: Sequence[Parameter]) -> None:
        self.start, self.parameters = start, parameters
        self.offsets, self._free = np.zeros(len(parameters)), np.ones(len(parameters), bool)
        self._priors = np.array([parameter.prior for parameter in parameters])
        self._lowest = np.array([parameter.lowest for parameter in parameters])
        self._last: tuple[Compare | None, Model | None, list[Array]] = (None, None, [])

    def model(self, offsets: Array | None = None) -> Model:
        model, chosen = self.start, self.offsets if offsets is None else offsets
        for parameter, by in zip(self.parameters, chosen.tolist(), strict=True):
            model = parameter.vary(model, by)
        return model

    def linearise(self, compare: Compare, only: Sequence[int] | None = None) -> None:
        """By default, in all free parameters. The others keep the derivatives that they have."""
        model = self.model()
        wanted = [i for i in (range(len(self._free)) if only is None else only) if self._free[i]]
        nudges = {index: self.parameters[index].nudge for index in wanted}
        nudged = {index: self.parameters[index].vary(model, by) for index, by in nudges.items()}
        varied = [index for index in wanted if nudged[index] != model]  # the rest cost nothing
        compared = compare(model, [nudged[index] for index in varied])
        if only is None:
            count = len(self.parameters)
            self._jacobians = [np.zeros((count, rows.shape[1]), np.float32) for rows in compared]
        for jacobian, rows in zip(self._jacobians, compared, strict=True):
            jacobian[wanted] = 0
            jacobian[varied] = rows[1:] / np.array([nudges[i] for i in varied], "f4")[:, None]
        self._curvature = sum(j.astype(float) @ j.T for j in self._jacobians)
        self._last = (compare, model, [rows[0] for rows in compared])

    def promise(self, change: list[Array]) -> tuple[float, float]:
        """The share of the misfit that one more parameter would gain, if it could make this change
        to the prediction; and how much of the change that takes. The others may adapt to it."""
        residuals, free = self._last[2], self._free
        mimicked = self._gradients(change).sum(axis=0)[free]
        by_others = np.linalg.solve(self._normal()[np.ix_(free, free)], mimicked)
        own = _dot(change, change) - mimicked @ by_others
        gradient = self._gradients(residuals).sum(axis=0) - self._prior_precision * self.offsets
        wanted = _dot(change, residuals) - gradient[free] @ by_others
        amount = wanted / max(own, 1e-12)
        return float(amount * wanted / max(_dot(residuals, residuals), 1e-12)), float(amount)

    def descend(self, compare: Compare, tolerance: float, steps: int) -> float:
        """The share of the misfit that was gained. `compare` may differ a little from the last."""
        known, model, residuals = self._last
        if known is not compare or model != self.model():
            residuals = [rows[0] for rows in compare(self.model(), ())]
        self._weigh_priors(residuals)
        first = cost = self._cost(residuals, self.offsets)
        damping, taken = 0.0, 0
        while taken < steps and damping < 50:
            gradient = self._gradients(residuals).sum(axis=0) - self._prior_precision * self.offsets
            step = self._step(gradient, damping, self._free)
            if step @ gradient < min(1e-4, tolerance / 100) * cost:
                break
            step /= max(1, np.abs(step / self._priors).max() / FARTHEST_STEP)
            offsets = np.maximum(self.offsets + step, self._lowest)
            tried = [rows[0] for rows in compare(self.model(offsets), ())]
            gain = 1 - self._cost(tried, offsets) / cost
            if gain > 0:
                self.offsets, residuals, cost, taken = offsets, tried, cost * (1 - gain), taken + 1
                if gain < tolerance / 4:
                    break
            elif taken and damping:
                break
            else:
                damping = max(10 * damping, 0.01)
        self._last = (compare, self.model(), residuals)
        return 1 - cost / first if first else 0.0

    def restart(self, indices: Sequence[int], **changes: Any) -> None:
        """From another start, which these parameters no longer vary."""
        self.start, self.offsets = self.start.changed(**changes), self.offsets.copy()
        self.offsets[list(indices)] = 0

    def state(self) -> dict[str, Any]:
        return vars(self) | {"_jacobians": [jacobian.copy() for jacobian in self._jacobians]}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def without(self, indices: Sequence[int]) -> Array:
        """The offsets if these parameters were not varied, and the others made up for them."""
        offsets, rest = self.offsets.copy(), self._free.copy()
        offsets[list(indices)], rest[list(indices)] = 0, False
        return offsets + self._step(self._normal() @ (self.offsets - offsets), 0.0, rest)

    def loss_without(self, indices: Sequence[int]) -> float:
        """How much that would add to the misfit, were the prediction linear in them."""
        step = self.without(indices) - self.offsets
        return float(step @ self._curvature @ step)

    def give_up(self, indices: Sequence[int]) -> None:
        self.offsets = self.without(indices)
        self.hold(indices)

    def hold(self, indices: Sequence[int]) -> None:
        self._free = self._free.copy()
        self._free[list(indices)] = False

    def release(self, indices: Sequence[int], prior_factor: float = 1.0) -> None:
        self._free, self._priors = self._free.copy(), self._priors.copy()
        self._free[list(indices)] = True
        self._priors[list(indices)] *= prior_factor

    def fitted(self, noise_inflation: float = 1.0, rivals: Sequence[Array] = ()) -> Fitted:
        """The covariance is that of the noise plus the parts' disagreement.

        `rivals` are the offsets of models that fit nearly as well, and how they differ counts too.
        """
        residuals, free = self._last[2], np.ix_(self._free, self._free)
        inverse = np.zeros_like(self._curvature)
        inverse[free] = np.linalg.inv(self._normal()[free])
        influences = self._gradients(residuals) @ inverse
        influences -= influences.mean(axis=0)
        scatter = influences.T @ influences * len(influences) / max(len(influences) - 1, 1)
        covariance = noise_inflation * _variance(residuals) * inverse + scatter
        for offsets in rivals:
            apart = (offsets - self.offsets) * self._free
            covariance += np.outer(apart, apart) / len(rivals)
        return Fitted(self.model(), self.parameters, covariance)

    def _weigh_priors(self, residuals: list[Array]) -> None:
        self._prior_precision = CORRELATED_PIXELS * _variance(residuals) / self._priors**2

    def _normal(self) -> Array:
        return self._curvature + np.diag(self._prior_precision)

    def _step(self, gradient: Array, damping: float, free: Array) -> Array:
        """To the minimum of the linear model, within the bounds."""
        normal, step = self._normal()[free][:, free], np.zeros(len(gradient))
        scale = np.sqrt(np.diag(normal))
        root = linalg.cholesky(
            normal / np.outer(scale, scale) + (damping + 1e-12) * np.eye(len(scale))
        )
        target = linalg.solve_triangular(root, gradient[free] / scale, trans="T")
        bounds = ((self._lowest - self.offsets)[free] * scale, np.inf)
        step[free] = optimize.lsq_linear(root, target, bounds, method="bvls").x / scale
        return step

    def _cost(self, residuals: list[Array], offsets: Array) -> float:
        return _dot(residuals, residuals) + float(self._prior_precision @ offsets**2)

    def _gradients(self, residuals: list[Array]) -> Array:
        return np.array([j @ r for j, r in zip(self._jacobians, residuals, strict=True)], float)


def _dot(first: list[Array], second: list[Array]) -> float:
    return sum(float(a.astype(float) @ b) for a, b in zip(first, second, strict=True))


def _variance(residuals: list[Array]) -> float:
    return max(float(np.mean(np.concatenate(residuals) ** 2)), 1e-12)
