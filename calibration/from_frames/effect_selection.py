"""Keeps an effect only if it predicts blocks of the frames that were left out of its fit.

All effects are fitted together first. One Jacobian then serves for every fit to fewer of them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from calibration.beam import Beam
from calibration.fitting import parameters
from calibration.fitting.effects import EFFECTS, Effect
from calibration.fitting.levenberg_marquardt import CORRELATED_PIXELS, Adjustment, Fitted
from calibration.fitting.parameters import NUDGE_PX, Parameter
from calibration.from_frames.levelled_frames import LevelledFrames
from calibration.from_frames.shadows import PanelLattice, RecordedPair, bin_mean
from calibration.model import Model, Term
from reconstruct.numerics.stacks import Array

WORTHWHILE_GAIN = 0.01  # of the misfit of the blocks left out
# Distance, depth and crosstalk can stand in for each other along a valley that is nearly level.
TOLERANCE, MOST_ROUNDS, MOST_STEPS = 0.004, 8, 6
FRESH_JACOBIAN_GAIN = 0.5
BEAM_CELLS = 32
BEAM_PROFILE = ("beam profile", "a beam that is not much wider than the sensor")


def _second_order_distortion(model: Model, degree: int) -> list[Parameter]:
    def parameter(power: int, down: float) -> Parameter:
        def bend(model: Model, by: float) -> Model:
            term = Term(y_power=power, x_power=2 - power, y_px=by * down, x_px=by * (1 - down))
            return model.distorted(term)

        return Parameter(bend, NUDGE_PX, 0.005 * max(model.frame_shape))

    return [parameter(power, down) for power in range(3) for down in (0.0, 1.0)]


def _distortion_size(model: Model, order: int) -> str:
    own = tuple(term for term in model.distortion if term.y_power + term.x_power == order)
    axes = [np.linspace(0, side - 1, 3) for side in model.frame_shape]
    bent, straight = (model.changed(distortion=terms).on_panel(*axes) for terms in (own, ()))
    moved = np.subtract(bent, straight)
    return f"up to {np.hypot(*moved).max() * model.slm_pixel_px:.2f} pixels"


def _leak_size(model: Model) -> str:
    leak = model.response.leak_at(np.array(model.response.wavelengths_nm))
    return f"{np.mean(np.abs(leak) ** 2):.1%} of the beam"


# `hsphr calibrate BENCH.toml` has frames enough to fit most of these as a matter of course.
FURTHER_EFFECTS = (
    Effect(
        "stretch",
        lambda model, degree: parameters.strain(model),
        lambda model: _distortion_size(model, 1),
        "an astigmatic beam, a bowed panel, or a panel that is lit at an angle",
    ),
    Effect(
        "distortion",
        _second_order_distortion,
        lambda model: _distortion_size(model, 2),
        "coma in the beam or the panel, or a tilted sensor",
    ),
    Effect(
        "unmodulated light",
        lambda model, degree: parameters.leak(model, min(degree, 1)),
        _leak_size,
        "the SLM's cover glass, or the gaps between its mirrors",
    ),
    Effect(
        "curve detail",
        lambda model, degree: parameters.curve(6)[3:],
        lambda model: "three more terms",
        "an SLM whose phase is far from linear in the grey level",
    ),
)


def effects_shown_on(lattice: PanelLattice) -> list[Effect]:
    names = {"source blur", "focal shift", "colour shift"}
    if lattice.split > 1:
        names |= {"uneven edges", "uneven crosstalk"}
    if lattice.split > 2:
        names.add("mirror gaps")
    return [*FURTHER_EFFECTS, *(effect for effect in EFFECTS if effect.name in names)]


def gaussian_beam(pairs: Sequence[RecordedPair]) -> Beam:
    """From the frames' broad shading: a phase SLM moves light about, but keeps its sum."""
    shape = pairs[0].frame.shape
    cell = max(min(shape) // BEAM_CELLS, 1)
    cells = [bin_mean(pair.frame, cell) for pair in pairs]
    shading = np.mean([each / (np.abs(each).mean() + 1e-30) for each in cells], axis=0)

    def intensity(terms: Array, rows: Array, columns: Array) -> Array:
        y, x = 2 * rows[:, None] - 1, 2 * columns - 1
        return np.exp(np.tensordot(terms, np.broadcast_arrays(1, y, x, y * y, y * x, x * x), 1))

    seen = [
        (np.arange(n) + 0.5) * cell / side for n, side in zip(shading.shape, shape, strict=True)
    ]
    terms = optimize.least_squares(lambda t: (intensity(t, *seen) - shading).ravel(), np.zeros(6)).x
    lit = intensity(terms, *[(np.arange(BEAM_CELLS) + 0.5) / BEAM_CELLS] * 2)
    return Beam(np.sqrt(lit / lit.mean()).astype(np.float32), (shape[0], shape[1]))


def fit_with_effects(
    model: Model, frames: LevelledFrames, certain: list[Parameter]
) -> tuple[Fitted, dict[Effect, float]]:
    """Also each effect that was kept, with the share of the left-out misfit that it took away."""
    free, optional = list(certain), {}
    for effect in effects_shown_on(frames.lattice):
        if own := effect.parameters(model, 2):
            optional[effect] = list(range(len(free), len(free) + len(own)))
            free += own
    adjustment = Adjustment(model, free)
    equations = _converge(adjustment, frames)

    kept, gains = list(range(len(certain))), {}
    while optional:
        costs = {effect: equations.left_out_cost(kept + own) for effect, own in optional.items()}
        best = min(costs, key=costs.__getitem__)
        if (gain := 1 - costs[best] / equations.left_out_cost(kept)) < WORTHWHILE_GAIN:
            break
        kept, gains[best] = kept + optional.pop(best), gain

    adjustment.give_up([index for own in optional.values() for index in own])
    adjustment.descend(frames, TOLERANCE, MOST_STEPS)
    return Fitted(adjustment.model(), free, equations.covariance(adjustment.offsets)), gains


def _converge(adjustment: Adjustment, frames: LevelledFrames) -> "_BlockEquations":
    blocks: list[Array] = []

    def remembering(model: Model, nudged: Sequence[Model]) -> list[Array]:
        blocks[:] = frames(model, nudged)
        return [rows.copy() for rows in blocks]

    for _ in range(MOST_ROUNDS):
        adjustment.linearise(remembering)
        gain = adjustment.descend(frames, TOLERANCE, MOST_STEPS)
        for rows, now in zip(blocks, frames(adjustment.model(), ()), strict=True):
            rows[0] = now[0]
        equations = _BlockEquations(blocks, adjustment.parameters, adjustment.offsets)
        if gain < TOLERANCE or (gain < FRESH_JACOBIAN_GAIN and equations.gain_left < TOLERANCE):
            break
    return equations


class _BlockEquations:
    """The normal equations of each block of the frames, from rows that were taken at `offsets`."""

    def __init__(self, blocks: list[Array], free: Sequence[Parameter], offsets: Array) -> None:
        products = np.array([rows.astype(float) @ rows.T for rows in blocks])
        cost = max(products[:, 0, 0].sum(), 1e-12)
        # To slopes, and to the residual that no offset at all would leave.
        change = np.diag([1, *(1 / each.nudge for each in free)])
        change[0, 1:] = offsets * np.diag(change)[1:]
        self._products = change @ products @ change.T
        self._total = self._products.sum(axis=0)
        self._variance = cost / sum(rows.shape[1] for rows in blocks)
        self._prior_precision = np.diag(
            [CORRELATED_PIXELS * self._variance / each.prior**2 for each in free]
        )
        self._lowest = np.array([each.lowest for each in free])
        self._every = list(range(len(free)))
        self._best = self._solve(self._total, self._within_bounds(self._every))
        step = self._best - offsets
        self.gain_left = float(step @ self._total[1:, 1:] @ step / cost)

    def left_out_cost(self, varied: list[int]) -> float:
        """The sum of each block's misfit after a fit to all the others."""
        varied = self._within_bounds(varied)
        offsets = self._solve(self._total - self._products, varied)
        mix = np.c_[np.ones(len(offsets)), -offsets]
        return float(np.einsum("bi,bij,bj->", mix, self._products, mix))

    def covariance(self, chosen: Array) -> Array:
        """The bench may have a little of an effect that was not kept, so all of them count.

        It sums the noise, the jackknife over blocks, and how far `chosen` is from the fit of all.
        """
        noise = self._variance * np.linalg.inv(self._total[1:, 1:] + self._prior_precision)
        spread = self._solve(self._total - self._products, self._every)
        spread -= spread.mean(axis=0)
        apart = self._best - chosen
        return noise + spread.T @ spread * (1 - 1 / len(spread)) + np.outer(apart, apart)

    def _within_bounds(self, varied: list[int]) -> list[int]:
        offsets = self._solve(self._total, varied)
        return [index for index in varied if offsets[index] >= self._lowest[index]]

    def _solve(self, products: Array, varied: list[int]) -> Array:
        normal = (products[..., 1:, 1:] + self._prior_precision)[..., varied, :][..., varied]
        offsets = np.zeros((*products.shape[:-2], len(self._prior_precision)))
        offsets[..., varied] = np.linalg.solve(normal, products[..., 1:, :1][..., varied, :])[
            ..., 0
        ]
        return offsets
