"""The iteration. With x the object, A the optics of each mask t, and L the Lagrange multipliers:

u = prox(A x + L)
L = L - (u - A x)
x = sum_t A^H (u - L) / (sum_t A^H A + reg)
x = (1 - beta) x + beta CCF(x)
"""

from functools import partial

import numpy as np

from reconstruct.analysis.resolution import Sensitivity
from reconstruct.backends.choice import fused_failure, open_model
from reconstruct.errors import ProblemError
from reconstruct.monitor import Monitor, State
from reconstruct.numerics.stacks import Array
from reconstruct.own_denoiser import OwnDenoiser
from reconstruct.physics.added_light import AddedLight
from reconstruct.problem import Problem
from reconstruct.published.filters.bm3d_package import bm3d_parts, load_bm3d
from reconstruct.published.filters.ccf import Denoise, complex_cube_filter
from reconstruct.published.filters.noise_level import wavelet_sigma
from reconstruct.published.recipes import recipe_of
from reconstruct.published.schedule import Operator, Schedule
from reconstruct.published.sensor_step import Scratch, SensorStep
from reconstruct.published.trust import judge
from reconstruct.settings import Settings
from reconstruct.solution import Solution, preview

DEFAULT_ITERATIONS = 300
START_ROUGHNESS = 0.01


def solve(
    problem: Problem, settings: Settings, monitor: Monitor, threads: int, stream: bool = False
) -> Solution:
    admm = Admm(problem, settings, threads, monitor.scratch if stream else None)
    admm.restore(monitor.restore())
    monitor.progress("HSPhR", admm.iterations, admm.total)
    while admm.iterations < admm.total:
        admm.iterate()
        monitor.checkpoint(admm.state)
        monitor.progress("HSPhR", admm.iterations, admm.total)
    return admm.solution()


class Admm:
    def __init__(
        self, problem: Problem, settings: Settings, threads: int = 1, scratch: Scratch | None = None
    ) -> None:
        """With `scratch` it streams, and keeps its multipliers there."""
        self.total = settings.iterations or DEFAULT_ITERATIONS
        self._settings, self._threads, self._recipe = settings, threads, recipe_of(settings)
        if settings.ccf and settings.denoiser == "bm3d":
            load_bm3d()
        elif settings.ccf and settings.denoiser == "cdbm3d" and (failure := fused_failure()):
            raise ProblemError(
                f"The filter's kernels cannot be compiled ({failure}). Install an older numba, "
                "or give `denoiser` bm3d or `method` auto."
            )
        self._model = open_model(problem, settings.backend, threads, stream=scratch is not None)
        self._added = AddedLight(scratch or np.zeros)
        self._step = SensorStep(self._model, settings.multipliers, scratch or np.zeros)
        self._schedule = Schedule(problem, settings, self._model.unit)
        self._light = self._start(settings.seed)
        self._operator = self._schedule.first()
        self._residuals: list[float] = []
        self._rank: int | None = None

    @property
    def iterations(self) -> int:
        return len(self._residuals)

    def iterate(self) -> None:
        recipe = self._recipe
        plain = self.iterations < int(recipe.plain_share * self.total)
        self._step.model = self._added.refreshed(self._model, self._light, None)
        self._light = self._step(self._light, self._operator, plain)
        if self._settings.ccf and not plain:
            # The margin is barely measured: its noise is unlike the rest, and it is not reported.
            seen = self._light[:, *self._model.grid.sensor.slices]
            strength = recipe.filter_strength(self.iterations / self.total)
            filtered = self._filtered(seen, strength)
            filtered -= seen
            filtered *= recipe.beta
            seen += filtered
        self._residuals.append(self._step.residual)
        self._operator = self._schedule.review(
            self._operator, self._residuals, self._step.measured, self._step.predicted
        )

    def state(self) -> State:
        """All that one iteration hands to the next. The arrays are not copies."""
        state = {
            "light": self._light,
            "model": self._operator.model,
            "stiffness": self._operator.stiffness,
            "residuals": list(self._residuals),
            "rank": self._rank,
        }
        if self._step.multipliers is not None:
            state["multipliers"] = self._step.multipliers
        return state

    def restore(self, state: State | None) -> None:
        if state is None:
            return
        # Adopted rather than copied: the multipliers are most of the memory.
        if self._step.multipliers is not None:
            self._step.multipliers = state["multipliers"]
        self._light = np.asarray(state["light"], np.complex64)
        self._operator = Operator(state["model"], state["stiffness"])
        self._residuals, self._rank = list(state["residuals"]), state["rank"]

    def solution(self) -> Solution:
        step, unit = self._step, self._model.unit
        model = step.model = self._added.refreshed(self._model, self._light, None)
        predicted, measured = step.observe(self._light), model.measured(0)
        # An iteration sees the residual of the one before it.
        residuals = [*self._residuals[1:], step.residual]
        fit = judge(model, step, residuals, self._schedule.known_noise)
        noise = self._schedule.noise(step.measured, step.predicted)
        fit.chosen = {
            **noise.describe(unit),
            "noise": self._operator.model,
            "gamma": self._operator.gamma(noise) * unit,
            "intensity_scale": unit,
            "iterations": self.iterations,
        }
        if isinstance(self._settings.denoiser, OwnDenoiser):
            fit.chosen |= {"beta": self._recipe.beta, "denoiser": str(self._settings.denoiser)}
        elif self._settings.ccf:
            fit.chosen |= {"beta": self._recipe.beta, "rank": self._rank}
        if "denoiser" not in fit.chosen:  # a user's own may blur by any amount
            fit.chosen |= Sensitivity(model, self._light, model.grid.field, noise).described()
        field = model.to_field(self._light)[model.problem.reported].astype(np.complex64)
        return Solution(field, fit, unit * preview(measured), unit * preview(predicted))

    def _start(self, seed: int) -> Array:
        """An almost clear object, or the paper's random one, as bright as the frames."""
        model, power = self._model, self._model.problem.source_power
        beam = 1.0 if model.beam is None else np.mean(np.abs(model.beam) ** 2, axis=(1, 2))
        mean = max(float(self._step.measured.mean()), 1e-6)
        amplitude = np.sqrt(mean * power / np.sum(power * beam)).astype(np.float32)
        shape = (len(power), *model.grid.shape)
        rng = np.random.default_rng(seed)
        if self._recipe.random_start:
            uniform = 3**0.5 * (1 - rng.random(shape, np.float32))  # its mean square is 1
            light = uniform * np.exp(1j * rng.standard_normal(shape, np.float32))
        else:
            roughness = rng.standard_normal((*shape, 2), np.float32)
            light = 1 + START_ROUGHNESS * roughness.view(np.complex64)[..., 0]
        return light * amplitude[:, None, None]

    def _filtered(self, light: Array, strength: float) -> Array:
        if isinstance(own := self._settings.denoiser, OwnDenoiser):
            power = self._model.problem.source_power / self._model.unit
            sigma = np.sqrt(np.mean([wavelet_sigma(light[k]) ** 2 for k in np.flatnonzero(power)]))
            return own.on_light(light, strength * sigma, power)
        cap = self._recipe.cap_band_noise
        filtered, self._rank = complex_cube_filter(light, self._denoiser(), strength, cap)
        return filtered

    def _denoiser(self) -> Denoise:
        sparsity, wiener = self._settings.sparsity, self._settings.wiener
        if self._settings.denoiser == "bm3d":
            return partial(bm3d_parts, wiener=wiener)
        from reconstruct.published.filters.cdbm3d import cdbm3d  # rests on numba's internals

        turn = None if self._recipe.every_patch else self.iterations
        return partial(cdbm3d, sparsity=sparsity, wiener=wiener, threads=self._threads, turn=turn)
